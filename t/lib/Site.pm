package Site;

# A temporary web site for a test: a corpus DEMO, its registry, and a place for a cache.
# CWB_CACHE_DATADIR=private runs a test with that setting. CWB_CACHE_ORIGINAL names the file
# that loads the original module as CWB::Web::Cache::Original.

use strict;
use warnings;

use Backend qw(encode_corpus new_cqp slurp spew);
use CWB::Web::Cache;
use Exporter   qw(import);
use File::Temp ();
use List::Util qw(sum0);

our @EXPORT_OK = qw(datadir load_original rows slurp spew);

sub datadir { return ( $ENV{CWB_CACHE_DATADIR} // q{} ) eq 'private' ? 'private' : 'shared' }

# False if the original is not to be had.
sub load_original {
    my ($file) = ( $ENV{CWB_CACHE_ORIGINAL} // q{} ) =~ /\A(.+)\z/s or return 0;
    require $file;
    return 1;
}

# A result with its order and anchors, as one string.
sub rows {
    my ( $cqp, $id ) = @_;
    return join "\n", $cqp->exec("dump $id");
}

# %corpus goes to encode_corpus.
sub new {
    my ( $class, %corpus ) = @_;
    my $self = bless { root => File::Temp::tempdir( CLEANUP => 1 ) }, $class;
    chmod 0755, $self->root;
    $self->encode(%corpus);
    return $self;
}

sub root     { my ($self) = @_; return $self->{root} }
sub registry { my ($self) = @_; return "$self->{root}/registry" }
sub home     { my ($self) = @_; return "$self->{root}/demo" }
sub cachedir { my ($self) = @_; return "$self->{root}/cache" }

sub encode {
    my ( $self, %corpus ) = @_;
    return encode_corpus( registry => $self->registry, home => $self->home, %corpus );
}

# A new CQP whose error handler returns silently.
sub cqp {
    my ( $self, $registry ) = @_;
    my $cqp = new_cqp( $registry // $self->registry );
    $cqp->set_error_handler('ignore');
    return $cqp;
}

# A cache object, on a new CQP unless -cqp is given.
sub cache {
    my ( $self, %option ) = @_;
    $option{-cqp} //= $self->cqp;
    return CWB::Web::Cache->new( -cachedir => $self->cachedir, -datadir => datadir(), %option );
}

# What `rows` has to give for these arguments of `query`, worked out without any cache.
# It uses a new CQP unless -cqp is given, and applies no -cut.
sub truth {
    my ( $self, %argument ) = @_;
    my $cqp = $argument{-cqp} // $self->cqp;
    my $run = sub {
        my @lines = $cqp->exec(@_);
        die "uncached run of '@_' failed: ", join( q{ }, $cqp->error_message ), "\n" if !$cqp->ok;
        return $lines[0];
    };

    # Some queries fail without a message, and leave an older result of their name in place.
    my $name = 'Truth' . ++$self->{truths};
    $run->($_) for $argument{-corpus} // 'DEMO', "$name = $argument{-query}";
    if ( $argument{-subquery} && $run->("size $name") ) {
        $run->($_) for $name, "$name-2 = $argument{-subquery}", $argument{-corpus} // 'DEMO', "discard $name";
        $name .= '-2';
    }
    if ( $run->("size $name") ) {
        $run->("set $name keyword $argument{-keyword}") if $argument{-keyword};
        $run->( "sort $name " . ( $argument{-sort} // q{} ) );
    }
    my $rows = rows( $cqp, $name );
    $run->("discard $name");
    return $rows;
}

# The sorted names in a subdirectory of the cache, by default index.
sub files {
    my ( $self, $subdirectory ) = @_;
    opendir my $directory, $self->cachedir . q{/} . ( $subdirectory // 'index' ) or return;
    my @names = sort map { /\A([^.].*)\z/s } readdir $directory;
    return @names;
}

# What is in work/, without the notes. A query that fails leaves one for a minute if it has been slow.
sub work_files {
    my ($self) = @_;
    return grep { !/\Anote-/ } $self->files('work');
}

# The size of data/, as `du -k` has it.
sub kilobytes {
    my ($self) = @_;
    my $data = $self->cachedir . '/data';
    return sum0( map { ( lstat $_ )[12] // 0 } $data, map { "$data/$_" } $self->files('data') ) / 2;
}

1;
