package Sabotage;

# Runs a checking program from scripts/ on a cache that has been broken, to show that it notices.

use strict;
use warnings;

use Exporter qw(import);
use Site     qw(datadir);

our @EXPORT_OK = qw(if_shared replacing run_script);

# Whether a program notices does not depend on datadir, so private mode leaves the sabotages out.
sub if_shared {
    my @sabotages = @_;
    return datadir() eq 'shared' ? @sabotages : ();
}

# The program's exit status and output. $sabotage is Perl code that runs first.
sub run_script {
    my ( $path, $sabotage, @options ) = @_;
    my $program = qq{open STDERR, '>&', STDOUT; $sabotage; \$0 = '$path'; do './$path'; die \$@ || \$!};
    local $SIG{CHLD} = 'DEFAULT';
    open my $output, q{-|}, $^X, ( map { "-I$_" } @INC ), '-e', $program, q{--}, @options
      or die "can't start perl: $!";
    my $text = do { local $/ = undef; <$output> };
    close $output;
    return ( $? & 127 ? "signal $?" : $? >> 8, $text );
}

# Code that replaces a method with $body, which can call the real one as $real.
sub replacing {
    my ( $class, $method, $body ) = @_;
    return "use Backend; use $class; my \$real = \\&${class}::$method; *${class}::$method = sub { $body }";
}

1;
