#!/usr/bin/env perl

# Which entry a prefix, metadata or a query finds.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Entries qw(is_uncached_result named stored);
use Recorder;
use Site    qw(rows);
use Waiting qw($PATIENCE);

alarm $PATIENCE;

subtest 'corpora whose names contain each other' => sub {
    my $site    = Site->new;
    my @corpora = qw(OLD-DEMO XDEMO DEMO-2);
    my $text    = 'a/DT';
    $site->encode( name => $_, home => $site->root . "/$_", text => $text .= ' the/DT' ) for @corpora;
    my $cache = $site->cache;
    for my $corpus ( @corpora, 'DEMO' ) {
        is $cache->retrieve_matching( "$corpus:PQ", '"the" cut 81920' ), undef, "$corpus: no other's entry matches";
        my $id = is_uncached_result $site, $cache, { -corpus => $corpus, -query => '"the"' }, "$corpus: its own result";
        is $id, "$corpus:PQ8271211367407924568-1", "$corpus: its own id";
    }
};

subtest 'query takes only entries with its exact name' => sub {
    my $site  = Site->new;
    my $cache = $site->cache;
    my $stem  = 'PQ8271211367407924568';
    $cache->store( named( $cache, $_ ), '"the" cut 81920', (q{}) x 3 ) for "${stem}0", "$stem-copy", "${stem}-1-1";
    my $id = is_uncached_result $site, $cache, { -query => '"the"' }, 'longer names are passed over';
    is $id, "DEMO:$stem-1", 'and do not take its number';
};

subtest 'prefixes' => sub {
    my $cache = Site->new->cache;
    my ($id) = stored( $cache, 'Pine_apple' );
    is $cache->retrieve_matching( $_, 'about Pine_apple' ), $id, "$_ matches" for 'DEMO:P', 'DEMO:Pine_apple', $id;
    is $cache->retrieve_matching( $_, 'about Pine_apple' ), undef, "$_ does not"
      for 'EMO:Pine', 'DEMO:apple', 'DEMO:pine', 'DEMO:P_ne', "${id}0";
};

subtest 'metadata' => sub {
    my $site  = Site->new;
    my $cache = $site->cache;
    my %id    = map { $_ => $cache->store( named( $cache, 'R' ), split /,/ ) } 'a,b,c d', 'a,b,x', 'a,y', 'z';
    is $cache->retrieve_matching( 'DEMO:R', 'a', 'b', "c \t d\n" ), $id{'a,b,c d'}, 'whitespace is folded';
    is $cache->retrieve_matching( 'DEMO:R', 'a', 'b', 'C D' ),      undef,          'letter case counts';
    is $cache->retrieve_matching( 'DEMO:R', 'b' ),                  undef,          'lines count from the first';
    is $cache->retrieve_matching( 'DEMO:R', 'z', q{} ),             undef,          'an empty line is a line';
    is $cache->retrieve_matching( 'DEMO:R', 'a', 'b' ), $id{'a,b,x'}, 'an entry may have more lines; the newest wins';
    is_deeply [ $cache->retrieve_matching( 'DEMO:R', $_, 'a', 'b', 'c d', 'e' ) ], [ $id{'a,b,c d'}, 3 ],
      "$_ takes the entry with most matching lines"
      for qw(-partial -PARTIAL);

    is_deeply [ $cache->retrieve( 'DEMO:R', 'a', 'y' ) ], [ $id{'a,y'} ], 'retrieve with metadata returns the id';
    is_deeply [ $cache->retrieve( 'DEMO:R', 'a', 'n' ) ], [undef],        'or undef';
    is $cache->retrieve( $id{z}, 'a' ), undef, 'also where the entry is there, but has other metadata';
    my $other = $site->cache;
    is rows( $other->{cqp}, $other->retrieve( 'DEMO:R', 'z' ) ), $site->truth( -query => '"king"' ),
      'it loads the result';
};

subtest 'without metadata' => sub {
    my $site  = Site->new;
    my $cache = $site->cache;
    stored( $cache, 'Other' );
    is_deeply [ $cache->retrieve_matching('DEMO:R') ], [undef], 'undef if no entry has the prefix';
    for my $name ( 'Rz', ('Rm') x 11, 'Ra' ) {
        my $id = $cache->store( named( $cache, $name ) );
        stored( $cache, 'Other' );
        is $cache->retrieve_matching('DEMO:R'), $id, "$id is found while it is the newest";
    }
    $cache->retrieve('DEMO:Rz-1');
    is $site->cache->retrieve_matching('DEMO:R'), 'DEMO:Ra-1', 'using an old entry does not make it the newest';
};

subtest 'storing a result that has the name of an entry' => sub {
    my $site  = Site->new;
    my $cache = $site->cache;
    my $id    = $cache->query( -corpus => 'DEMO', -query => '"the"' );
    $cache->{cqp}->exec("reduce $id to 3");
    my $reduced = $cache->store($id);
    is_deeply [ map { $site->cache->retrieve($_) } $reduced, $id ], [ 3, 148 ], 'stores the result, not the entry';
};

done_testing;
