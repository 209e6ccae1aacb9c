#!/usr/bin/env perl

# Many visitors with slow queries: who waits, who runs a query, and how many run at once.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Child;
use File::Path    qw(remove_tree);
use List::Util    qw(sum);
use ProcessorTime qw(go_by_processor_time is_alive let_compute);
use Site          qw(slurp);
use Slow          qw($ENDLESS $QUICK $QUICK_TRUTH endless_cqp);
use Trouble       qw(error_from warnings_from when_waiting);
use Visitor       qw(visitor);
use Waiting       qw(wait_until);

my $site = Slow::site();

# A process that makes the request, and tells 'running' with its CQP's id, or 'waiting'.
# With `pause => 1` it stops just before its query, until it is told to go on.
# SIGUSR1 moves the clock of its time limit on by an hour.
# It returns how many queries it ran, and its error and warnings.
sub started {
    my ( $request, %option ) = @_;
    my $pauses = delete $option{pause};
    my $child  = Child->start(
        sub {
            my ($parent) = @_;
            my $visitor = visitor( $site, -cqp => go_by_processor_time( endless_cqp($site) ), %option );
            local $SIG{USR1} = sub { $ProcessorTime::SKIPPED += 3600 };
            my $told = 0;
            my $tell = sub { $parent->tell( @_, $visitor->cqp->{pid} ) if !$told++ };
            $visitor->cqp->once(
                before => qr/\Aset QueryLock [0-9]/,
                sub { $tell->('running'); $parent->hear if $pauses }
            );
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

sub computing {
    my @arguments = @_;
    my $visitor   = started(@arguments);
    let_compute( $visitor->{cqp} );
    return $visitor;
}

# As if those who hold the compute locks and query slots had got them that long ago.
sub backdate_locks {
    my ($seconds) = @_;
    my @locks = map { $site->cachedir . "/work/$_" } grep { /\A(?:turn|place)-/ } $site->files('work');
    utime time - $seconds, time - $seconds, @locks or die "no lock is held\n";
    return;
}

subtest 'a query that takes longer than locktimeout runs once' => sub {
    remove_tree( $site->cachedir );
    my $holder  = computing( $ENDLESS, -timeout => 600 );
    my @waiters = map { started( $ENDLESS, -locktimeout => 0.1, -timeout => 600 ) } 1 .. 3;
    let_compute( $holder->{cqp}, 0.6 );
    kill USR1 => $holder->{child}->pid;
    my ( $runs, @errors ) = results( $holder, @waiters );
    is $runs,                                              1, 'one run';
    is scalar( grep { /timed out after 600 s/ } @errors ), 4, 'those who wait for it time out with it';

    my $patient = computing($ENDLESS);
    is $patient->{state}, 'running', 'without a limit it runs again';
    backdate_locks(800);
    like join( q{ }, results( started( $ENDLESS, -timeout => 700 ) ) ), qr/\A0 .*timed out after 700 s/,
      'a waiter keeps to its own limit';
};

subtest 'of those who wait for a holder that is stuck, one takes over' => sub {
    remove_tree( $site->cachedir );
    my $holder = started( $QUICK, pause => 1 );
    kill STOP => $holder->{cqp};
    $holder->{child}->tell;
    my @waiters = map { started( $QUICK, -locktimeout => 600 ) } 1 .. 4;
    backdate_locks(601);
    is_deeply [ results(@waiters) ], [1], 'one run';
    kill CONT => $holder->{cqp};
    is_deeply [ results($holder), scalar $site->files ], [ 1, 1 ], 'the holder wakes up, and stores no duplicate';
};

subtest 'a script that is suspended in a miss, with a time limit below locktimeout' => sub {
    my @limits = ( -timeout => 600, -locktimeout => 3600, -maxqueries => 1 );
    for my $request ( $QUICK, { -query => '"last"' } ) {
        remove_tree( $site->cachedir );
        my $holder = started( $QUICK, pause => 1, @limits );
        kill STOP => $holder->{child}->pid;
        my $next = started( $request, @limits );
        is $next->{state}, 'waiting', "keeps $request->{-query} waiting";
        backdate_locks(610);
        is_deeply [ results($next) ], [1], 'but only until its time is up';
        kill CONT => $holder->{child}->pid;
        $holder->{child}->tell;
        is_deeply [ results($holder) ], [1], 'and gets its own answer when it goes on';
    }

    remove_tree( $site->cachedir );
    my $holder = computing( $ENDLESS, @limits );
    kill STOP => $holder->{child}->pid;
    wait_until( sub { slurp( '/proc/' . $holder->{child}->pid . '/stat' ) =~ /[)] T / } );
    backdate_locks(610);
    is_deeply [ results( started( $QUICK, @limits ) ) ], [1], 'the slot is free also if its CQP is still at work';
    ok wait_until( sub { !is_alive( $holder->{cqp} ) } ), 'which is then ended';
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
    like error_from( sub { $visitor->id($ENDLESS) } ), qr/\AError: the site is busy/,
      'a miss gives up after locktimeout';

    let_compute( $slow[0]{cqp} );
    $slow[0]{child}->kill;
    ok wait_until( sub { !is_alive( $slow[0]{cqp} ) } ) && let_compute( $slow[2]{cqp} ),
      'the slot of a killed script goes to the next in the queue';
    is scalar( grep { /\Aticket-/ } $site->files('work') ), 1, 'the last still waits';
};

done_testing;
