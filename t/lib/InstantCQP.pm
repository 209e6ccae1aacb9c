package InstantCQP;

# A CWB::CQP that remembers nothing and takes no time: every result has one match, in DEMO.
# A command with FAIL in it is an error, and one with DIE in it dies as an error handler may.

use strict;
use warnings;

use Site qw(spew);
use parent -norequire, 'CWB::CQP';

my $RESULT_MAGIC = 0x0228_4689;

sub new {
    my ( $class, $registry ) = @_;
    return bless { registry => $registry, status => 'ok', error_message => [], error_handler => sub { } }, $class;
}

sub exec {    ## no critic (ProhibitBuiltinHomonyms)
    my ( $self, $command ) = @_;
    @{$self}{qw(status error_message)} = ( 'ok', [] );
    die "the handler has died\n"               if $command =~ /DIE/;
    return "[r]\tRegistry = $self->{registry}" if $command =~ /\Aset Registry;/;
    return 1                                   if $command =~ /\Asize /;

    $self->error($command) if $command =~ /FAIL/;
    return map { $self->exec($_) } split /; /, $command if $command =~ /\Aset DataDirectory .*; /;
    if ( $command =~ /\Aset DataDirectory '(.*)'\z/ ) {
        $self->{directory} = $1;
    }
    if ( $command =~ /\Asave (.*)/ ) {
        spew( "$self->{directory}/$1", pack 'l Z* Z* x!4 l*', $RESULT_MAGIC, $self->{registry}, 'DEMO', 1, (0) x 5 );
    }
    return;
}

sub exec_query {
    my ( $self, $query ) = @_;
    return $self->exec($query);
}

# There is no process to wait for.
sub DESTROY { }

1;
