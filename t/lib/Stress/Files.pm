package Stress::Files;

# The stress program's requests to the file cache.
#
# Each entry is made from one of a few tables, and is tagged with it. A table is just a number,
# its edition, that goes up with each invalidation. A value spells out its key and its edition,
# so it shows whether it is whole, and whether it is older than a finished invalidation.

use strict;
use warnings;

use CWB::Web::FileCache;
use Digest::MD5 qw(md5_hex);
use Fcntl       qw(LOCK_EX LOCK_SH);
use List::Util  qw(sum0);
use Site        qw(slurp spew);

my $TABLES = 4;
my $KEYS   = 100;

my @OPERATIONS = ( ( \&_compute, \&_page, \&_get, \&_file, \&_open ) x 6, ( \&_set ) x 4, \&_invalidate );

sub new {
    my ( $class, $site, %option ) = @_;
    my $self = bless { site => $site, option => \%option }, $class;
    for my $table ( 0 .. $TABLES - 1 ) {
        spew( $self->_counter( $_, $table ), q{} ) for qw(edition invalidated);
    }
    return $self;
}

sub kilobytes {
    my ($self) = @_;
    my $site = $self->{site};
    my @paths;
    for my $directory (qw(files/index files/data)) {
        push @paths, $directory, map { "$directory/$_" } $site->files($directory);
    }
    return sum0( map { ( lstat $site->cachedir . "/$_" )[12] // 0 } @paths ) / 2;
}

# What is still in work/ after a sweep.
sub leftovers {
    my ($self) = @_;
    $self->_cache->sweep;
    return $self->{site}->files('files/work');
}

sub close_cache {
    my ($self) = @_;
    delete $self->{cache};
    return;
}

# Makes one request. Returns 'hit', 'miss' or 'change', then a description of a wrong result.
sub request {
    my ($self) = @_;
    my $number = int( $KEYS * rand()**2 );
    my $oldest = $self->_count( invalidated => $number % $TABLES );
    $self->{has_computed} = 0;
    my ( $key, $value ) = $OPERATIONS[ rand @OPERATIONS ]->( $self, $number, $number % $TABLES ) or return 'change';
    return 'miss' if !defined $value;

    my $kind = $self->{has_computed} ? 'miss' : 'hit';
    my ($edition) = $value =~ /\A\Q$key\E of edition (\d+)\n/;
    return ( $kind, "$key has a value that was never stored" )
      if !defined $edition || $value ne _value( $key, $edition );
    return ( $kind, "$key is of edition $edition, after the invalidation for edition $oldest" ) if $edition < $oldest;
    return $kind;
}

sub _cache {
    my ($self) = @_;
    return $self->{cache} //= CWB::Web::FileCache->new( -cachedir => $self->{site}->cachedir, %{ $self->{option} } );
}

sub _value {
    my ( $key, $edition ) = @_;
    my $digest = md5_hex("$key $edition");
    return "$key of edition $edition\n" . $digest x hex substr $digest, 0, 2;
}

# A count is kept as a file's length, which no kill can leave half written.
sub _counter {
    my ( $self, $name, $table ) = @_;
    return $self->{site}->root . "/$name-$table";
}

sub _count {
    my ( $self, $name, $table ) = @_;
    return ( stat $self->_counter( $name, $table ) )[7];
}

sub _locked {
    my ( $self, $table, $how, $code ) = @_;
    open my $lock, '+<', $self->_counter( edition => $table ) or die "can't open table $table: $!";
    until ( flock $lock, $how ) { $!{EINTR} or die "can't lock table $table: $!" }
    $code->();
    close $lock;
    return;
}

sub _made_now {
    my ( $self, $key, $table ) = @_;
    $self->{has_computed} = 1;
    return _value( $key, $self->_count( edition => $table ) );
}

# The operations. Those that read return the key and what they got for it.

sub _compute {
    my ( $self, $number, $table ) = @_;
    my $key = "computed $number";
    return ( $key, scalar $self->_cache->compute( $key, sub { $self->_made_now( $key, $table ) }, -tags => [$table] ) );
}

# A page has no tag of its own, and inherits that of the value in it.
sub _page {
    my ( $self, $number, $table ) = @_;
    my $page = $self->_cache->compute( "page $number", sub { [ $self->_compute( $number, $table ) ] } );
    return @{$page};
}

sub _file {
    my ( $self, $number, $table ) = @_;
    my $key   = "file $number";
    my $write = sub { spew( shift, $self->_made_now( $key, $table ) ) };
    return ( $key, slurp( $self->_cache->file( $key, $write, -tags => [$table] ) ) );
}

sub _get {
    my ( $self, $number ) = @_;
    return ( "set $number", $self->_cache->get("set $number") );
}

sub _open {
    my ( $self, $number ) = @_;
    my $key   = (qw(set file computed))[ rand 3 ] . " $number";
    my $entry = $self->_cache->open($key) or return ( $key, undef );
    local $/ = undef;
    return ( $key, readline( $entry->fh ) // q{} );
}

# `set` can't know when its value was made, so the table has to hold still until it is stored.
sub _set {
    my ( $self, $number, $table ) = @_;
    my $key   = "set $number";
    my $store = sub { $self->_cache->set( $key, $self->_made_now( $key, $table ), -tags => [$table] ) };
    return $self->_locked( $table, LOCK_SH, $store );
}

sub _invalidate {
    my ( $self, undef, $table ) = @_;
    my $update = sub {
        my $edition = 1 + $self->_count( edition => $table );
        truncate $self->_counter( edition => $table ), $edition or die "can't update table $table: $!";
        $self->_cache->invalidate( -tag => $table );
        truncate $self->_counter( invalidated => $table ), $edition or die "can't note an invalidation: $!";
    };
    return $self->_locked( $table, LOCK_EX, $update );
}

1;
