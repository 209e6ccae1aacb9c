#!/usr/bin/env perl

# Entries expire after -cachetime without use, and sweeps remove them and leftover files.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Entries qw(entry_bytes is_uncached_result set_idle_time stored);
use Recorder;
use Site    qw(spew);
use Waiting qw($PATIENCE);

alarm $PATIENCE;

my $HOUR = 3600;
my @KING = ( -corpus => 'DEMO', -query => '"king"' );

sub on_disk {
    my ($site) = @_;
    return [ map { [ $site->files($_) ] } qw(index data) ];
}

subtest 'the limit is 24 hours, or -cachetime' => sub {
    for my $case ( [ $HOUR * 24 ], [ $HOUR / 2, -cachetime => 0.5 ], [ $HOUR * 100, -cachetime => 100 ] ) {
        my ( $limit, @option ) = @{$case};
        my $site = Site->new;
        my ( $fresh, $old ) = stored( $site->cache, qw(Fresh Old) );
        set_idle_time( $site, $limit - 300, $fresh );
        set_idle_time( $site, $limit + 300, $old );
        my $cache = $site->cache(@option);
        is $cache->retrieve($old), undef, "an entry unused for over $limit s has expired";
        ok $cache->retrieve($fresh), 'a slightly younger one has not';
        is_deeply on_disk($site), [ [$fresh], [$fresh] ], 'the expired files are removed';
    }
};

subtest 'no method hands out an expired entry' => sub {
    my $site  = Site->new;
    my $cqp   = Recorder->new( $site->cqp );
    my $cache = $site->cache( -cqp => $cqp );
    for my $sort ( q{}, 'by word on match[1]' ) {
        $cache->query(@KING);
        set_idle_time( $site, 25 * $HOUR, $site->files );
        $cqp->commands;
        is_uncached_result $site, $cache, { @KING, -sort => $sort }, "query with the sort '$sort' gives the result";
        is $cqp->queries, 1, 'by running the query again';
    }

    my ( $fresh, $old ) = stored( $cache, qw(Same Same) );
    set_idle_time( $site, 25 * $HOUR, $old );
    is $cache->retrieve_matching( 'DEMO:Same', 'about Same' ), $fresh, 'an expired entry does not hide a fresh one';
    set_idle_time( $site, 25 * $HOUR, $fresh );
    is $cache->retrieve_matching( 'DEMO:Same', '-partial', 'about Same' ), undef, 'nor is it a partial match';
};

subtest 'age counts from now, not from the start of the process' => sub {
    my $site  = Site->new;
    my $cache = $site->cache( -cachetime => 1e-6 / $HOUR );
    my ($id)  = stored( $cache, 'A' );
    is_deeply [ $site->files ], [$id], 'an entry is stored for a microsecond';
    is $cache->retrieve($id), undef, 'it expires in the process that stored it';
    ($id) = stored( $cache, 'B' );
    is_deeply [ $site->files ], [$id], 'another is stored';
    $cache->sweep_cache('-force');
    is_deeply on_disk($site), [ [], [] ], 'and is swept there';

    my $patient = $site->cache;
    ($id) = stored( $patient, 'C' );
    local $^T = time + 48 * $HOUR;
    ok $patient->retrieve($id), '$^T has no say';
};

subtest 'a hit starts the time again' => sub {
    my $site = Site->new;
    my ( $used, $unused ) = stored( $site->cache, qw(Used Unused) );
    set_idle_time( $site, 20 * $HOUR, $used, $unused );
    $site->cache->retrieve($used);
    $site->cache( -cachetime => 10 )->sweep_cache('-force');
    is_deeply [ $site->files ], [$used], 'only the unused entry expires';
};

subtest 'a cache within its size is swept only with -force' => sub {
    my $site = Site->new;
    my ( $fresh, $old ) = stored( $site->cache, qw(Fresh Old) );
    set_idle_time( $site, 25 * $HOUR, $old );
    my $cache = $site->cache;
    $cache->sweep_cache( @{$_} ) for [], ['force'], [1];
    is_deeply [ $site->files ], [ $fresh, $old ], 'without it, the expired entry stays';
    $cache->sweep_cache('-force');
    is_deeply on_disk($site), [ [$fresh], [$fresh] ], 'with it, the entry goes';
};

subtest 'a sweep removes data files without an index file' => sub {
    my $site = Site->new;
    my ( $kept, $orphan ) = stored( $site->cache, qw(Kept Orphan) );
    my $cache = $site->cache( -cachesize => 0.1 );
    unlink "$cache->{index}/$orphan" or die "can't remove the index file: $!";
    spew( "$cache->{data}/DEMO:Copy-1", entry_bytes( $site, data => $kept ) );
    spew( "$cache->{data}/$_", q{} ) for 'GONE:Empty', 'notes.txt';
    is $cache->retrieve($orphan), undef, 'such a file is not an entry';
    for my $time (qw(first second)) {
        $cache->sweep_cache('-force');
        is_deeply on_disk($site), [ [$kept], [ $kept, 'notes.txt' ] ],
          "the $time sweep leaves the entry and other files";
    }

    spew( "$cache->{data}/DEMO:Large-1", join q{}, map { pack 'N', $_ * 2_654_435_761 } 1 .. 50_000 );
    my ($new) = stored( $cache, 'New' );
    is_deeply [ $site->files('data') ], [ $kept, $new, 'notes.txt' ], 'on an overflow they go before any entry';
};

done_testing;
