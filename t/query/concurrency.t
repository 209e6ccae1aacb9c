#!/usr/bin/env perl

# Several processes on one cache at the same time.

use strict;
use warnings;
use lib 't/lib';

use Fcntl      qw(LOCK_EX);
use File::Path qw(remove_tree);
use Test::More;
use Time::HiRes ();

use Child;
use Site    qw(rows spew);
use Trouble qw(error_from leftovers warnings_from when_waiting);
use Visitor qw(visitor);

my $site    = Site->new;
my $REQUEST = { -query => '[pos="DT"] [pos="NN"]', -sort => 'by word' };
my $OTHER   = { -query => '"queen"' };
my ( $TRUTH, $OTHER_TRUTH ) = map { $site->truth( %{$_} ) } $REQUEST, $OTHER;
my @TINY = ( -cachesize => 0.03, -cachetime => 1 );

# A process that has stopped at a command of the request, and goes on when told to.
sub paused {
    my ( $when, $which, @options ) = @_;
    my $child = Child->start(
        sub {
            my ($parent) = @_;
            my $visitor = visitor( $site, @options );
            $visitor->cqp->once( $when, $which, sub { $parent->tell(@_); $parent->hear } );
            return $visitor->outcome($REQUEST);
        }
    );
    my $command = $child->hear;
    return wantarray ? ( $child, $command ) : $child;
}

sub runner {
    remove_tree( $site->cachedir );
    return scalar paused( before => qr/QueryLock/ );
}

# A process that is waiting for the request's result.
sub waiter {
    my $child = Child->start(
        sub {
            my ($parent) = @_;
            return when_waiting( sub { $parent->tell }, sub { visitor($site)->outcome($REQUEST) } );
        }
    );
    $child->hear;
    return $child;
}

sub finish {
    my ($child) = @_;
    $child->tell;
    return scalar $child->result;
}

subtest 'many processes miss on one query' => sub {
    my $runner  = runner();
    my @waiters = map { waiter() } 1 .. 5;
    is visitor($site)->answer($OTHER), $OTHER_TRUTH, 'another query does not wait for them';
    is_deeply finish($runner),                        [ miss => $TRUTH ],            'the first runs it';
    is_deeply [ map { scalar $_->result } @waiters ], [ ( [ hit => $TRUTH ] ) x 5 ], 'the others wait and hit';
    is scalar $site->files, 2, 'each query has one entry';
    is_deeply leftovers($site), [], 'no lock file stays';
};

subtest 'the process that runs a query dies' => sub {
    my $runner  = runner();
    my @waiters = map { waiter() } 1 .. 3;
    $runner->kill;
    is_deeply [ sort { $a->[0] cmp $b->[0] } map { scalar $_->result } @waiters ],
      [ [ hit => $TRUTH ], [ hit => $TRUTH ], [ miss => $TRUTH ] ], 'one waiter takes over without a timeout';
    is_deeply leftovers($site), [], 'no lock file stays';
};

subtest 'the process that runs a query hangs' => sub {
    my $runner = runner();
    is_deeply visitor( $site, -locktimeout => 0.1 )->outcome($REQUEST), [ miss => $TRUTH ],
      'a waiter takes over after -locktimeout';
    is finish($runner)->[1], $TRUTH, 'the runner still gets the right answer if it wakes';
    is_deeply leftovers($site), [], 'no lock file stays';

    $runner = runner();
    utime time - 61, time - 61, map { $site->cachedir . "/work/$_" } $site->files('work');
    is_deeply visitor( $site, -locktimeout => undef )->outcome($REQUEST), [ miss => $TRUTH ],
      'by default a runner has a minute';

    $runner = runner();
    spew( $site->cachedir . '/CONFIG', "locktimeout = 0.1\n" );
    is_deeply visitor( $site, -locktimeout => undef )->outcome($REQUEST), [ miss => $TRUTH ],
      'CONFIG sets that time too';
};

# The error that an alarm during a wait gives, and then the answer that the same object gives.
sub interrupted_wait {
    my ($release) = @_;
    my $child = Child->start(
        sub {
            my ($parent) = @_;
            my $visitor = visitor($site);
            local $SIG{ALRM} = sub { die "out of time\n" };
            my $wait = sub {
                when_waiting( sub { Time::HiRes::alarm(0.02) }, sub { $visitor->id($REQUEST) } );
            };
            $parent->tell( error_from($wait) );
            $parent->hear;
            return $visitor->answer($REQUEST);
        }
    );
    my $error = $child->hear;
    $release->();
    return [ $error, finish($child) ];
}

