package Recorder;

# A CWB::CQP that notes the commands it is given.
#
# Recorder->new($cqp) passes them on to $cqp. Recorder->new has no CQP behind it, like the doubles
# in users' own test suites: every result has 7 matches, and `save` writes a file in no known format.

use strict;
use warnings;

use Backend ();
use parent -norequire, 'CWB::CQP';

use Site        qw(spew);
use Time::HiRes qw(sleep);

my $PROBE = qr/\Aset Registry(?:; set \w+)+\z/;

sub new {
    my ( $class, $cqp ) = @_;
    return bless { cqp => $cqp, pid => $cqp && $cqp->{pid}, commands => [], delay => 0 }, $class;
}

sub exec {    ## no critic (ProhibitBuiltinHomonyms)
    my ( $self, $command ) = @_;
    push @{ $self->{commands} }, $command if $command !~ $PROBE;
    return $self->{cqp} ? $self->{cqp}->exec($command) : $self->_pretend($command);
}

sub exec_query {
    my ( $self, $command ) = @_;
    push @{ $self->{commands} }, "[locked] $command";
    sleep $self->{delay} if $self->{delay};
    return $self->{cqp} ? $self->{cqp}->exec_query($command) : ();
}

sub ok            { my ($self) = @_; return !$self->{cqp} || $self->{cqp}->ok }
sub version       { my ($self) = @_; return $self->{cqp} && $self->{cqp}->version }
sub error_message { my ($self) = @_; return $self->{cqp} ? $self->{cqp}->error_message : () }
sub error         { my ( $self, @message ) = @_; return $self->{cqp} ? $self->{cqp}->error(@message) : () }

# The process belongs to the object behind this one.
sub DESTROY { return }

# Makes each query take this much longer.
sub delay {
    my ( $self, $seconds ) = @_;
    $self->{delay} = $seconds;
    return $self;
}

# The commands since the last look, without the cache's probe of the options.
sub commands {
    my ($self) = @_;
    return splice @{ $self->{commands} };
}

# How many queries were run since the last look.
sub queries {
    my ($self) = @_;
    return scalar grep { /\A\[locked\]/ } $self->commands;
}

sub _pretend {
    my ( $self, $command ) = @_;
    if ( $command =~ /\Aset DataDirectory '(.*)'\z/ ) {
        $self->{directory} = $1;
    }
    elsif ( $command =~ /\Asave (.*)\z/ ) {
        spew( "$self->{directory}/$1", 'seven matches' );
    }
    return $command =~ /\Asize / ? 7 : ();
}

1;
