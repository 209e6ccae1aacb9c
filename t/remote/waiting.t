#!/usr/bin/env perl

# Of many hosts that miss at once, one computes.

use strict;
use warnings;
use lib 't/lib';

use Test::More;

use Child;
use Hosts qw(hosts visit);
use RedisServer;
use Visitor qw(visitor);
use Waiting qw(wait_until);

plan skip_all => $_ for RedisServer::lacking();

my $server = RedisServer->new;
my ( $first, @others ) = hosts( 3, $server->url );

# A script that has the lock, and evaluates its query when it is told to.
sub holder {
    my ($request) = @_;
    my $holder = Child->start(
        sub {
            my ($parent) = @_;
            my $visitor = visitor($first);
            $visitor->cqp->once( before => qr/\Q$request->{-query}/, sub { $parent->tell('ready'); $parent->hear } );
            return $visitor->id($request);
        }
    );
    $holder->hear;
    return $holder;
}

# A script on each of the other hosts, once all have asked for the lock.
sub waiters {
    my ($request) = @_;
    my $start = sub {
        my ($host) = @_;
        return Child->start( sub { visit( $host, $request ) } );
    };
    my @waiters = map { $start->($_) } @others;
    wait_until( sub { ( () = $server->command(qw(PUBSUB CHANNELS)) ) == 1 + @others } );
    return @waiters;
}

subtest 'the others wait, and take its result' => sub {
    my $request = { -query => '"king"' };
    my $holder  = holder($request);
    my @waiters = waiters($request);
    $holder->tell('go');
    my $expected = { id => scalar $holder->result, rows => $first->truth( %{$request} ), outcome => 'hit' };
    is_deeply scalar $_->result, { %{$expected}, warnings => [] }, 'a hit' for @waiters;
};

subtest 'if it dies' => sub {
    my $request = { -query => '"queen"' };
    my $holder  = holder($request);
    my @waiters = waiters($request);
    $holder->kill;
    is_deeply [ sort map { $_->result->{outcome} } @waiters ], [qw(hit miss)], 'one of the others takes over';
};

subtest 'if it stalls' => sub {
    my $request = { -query => '"garden"' };
    my $holder  = holder($request);
    is visit( $others[0], $request, -locktimeout => 0.2 )->{outcome}, 'miss', 'a waiter goes on after locktimeout';
};

subtest 'if the server dies meanwhile' => sub {
    my $request = { -query => '"elephant"' };
    my $holder  = holder($request);
    my @waiters = waiters($request);
    $server->stop;
    my $truth = $first->truth( %{$request} );
    is_deeply [ @{ $_->result }{qw(outcome rows)} ], [ 'miss', $truth ], 'a waiter computes the result' for @waiters;
};

done_testing;
