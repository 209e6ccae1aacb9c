package Model::Corpora;

# The model test's site: a corpus DEMO and an aligned one, OTHER, which change between a few editions.
#
# The editions of a corpus have the same tokens in another order. So all their files have the same
# sizes, which is the hardest change to notice, and a result from one is in range for all.

use strict;
use warnings;

use File::Basename qw(basename);
use File::Path     qw(remove_tree);
use List::Util     qw(shuffle);

use Site qw(slurp spew);

my %EDITIONS = ( DEMO => 3, OTHER => 2 );
my %TOKENS   = (
    DEMO => [
        (qw(the/DT the/DT a/DT old/JJ cat/NN cats/NN/cat dog/NN sees/VB/see of/IN)) x 4,
        "caf\xc3\xa9/NN", "caf\xc3\xa9/NN", 'The/DT/the', 'owl/NN'
    ],
    OTHER => [ (qw(der/DT die/DT Hund/NN)) x 3, 'Katze/NN' ],
);
my $SENTENCES = 5;

# Each puts the files of the directory $from in the place of those in $home.
my @REPLACEMENTS = ( \&_write_anew, \&_overwrite, \&_swap_directory );

# Each changes nothing in the content of the paths that it is given.
my @HARMLESS = (
    sub { chmod +( stat $_ )[2] & oct(7777) ^ oct 20, $_ for @_ },
    sub { link $_, "$_.backup" and unlink "$_.backup" for @_ },
    sub {
        utime undef, undef, grep { m{/registry/} } @_;
    },
);

sub new {
    my ($class) = @_;
    my $site    = Site->new( text => 'none/NN' );
    my $self    = bless { site => $site, edition => {} }, $class;
    for my $name ( sort keys %EDITIONS ) {
        my @aligned = $name eq 'DEMO' ? ( aligned => { OTHER => _text('OTHER') } ) : ();
        for my $edition ( 1 .. $EDITIONS{$name} ) {
            $site->encode( name => $name, home => $self->_home($name), text => _text($name), @aligned );
            mkdir $self->_home($name) . "-$edition";
            _write_anew( $self->_home($name), $self->_home($name) . "-$edition" );
            $self->{edition}{$name} = $edition;
        }
    }
    return $self;
}

sub site { my ($self) = @_; return $self->{site} }

sub edition {
    my ( $self, $name ) = @_;
    return $self->{edition}{$name};
}

# Goes to another edition, and says which.
sub change {
    my ( $self, $name ) = @_;
    my $edition = $self->{edition}{$name} =
      1 + ( $self->{edition}{$name} + int rand $EDITIONS{$name} - 1 ) % $EDITIONS{$name};
    my $way = int rand @REPLACEMENTS;
    $REPLACEMENTS[$way]->( $self->_home($name) . "-$edition", $self->_home($name) );
    return "$name becomes edition $edition, in way $way";
}

sub disturb {
    my ($self) = @_;
    my $way = int rand @HARMLESS;
    $HARMLESS[$way]->( map { _files($_) } $self->{site}->registry, map { $self->_home($_) } keys %EDITIONS );
    return "the corpora are handled without a change, in way $way";
}

sub _home {
    my ( $self, $name ) = @_;
    return $self->{site}->root . q{/} . lc $name;
}

sub _text {
    my ($name) = @_;
    my @tokens = shuffle @{ $TOKENS{$name} };
    my $length = @tokens / $SENTENCES;
    return join "\n", map { join q{ }, splice @tokens, 0, $length } 1 .. $SENTENCES;
}

sub _files {
    my ($directory) = @_;
    return glob "'$directory/*'";
}

sub _write_anew {
    my ( $from, $home ) = @_;
    unlink _files($home);
    spew( "$home/" . basename($_), slurp($_) ) for _files($from);
    return;
}

# A running CQP has the files mapped, so they must not be truncated.
sub _overwrite {
    my ( $from, $home ) = @_;
    for my $path ( _files($home) ) {
        my @times = ( stat $path )[ 8, 9 ];
        open my $file, '+<:raw', $path or die "can't open $path: $!\n";
        print {$file} slurp( "$from/" . basename($path) );
        close $file or die "can't write $path: $!\n";
        utime @times, $path;
    }
    return;
}

sub _swap_directory {
    my ( $from, $home ) = @_;
    mkdir "$home.new";
    _write_anew( $from, "$home.new" );
    rename $home, "$home.old" and rename "$home.new", $home or die "can't swap $home: $!\n";
    remove_tree("$home.old");
    return;
}

1;
