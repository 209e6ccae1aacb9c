package Visitor;

# One script's use of a Site: a cache object on a Watched CQP of its own.
# Requests are hashes of the arguments of `query`; the corpus is DEMO unless they name one.

use strict;
use warnings;

use Exporter qw(import);
use Site     qw(rows);
use Watched;

our @EXPORT_OK = qw(visitor);

my $fillers = 0;

# %option goes to the cache's constructor. A wait that should not happen outlasts any test.
sub visitor {
    my ( $site, %option ) = @_;
    my $cqp = Watched->adopt( $option{-cqp} // $site->cqp );
    return bless { cqp => $cqp, cache => $site->cache( -locktimeout => 3600, %option, -cqp => $cqp ) }, __PACKAGE__;
}

sub cqp   { my ($self) = @_; return $self->{cqp} }
sub cache { my ($self) = @_; return $self->{cache} }

sub id {
    my ( $self, $request ) = @_;
    return $self->cache->query( -corpus => 'DEMO', %{$request} );
}

# To be compared with Site's `truth`.
sub answer {
    my ( $self, $request ) = @_;
    return rows( $self->cqp, $self->id($request) );
}

# [ 'hit' or 'miss', the answer ]. Reusing another entry's matches counts as a hit.
sub outcome {
    my ( $self, $request ) = @_;
    $self->cqp->runs;
    my $answer = $self->answer($request);
    return [ $self->cqp->runs ? 'miss' : 'hit', $answer ];
}

# Makes the request, and returns the commands that it took.
sub commands {
    my ( $self, $request ) = @_;
    $self->cqp->sent;
    $self->id($request);
    my @commands = $self->cqp->sent;
    return @commands;
}

# Stores $count results that nobody else asks for.
sub flood {
    my ( $self, $count ) = @_;
    $self->id( { -query => sprintf '"filler-%d-%d"', $$, ++$fillers } ) for 1 .. $count;
    return;
}

1;