sub lock_holder {
    remove_tree( $site->cachedir );
    visitor($site)->id($OTHER);
    my $child = Child->start(
        sub {
            my ($parent) = @_;
            open my $lock, '+<', $site->cachedir . '/lock' or die "can't open the lock: $!";
            flock $lock, LOCK_EX or die "can't lock: $!";
            $parent->tell;
            $parent->hear;
            close $lock;
        }
    );
    $child->hear;
    return $child;
}

subtest 'an alarm whose handler dies' => sub {
    my $runner = runner();
    is_deeply interrupted_wait( sub { finish($runner) } ), [ "out of time\n", $TRUTH ],
      'ends the wait for a runner, and leaves the object usable';
    my $holder = lock_holder();
    is_deeply interrupted_wait( sub { finish($holder) } ), [ "out of time\n", $TRUTH ],
      'ends the wait for the write lock, and leaves the object usable';
};

subtest 'a process hangs with the write lock' => sub {
    my $holder  = lock_holder();
    my $visitor = visitor( $site, -locktimeout => 0.05 );
    is_deeply $visitor->outcome($OTHER), [ hit => $OTHER_TRUTH ], 'hits go on';
    my ( $warnings, $answer ) = warnings_from( sub { $visitor->answer($REQUEST) } );
    is $answer, $TRUTH, 'a miss is answered';
    like $warnings, qr/\AWarning: the result is not cached: .*lock/, 'with a warning';
    finish($holder);
};

subtest 'nobody reads a half-written entry' => sub {
    for my $when (qw(before after)) {
        remove_tree( $site->cachedir );
        my ( $writer, $save ) = paused( $when => qr/\Asave / );
        my ($id) = $save =~ /(\S+)\z/;
        my $cache = $site->cache;
        is $cache->retrieve($id),                         undef, "$when CQP saves it, its id finds nothing";
        is $cache->retrieve_matching( $id =~ s/-1\z//r ), undef, 'nor does its prefix';
        $cache->sweep_cache('-force');
        is_deeply finish($writer), [ miss => $TRUTH ], 'the writer is not disturbed by that, or by a sweep';
        is $cache->retrieve($id), $TRUTH =~ tr/\n// + 1, 'then the id finds the whole result';
    }
};

subtest 'a sweep never takes an entry that is being loaded' => sub {
    remove_tree( $site->cachedir );
    visitor( $site, @TINY )->id($REQUEST);
    my @commands = visitor( $site, @TINY )->commands($REQUEST);

    # The first command is a probe, sent before the entry is chosen.
    for my $step ( 2 .. @commands ) {
        visitor( $site, @TINY )->id($REQUEST);
        my $reader = paused( before => $step, @TINY );
        utime 1000, 1000, map { $site->cachedir . "/index/$_" } $site->files;
        my $sweeper = visitor( $site, @TINY );
        $sweeper->cache->sweep_cache('-force');
        $sweeper->flood(12);
        is_deeply finish($reader), [ hit => $TRUTH ], "at command $step of a hit";
    }
};

subtest 'an id stays usable for seven more calls, whatever others evict' => sub {
    for my $kind (qw(miss hit)) {
        remove_tree( $site->cachedir );
        visitor( $site, @TINY )->id($REQUEST) if $kind eq 'hit';
        my $visitor = visitor( $site, @TINY );
        my $id      = $visitor->id($REQUEST);
        Child->run( sub { visitor( $site, @TINY )->flood(20) } );
        $visitor->flood(6);
        $visitor->id($OTHER);
        is rows( $visitor->cqp, $id ), $TRUTH, "after a $kind";
    }
};

subtest 'eight processes on a cache that holds a third of what they ask for' => sub {
    remove_tree( $site->cachedir );
    my ( $cqp, @requests ) = $site->cqp;
    for my $word (qw(the a and of in to queen king elephant garden was had)) {
        push @requests, map { +{ -query => qq{"$word" []}, -sort => $_ } } q{}, 'by word', 'by word desc';
    }
    my @truths = map { $site->truth( %{$_}, -cqp => $cqp ) } @requests;
    my $work   = sub {
        my ($parent) = @_;
        my $visitor = visitor( $site, -cachesize => 0.05 );
        srand $parent->hear;
        return scalar grep { $visitor->answer( $requests[$_] ) eq $truths[$_] } map { int rand @requests } 1 .. 60;
    };
    my @workers = map { Child->start($work) } 1 .. 8;
    $workers[$_]->tell( $_ + 1 ) for 0 .. $#workers;
    is_deeply [ map { scalar $_->result } @workers ], [ (60) x 8 ], 'every answer is right';
    cmp_ok $site->kilobytes, '<=', 0.05 * 1024, 'the cache ends within its limit';
    is_deeply leftovers($site), [], 'no lock file stays';
};

done_testing;
