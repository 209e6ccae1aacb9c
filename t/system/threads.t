#!/usr/bin/env perl

# Perl's interpreter threads.

use strict;
use warnings;
use lib 't/lib';

use Config;
use if $Config{useithreads}, 'threads';
use if $Config{useithreads}, 'Thread::Queue';
use Test::More $Config{useithreads} ? () : ( skip_all => 'this perl has no ithreads' );

use File::Path qw(remove_tree);

use CWB::Web::FileCache;
use Site    qw(rows);
use Trouble qw(leftovers when_waiting);
use Visitor qw(visitor);

# A copy of a CWB::CQP object would wait for the process when its thread ends.
sub CWB::CQP::CLONE_SKIP { return 1 }

my $site     = Site->new;
my @REQUESTS = map { +{ -query => qq{"$_" []}, -sort => 'by word' } } qw(the queen king garden a of);
my @TRUTHS   = map { $site->truth( %{$_} ) } @REQUESTS;

sub start {
    my ($code) = @_;
    return threads->create( { context => 'list' }, $code );
}

subtest 'threads with objects of their own, on a small cache' => sub {
    my $work = sub {
        my $visitor = visitor( $site, -cachesize => 0.02 );
        return map { $visitor->answer($_) } (@REQUESTS) x 8;
    };
    is_deeply [ map { $_->join } map { start($work) } 1 .. 4 ], [ (@TRUTHS) x 32 ], 'every answer is right';
    is_deeply leftovers($site),                                 [],                 'nothing is left over';
};

subtest 'an object that was made before the threads' => sub {
    remove_tree( $site->cachedir );
    my $visitor = visitor( $site, -cachesize => 0.02 );
    my ( $id, $cache ) = ( $visitor->id( $REQUESTS[0] ), $visitor->cache );
    my $work = sub {
        my $cqp = $cache->{cqp} = $site->cqp;
        return map { rows( $cqp, $cache->query( -corpus => 'DEMO', %{$_} ) ) } (@REQUESTS) x 3;
    };
    is_deeply [ map { $_->join } map { start($work) } 1 .. 3 ], [ (@TRUTHS) x 9 ], 'works in each of them';
    is $visitor->answer( $REQUESTS[1] ), $TRUTHS[1], 'and in the main thread after they have ended';
    is rows( $visitor->cqp, $id ),       $TRUTHS[0], 'where its earlier id is still usable';
};

subtest 'two threads miss on one query' => sub {
    remove_tree( $site->cachedir );
    my ( $runner, $waiting, $waiter ) = ( visitor($site), Thread::Queue->new );
    my $go = Thread::Queue->new;
    $waiter = start(
        sub {
            $go->dequeue;
            return when_waiting( sub { $waiting->enqueue(1) }, sub { visitor($site)->outcome( $REQUESTS[0] ) } );
        }
    );
    $runner->cqp->once( before => qr/QueryLock/, sub { $go->enqueue(1); $waiting->dequeue } );
    is_deeply $runner->outcome( $REQUESTS[0] ), [ miss => $TRUTHS[0] ], 'one runs it';
    is_deeply $waiter->join,                    [ hit  => $TRUTHS[0] ], 'the other waits and hits';
};

subtest 'a thread that starts in the middle of a miss' => sub {
    remove_tree( $site->cachedir );
    my $visitor = visitor($site);
    $visitor->cqp->once(
        before => qr/\Asave /,
        sub {
            start( sub { 1 } )->join;
        }
    );
    is $visitor->answer( $REQUESTS[0] ), $TRUTHS[0], 'does not disturb the answer when it ends';
    is_deeply visitor($site)->outcome( $REQUESTS[0] ), [ hit => $TRUTHS[0] ], 'or its entry';
};

subtest 'a file cache that was made before the threads' => sub {
    my $files = CWB::Web::FileCache->new( -cachedir => $site->cachedir );
    $files->set( page => 'text' );
    my $entry = $files->open('page');
    my $work  = sub {
        my $page = readline $files->open('page')->fh;
        return $page, map {
            scalar $files->compute( $_ => sub { threads->tid } )
        } 1 .. 20;
    };
    my @results = map { [ $_->join ] } map { start($work) } 1 .. 3;
    is_deeply \@results, [ ( [ 'text', map { $files->get($_) } 1 .. 20 ] ) x 3 ],
      'each value is computed in one thread';
    is readline( $entry->fh ), 'text', "the main thread's open entry stays readable";
};

done_testing;
