#!/usr/bin/env perl

# A query is not run again for each of its subqueries.

use strict;
use warnings;
use lib 't/lib';

use File::Path qw(remove_tree);
use Test::More;

use Backend  qw(backend);
use Command  qw(column encode_again json_of);
use Entries  qw(is_uncached_result);
use Features qw(cqp_lacks);
use Recorder;
use Site qw(rows slurp spew);

my $site    = Site->new;
my $cqp     = Recorder->new( $site->cqp );
my $NOUNS   = '[pos="NN"]';
my $KEYWORD = 'nearest [pos="DT"] within left 3 words from match';

sub empty_cache {
    my (@options) = @_;
    remove_tree( $site->cachedir );
    return $site->cache( -cqp => $cqp, -planner => 0, @options );
}

# Tests a subquery's result, and how many queries CQP has run for it.
sub takes_queries {
    my ( $expected, $cache, $name, %request ) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    $cqp->commands;
    is_uncached_result( $site, $cache, { -query => $NOUNS, -subquery => '"queen" !', %request }, $name );
    return is $cqp->queries, $expected, $expected == 1 ? 'only the subquery runs' : 'the query runs too';
}

sub after {
    my (%request) = @_;
    my $cache = empty_cache();
    $cache->query( -corpus => 'DEMO', -query => $NOUNS, %request );
    return $cache;
}

subtest 'an entry with all matches' => sub {
    takes_queries 1, after(), 'below the same cut';
    takes_queries 1, after( -cut     => 0 ),               'without a cut';
    takes_queries 1, after( -sort    => 'by word' ),       'in another order';
    takes_queries 1, after( -keyword => $KEYWORD ),        'with keywords, which do not carry over';
    takes_queries 1, after( -query   => "$NOUNS cut 30" ), q{with the query's own cut}, -query => "$NOUNS cut 30";
};

subtest 'an entry that may lack matches' => sub {
    takes_queries 2, after( -cut => 20 ), 'at its cut', -cut => 20;
    my %nested = ( -query => '[]? [pos="NN"] []?', -cut => 20 );
    takes_queries 2, after(%nested), 'with matches that may be nested', %nested;
    my %anchored = ( -query => "\@1$NOUNS" );
    takes_queries 2, after( %anchored, -keyword => $KEYWORD ), 'with its own keywords overwritten', %anchored
      if !cqp_lacks('@1');

    for my $cut ( backend() eq 'real' && !cqp_lacks('selectors') ? ( 1, 20 ) : () ) {
        my %selected = ( -query => "$NOUNS show match[-50] .. matchend", -cut => $cut );
        takes_queries 2, after(%selected), "with a selector that drops matches after a cut of $cut", %selected,
          -subquery => '"queen" cut 1 !';
    }

    my $cache = after();
    $cqp->exec('set MatchingStrategy longest');
    takes_queries 2, $cache, 'from other options';
    $cqp->exec('set MatchingStrategy standard; set HardCut 20');
    takes_queries 2, after(), 'under HardCut';
    is after()->last_query->{reached_cut}, undef, 'where a result is not called complete';
    $cqp->exec('set HardCut 0');
};

subtest 'an entry from a script that spells the registry otherwise' => sub {
    plan skip_all => $_ for cqp_lacks('one corpus under two spellings');
    local $ENV{CWB_CACHE_FORCE_PLANS} = 1;
    for my $cut ( 0, 1000 ) {
        empty_cache( -cqp => $site->cqp( $site->registry . q{/} ) )
          ->query( -corpus => 'DEMO', -query => $NOUNS, -cut => $cut );
        my $own = $site->cqp;
        $own->exec('DEMO; Own = "king"');
        my $cache = $site->cache( -cqp => $own );
        my $id    = $cache->query( -corpus => 'DEMO', -query => $NOUNS, -subquery => '"queen"', -cut => $cut );
        $own->exec("Both = union $id Own");
        is rows( $own, 'Both' ), $site->truth( -query => '"king|queen"' ),
          "leaves set operations working, with cut $cut";
    }
};

subtest 'a dear query' => sub {
    local $ENV{CWB_CACHE_FORCE_PLANS} = 1;
    my $cache = empty_cache();
    takes_queries 2, $cache, 'the first subquery', -cut => 20;
    takes_queries 1, $cache, 'the next', -cut => 20, -subquery => '"garden"';
    is_uncached_result( $site, $cache, { -query => $NOUNS, -cut => 0 }, 'the query without a cut' );
    is $cache->last_query->{outcome}, 'hit', 'is the entry that was kept';

    my @ids = map { $cache->query( -corpus => 'DEMO', -query => qq{"king|$_"}, -subquery => '[]' ) } 1 .. 8;
    $cache->{size} = 0.01;
    $cache->sweep_cache;
    is rows( $cqp, $ids[0] ), $site->truth( -query => '"king"' ), 'such entries do not count among the last eight ids';

    $cache = empty_cache( -cachesize => 0.02 );
    takes_queries 2, $cache, "subquery $_ of a result that would fill the cache",
      -query    => '[]',
      -subquery => qq{"$_"}
      for qw(king queen);
};

subtest 'refresh' => sub {
    plan skip_all => 'refresh runs the real cqp' if backend() ne 'real';
    plan skip_all => $_ for cqp_lacks('<<Name>>');
    my $cache = empty_cache();
    $cache->query( -corpus => 'DEMO', -query => $NOUNS, -subquery => qq{"$_"} ) for qw(king queen garden);
    undef $cache;
    encode_again($site);

    my ( $program, $log ) = map { $site->root . "/$_" } qw(logging-cqp log);
    spew( $program, qq{#!/bin/sh\ntee -a '$log' | cqp "\$@"\n} );
    chmod 0755, $program;
    local $ENV{CWB_CACHE_FORCE_PLANS} = 1;
    my $done = json_of( 'refresh', $site->cachedir, '--cqp', $program )->{queries};
    is scalar( grep { $_ eq 'refreshed' } @{ column( outcome => $done ) } ), scalar @{$done}, 'renews the subqueries';
    is scalar( () = slurp($log) =~ /STARTS\/>> \(\Q$NOUNS\E/g ), 1, 'and runs their query once, with a plan';
};

done_testing;
