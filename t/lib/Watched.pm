package Watched;

# A CWB::CQP that notes what it is sent, and lets a test act around each command.

use strict;
use warnings;

use Backend ();
use parent -norequire, 'CWB::CQP';

sub adopt {
    my ( $class, $cqp ) = @_;
    @{$cqp}{qw(watched_commands watched_runs watched_hooks)} = ( [], 0, [] );
    return bless $cqp, $class;
}

# The commands since this was last called.
sub sent {
    my ($self) = @_;
    my @commands = splice @{ $self->{watched_commands} };
    return @commands;
}

# How many queries were evaluated since this was last called.
sub runs {
    my ($self) = @_;
    ( my $runs, $self->{watched_runs} ) = ( $self->{watched_runs}, 0 );
    return $runs;
}

# Calls $code once, 'before' or 'after' a command: the next to match a pattern, or the nth from now.
sub once {
    my ( $self, $when, $which, $code ) = @_;
    push @{ $self->{watched_hooks} }, { when => $when, which => $which, code => $code };
    return $self;
}

sub exec {    ## no critic (ProhibitBuiltinHomonyms)
    my ( $self, $command ) = @_;
    push @{ $self->{watched_commands} }, $command;
    $self->_call_hooks( before => $command );
    my @lines = $self->SUPER::exec($command);
    $self->_call_hooks( after => $command );
    return @lines;
}

sub exec_query {
    my ( $self, $query ) = @_;
    $self->{watched_runs}++;
    return $self->SUPER::exec_query($query);
}

sub _call_hooks {
    my ( $self, $when, $command ) = @_;
    for my $hook ( grep { $_->{code} && $_->{when} eq $when } @{ $self->{watched_hooks} } ) {
        my $is_due = ref $hook->{which} ? $command =~ $hook->{which} : --$hook->{which} == 0;
        delete( $hook->{code} )->($command) if $is_due;
    }
    return;
}

1;
