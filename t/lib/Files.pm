package Files;

# What the tests of CWB::Web::FileCache share. Through Trouble, a hang or a warning fails them.

use strict;
use warnings;

use CWB::Web::FileCache;
use Exporter   qw(import);
use File::Spec ();
use File::Temp ();
use Site       qw(slurp spew);
use Trouble    ();

our @EXPORT_OK = qw(computing descriptors file_cache names new_dir outcome perl_command output_of printed writing);

sub new_dir { return File::Temp::tempdir( CLEANUP => 1 ) }

# By default in a new directory.
sub file_cache {
    my ( $dir, @options ) = @_;
    return CWB::Web::FileCache->new( -cachedir => $dir // new_dir(), @options );
}

# Computes a key, with $code as the body if that is given, and says 'hit' or 'miss'.
sub outcome {
    my ( $cache, $key, @options ) = @_;
    my $code    = ref $options[0] ? shift @options : sub { 'value' };
    my $outcome = 'hit';
    $cache->compute( $key, sub { $outcome = 'miss'; $code->() }, @options );
    return $outcome;
}

# A child in the middle of computing a key. When it is told a value, it computes and returns that.
sub computing {
    my ( $dir, $key, @options ) = @_;
    require Child;
    my $child = Child->start(
        sub {
            my ($parent) = @_;
            return scalar file_cache($dir)->compute( $key, sub { $parent->tell('begun'); $parent->hear }, @options );
        }
    );
    $child->hear;
    return $child;
}

# A callback for `file`.
sub writing {
    my ($bytes) = @_;
    return sub { spew( $_[0], $bytes ) };
}

# The paths in a subdirectory of the file cache.
sub names {
    my ( $dir, $subdirectory ) = @_;
    opendir my $listing, "$dir/files/$subdirectory" or return;
    return map { "$dir/files/$subdirectory/$_" } sort map { /\A([^.].*)\z/s } readdir $listing;
}

sub descriptors {
    require POSIX;
    return scalar grep { my $copy = POSIX::dup($_); defined $copy && POSIX::close($copy) } 0 .. 1023;
}

# The bytes that reach a real STDOUT with these layers.
sub printed {
    my ( $code, $layers ) = @_;
    my $path = new_dir() . '/output';
    local *STDOUT;    ## no critic (RequireInitializationForLocalVars)
    open STDOUT, '>' . ( $layers // q{} ), $path or die "can't write $path: $!";
    $code->();
    close STDOUT or die "can't write $path: $!";
    return slurp($path);
}

# Starts a Perl that finds the modules that this one does.
sub perl_command {
    return ( $^X, map { q{-I} . File::Spec->rel2abs($_) } grep { !ref } @INC );
}

sub output_of {
    my @command = @_;
    open my $pipe, q{-|}, @command or return q{};
    my $output = do { local $/ = undef; <$pipe> }
      // q{};
    close $pipe;
    return $output;
}

1;
