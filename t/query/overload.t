#!/usr/bin/env perl

# Many visitors with slow queries: who waits, who runs a query, and how many run at once.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Child;
use File::Path qw(remove_tree);
use List::Util qw(sum);
use Slow       qw($ENDLESS $QUICK $QUICK_TRUTH $SLOW endless_cqp is_computing wait_until);
use Trouble    qw(error_from warnings_from when_waiting);
use Visitor    qw(visitor);

my $site = Slow::site();

# A process that makes the request, and tells 'running' with its CQP's id, or 'waiting'.
# With `pause => 1` it stops just before its query, until it is told to go on.
# It returns how many queries it ran, and its error and warnings.
sub started {
    my ( $request, %option ) = @_;
    my $pauses = delete $option{pause};
    my $child = Child->start(
        sub {
            my ($parent) = @_;
            my $visitor  = visitor( $site, -cqp => endless_cqp($site), %option );
            my $told     = 0;
            my $tell     = sub { $parent->tell( @_, $visitor->cqp->{pid} ) if !$told++ };
            $visitor->cqp->once( before => qr/\Aset QueryLock [0-9]/, sub { $tell->('running'); $parent->hear if $pauses } );
            my $ask = sub {
                when_waiting( sub { $tell->('waiting') }, sub { $visitor->id($request) } );
            };
            my @trouble = warnings_from( sub { error_from($ask) } );
            $tell->('done');
            return ( $visitor->cqp->runs, join q{}, @trouble );
        }
    );
    my ( $state, $pid ) = $child->hear;
    return { child => $child, state => $state, cqp => $pid };
}

sub results {
    my @visitors = @_;
    my @results  = map { [ $_->{child}->result ] } @visitors;
    return ( sum( map { $_->[0] } @results ), grep { length } map { $_->[1] } @results );
}

subtest 'a query that takes longer than locktimeout runs once' => sub {
    remove_tree( $site->cachedir );
    my @visitors = map { started( $SLOW, -locktimeout => 0.1 ) } 1 .. 5;
    is_deeply [ results(@visitors), scalar $site->files ], [ 1, 1 ], 'one run, one entry';
};

subtest 'of those who wait for a holder that is stuck, one takes over' => sub {
    remove_tree( $site->cachedir );
    my $holder = started( $SLOW, pause => 1 );
    kill STOP => $holder->{cqp};
    $holder->{child}->tell;
    my @waiters = map { started( $SLOW, -locktimeout => 0.6 ) } 1 .. 4;
    is_deeply [ results(@waiters) ], [1], 'one run';
    kill CONT => $holder->{cqp};
    is_deeply [ results($holder), scalar $site->files ], [ 1, 1 ], 'the holder wakes up, and stores no duplicate';
};

subtest 'those who wait for a query that times out fail with it' => sub {
    remove_tree( $site->cachedir );
    my ( $runs, @errors ) = results( map { started( $ENDLESS, -timeout => 1 ) } 1 .. 4 );
    is_deeply [ $runs, scalar grep { /timed out after 1 s/ } @errors ], [ 1, 4 ], 'one run, four errors';

    my $patient = started($ENDLESS);
    is $patient->{state}, 'running', 'without a limit it runs again';
    like join( q{ }, results( started( $ENDLESS, -timeout => 1.1 ) ) ), qr/\A0 .*timed out after 1.1 s/,
      'a waiter keeps to its own limit';
    kill KILL => $patient->{cqp};
};

subtest 'a result that is larger than the cache' => sub {
    remove_tree( $site->cachedir );
    my @request = ( { -query => '"a" []{0,20} "a"', -cut => 0 }, -cachesize => 0.1 );
    my ( $runs, @trouble ) = results( map { started(@request) } 1 .. 4 );
    is $runs, 4, 'is computed for each visitor';
    like "@trouble", qr/\AWarning: .* larger than the cache.*\n\z/, 'with one warning in all';

    # Paused, so that none holds the write lock, for which the next would wait a moment.
    my @later = map { started( @request, pause => 1 ) } 1 .. 3;
    $_->{child}->tell for @later;
    is_deeply [ ( map { $_->{state} } @later ), results(@later) ], [ ('running') x 3, 3 ], 'and nobody queues for it';
};

subtest 'maxqueries' => sub {
    remove_tree( $site->cachedir );
    my @limit   = ( -maxqueries => 2 );
    my $visitor = visitor( $site, @limit, -locktimeout => 0.1 );
    $visitor->id($QUICK);
    my @slow = map { started( { %{$ENDLESS}, -version => $_ }, @limit ) } 1 .. 4;
    is_deeply [ map { $_->{state} } @slow ], [qw(running running waiting waiting)], 'two run, and two wait';
    is_deeply $visitor->outcome($QUICK),     [ hit => $QUICK_TRUTH ],               'a hit does not wait';
    like error_from( sub { $visitor->id($SLOW) } ), qr/\AError: the site is busy/, 'a miss gives up after locktimeout';

    wait_until( sub { is_computing( $slow[0]{cqp} ) } );
    $slow[0]{child}->kill;
    ok wait_until( sub { is_computing( $slow[2]{cqp} ) && !is_computing( $slow[0]{cqp} ) } ),
      q{the place of a killed script goes to the first in the queue, and that script's CQP is ended};
    ok !is_computing( $slow[3]{cqp} ), 'the second still waits';
    $_->{child}->kill for reverse @slow;
    kill KILL => map { $_->{cqp} } @slow[ 1, 2 ];
};

done_testing;
