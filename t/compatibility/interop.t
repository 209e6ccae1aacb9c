#!/usr/bin/env perl

# This module and the original use each other's entries in one directory.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Entries  qw(idle_time is_uncached_result original set_idle_time stored);
use Features qw(cqp_lacks);
use Recorder;
use Site    qw(load_original rows);
use Waiting qw($PATIENCE);

plan skip_all => 'the original module is not there (set CWB_CACHE_ORIGINAL)' if !load_original();
alarm $PATIENCE;

my @REQUESTS = (
    { -query => '"the"' },
    { -query => "\"caf\xc3\xa9\"\t [] ;" },
    { -query => '"nothing-like-it"' },
    { -query => '@[pos="DT"] [pos="NN"]', -sort     => 'by word %c on matchend' },
    { -query => '"king"',                 -keyword  => 'nearest [pos="JJ"] within left 3 words from match' },
    { -query => '"king" expand to s',     -subquery => '"queen" !' },
);

my %OPEN = ( 'the original' => \&original, 'this module' => sub { shift->cache(@_) } );

for my $roles ( [ 'the original', 'this module' ], [ 'this module', 'the original' ] ) {
    subtest "$roles->[0] writes, $roles->[1] reads" => sub {
        my $site = Site->new;
        my ( $writer, $reader ) = map { $OPEN{$_}->( $site, -cqp => Recorder->new( $site->cqp ) ) } @{$roles};
        for my $request (@REQUESTS) {
            my $id = $writer->query( -corpus => 'DEMO', %{$request} );
            set_idle_time( $site, 7200, $id );
            my $hit = is_uncached_result $site, $reader, $request, "the result of $request->{-query}";
            is_deeply [ $hit, $reader->{cqp}->queries ], [ $id, 0 ], 'is a hit on the same id';
            cmp_ok idle_time( $site, $id ), '<', 3600, 'which is touched';

            my $sorted = { %{$request}, -sort => 'by lemma on match[1]' };
            is is_uncached_result( $site, $reader, $sorted, 'another sort' ), $id =~ s/1\z/2/r, 'gets the next number';
            is $reader->{cqp}->queries,                                       0,                'and reuses the entry';
        }

        my ($id) = stored( $writer, 'King' );
        is $reader->retrieve_matching( 'DEMO:King', 'about King' ), $id, 'a stored result is found by its metadata';
        is rows( $reader->{cqp}, $id ),                             $site->truth( -query => '"king"' ), 'and loaded';
        is_deeply [ map { stored( $_, 'King' ) } $reader, $writer, $reader ], [ map { "DEMO:King-$_" } 2 .. 4 ],
          'taking turns, the two number their entries as one would';
        is_deeply [ sort $reader->index_files ], [ $site->files('data') ], 'index/ and data/ hold only entries';
    };
}

subtest "this module evicts the original's entries, and heeds its hits" => sub {
    my $site     = Site->new;
    my $original = original($site);
    my @ids      = ( stored( $site->cache, qw(A B) ), stored( $original, 'C' .. 'T' ) );
    set_idle_time( $site, 3600 - $_, $ids[$_] ) for 0 .. $#ids;
    $site->cache->sweep_cache('-force');
    $original->retrieve($_) for @ids[ 0, 2 ];
    my $limit = $site->kilobytes;
    stored( $site->cache( -cachesize => $limit / 1024 ), 'U' );
    cmp_ok $site->kilobytes, '<=', 0.8 * $limit, "the original's entries count towards the limit";
    is_deeply [ ( $site->files )[ 0, 1 ] ], [ @ids[ 0, 2 ] ], 'the oldest have left, but for those that it used';
};

subtest q{an entry in which the original has lost the query's anchors} => sub {
    plan skip_all => $_ for cqp_lacks('@1');
    my ( $site, %request ) = ( Site->new, -query => '"king" @1[]' );
    original($site)->query( -corpus => 'DEMO', %request, @{$_} ) for [ -keyword => 'match' ], [];
    is_uncached_result $site, $site->cache, \%request, 'is not used';
};

subtest 'the original sweeps under this module' => sub {
    my $site  = Site->new;
    my $cache = $site->cache;
    my $id    = $cache->query( -corpus => 'DEMO', %{ $REQUESTS[0] } );
    set_idle_time( $site, 48 * 3600, $id );
    original($site)->sweep_cache('-force');
    is_deeply [ $site->files ], [], 'it removes an expired entry';
    is $cache->retrieve($id), undef, 'which is then gone for this module';
    is_uncached_result $site, $cache, $REQUESTS[0], 'and computed again';
};

done_testing;
