package CWB;

# The two functions of the CWB module that the original CWB::Web::Cache calls,
# so that it too can run on the stand-in. Never installed.

use strict;
use warnings;

use Carp qw(croak);
use IO::File;

# Takes "path", "> path" or ">> path", or the mode and the path apart.
sub OpenFile {
    my (@arguments) = @_;
    my ( $mode, $path ) = @arguments == 2 ? @arguments : $arguments[0] =~ /\A\s*(>>|>|<|)\s*(.*)\z/s;
    $mode ||= '<';
    open my $file, $mode, $path or croak "cannot open $path: $!";
    return $file;
}

# Runs a shell command, dies if it fails, and stores its output lines in @$lines if that is given.
sub CWB::Shell::Cmd {
    my ( $command, $lines ) = @_;
    local $/ = "\n";
    open my $output, q{-|}, "($command) 2>&1" or croak "cannot start '$command': $!";
    chomp( my @output = <$output> );
    close $output or croak "shell command '$command' failed: @output";
    @{$lines} = @output if $lines;
    return 0;
}

1;
