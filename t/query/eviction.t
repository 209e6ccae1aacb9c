#!/usr/bin/env perl

# What leaves a full cache, under each policy, and how much.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Entries    qw(named set_idle_time);
use File::Path qw(remove_tree);
use Recorder;
use Site    qw(spew);
use Waiting qw($PATIENCE);

alarm $PATIENCE;

my $site = Site->new;
my $cqp  = $site->cqp;
$cqp->exec($_) for 'DEMO', 'Seed = "king"';

# Each request has an object of its own, as in a CGI script, so nothing stays protected.
my @options;
sub request { my (@more) = @_; return $site->cache( -cqp => $cqp, @options, @more ) }

# Stores a copy of the small result Seed under each name, and returns the ids.
sub add {
    my (@names) = @_;
    my @ids;
    for my $name (@names) {
        my $cache = request();
        push @ids, $cache->store( named( $cache, $name, 'Seed' ), "about $name" );
    }
    return @ids;
}
sub is_kept { my ($id) = @_; return -e $site->cachedir . "/index/$id" }

# The kilobytes that one small entry takes on this file system.
my $UNIT = do { add('Probe'); my $one = $site->kilobytes; add('Probe'); $site->kilobytes - $one };
plan skip_all => 'this file system does not report the space that small files take' if $UNIT < 1;

# The limit in kilobytes. With blocks of 4 kB it is 0.2 MB.
my $LIMIT = 51.2 * $UNIT;

sub start {
    my (@settings) = @_;
    @options = ( -cachesize => $LIMIT / 1024, @settings );
    remove_tree( $site->cachedir );
    return;
}

# Adds entries while there is room for them, and returns their ids.
sub fill {
    my @ids;
    push @ids, add( sprintf 'Fill%02d', scalar @ids ) while $site->kilobytes + $UNIT <= $LIMIT && @ids < 60;
    return @ids;
}

sub is_down_to {
    my ( $share, $name ) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my ( $size, $target ) = ( $site->kilobytes, $share * $LIMIT );
    return ok( $size <= $target && $size > $target - $UNIT, $name ) || diag "$size kB for a target of $target kB";
}

subtest 'an overflow of tiny results frees a fifth, oldest first' => sub {
    start();
    my @ids = fill();
    is_deeply [ $site->files ], \@ids, 'nothing leaves up to the limit';
    push @ids, add('Last');
    is_down_to 0.8, 'the cache is at 80 %, as du counts';
    my @kept = $site->files;
    is_deeply \@kept,                   [ @ids[ -@kept .. -1 ] ], 'the newest entries are kept';
    is_deeply [ $site->files('data') ], \@kept,                   'each with its data file';
    is request()->retrieve( $ids[0] ), undef, 'an evicted id gives undef';
    push @kept, add('More');
    is_deeply [ $site->files ], \@kept, 'the next store evicts nothing';
};

subtest 'the least recently used leave' => sub {
    start();
    my $query = request()->query( -corpus => 'DEMO', -query => '"king"' );
    my @ids   = fill();
    request()->query( -corpus => 'DEMO', -query => '"king"' );
    request()->retrieve( $ids[0] );
    request()->retrieve_matching( 'DEMO:Fill01', 'about Fill01' );
    request()->get_metadata( $ids[2] );
    add('Last');
    is_deeply [ grep { is_kept($_) } $query, @ids[ 0 .. 3 ] ], [ $query, @ids[ 0, 1 ] ],
      'a hit of any kind saves an entry';
};

subtest 'sweep_cache goes by the times of the index files' => sub {
    start( -cachesize => 50 );
    my @ids = add( map { sprintf 'Old%03d', $_ } 1 .. 180 );
    set_idle_time( $site, 60 * ( $_ + 1 ), $ids[$_] ) for 0 .. $#ids;
    request( -cachesize => $LIMIT / 1024 )->sweep_cache;
    is_down_to 0.8, 'a lower limit is reached in one call';
    my @kept = $site->files;
    is_deeply \@kept, [ @ids[ 0 .. $#kept ] ], 'the entries touched last are kept';
};

subtest 'the limit holds in a long-lived object' => sub {
    for my $policy (qw(lru cost)) {
        start( -policy => $policy );
        my $cache = request();
        my @over  = grep {
            $cache->store( named( $cache, 'Any', '[] cut ' . ( $_ * 37 % 1100 + 1 ) ) );
            $site->kilobytes > $LIMIT
        } 1 .. 100;
        is_deeply \@over, [], "$policy: after each of 100 stores of mixed sizes";
    }
};

subtest 'backoff is the share that is freed' => sub {
    my @cases = (
        [ 0.5, q{}, -backoff => 50 ],
        [ 0.9, q{}, -backoff => 0.1 ],
        [ 1,   q{}, -backoff => 0 ],
        [ 0.6, 'backoff = 40 %' ],
        [ 0.7, 'backoff = 40 %', -backoff => '30%', -policy => 'cost' ],
    );
    for my $case (@cases) {
        my ( $share, $config, @settings ) = @{$case};
        start(@settings);
        fill();
        spew( $site->cachedir . '/CONFIG', $config );
        add('Last');
        is_down_to $share, "CONFIG '$config', arguments '@settings'";
    }
};

# `store` cannot know what a result cost, so entries made by `add` are all equally cheap.
subtest 'a result that was dear to compute' => sub {
    my @cases =
      ( [ 0, q{} ], [ 1, q{}, -policy => 'cost' ], [ 1, 'policy = cost' ], [ 0, 'policy = cost', -policy => 'lru' ], );
    for my $case (@cases) {
        my ( $stays, $config, @settings ) = @{$case};
        start(@settings);
        my $slow = Recorder->new($cqp)->delay(0.1);
        my @dear = map { request( -cqp => $slow )->query( -corpus => 'DEMO', -query => '"king"', -sort => $_ ) } q{},
          'by word';
        spew( $site->cachedir . '/CONFIG', $config );
        add( ('Cheap') x 70 );
        is_deeply [ grep { is_kept($_) } @dear ], $stays ? \@dear : [],
          ( $stays ? 'stays' : 'leaves' ) . ", with its re-sorted copy: CONFIG '$config', arguments '@settings'";
    }
};

subtest 'cost weighs hits and size, and forgets' => sub {
    start( -policy => 'cost' );
    my ( $popular, @small ) = add( 'Popular', ('Small') x 15 );
    request()->retrieve($popular) for 1 .. 4;
    my $large = request()->store( named( request(), 'Large', '[]' ) );
    fill();
    add('Last');
    ok is_kept($popular),     'an entry with hits outlasts newer ones without';
    ok !is_kept($large),      'a large entry leaves';
    ok is_kept( $small[-1] ), 'before older small ones';

    my $stores = 0;
    $stores += add('Later') while is_kept($popular) && $stores < 1000;
    ok !is_kept($popular), 'an entry that was popular once leaves in the end';
};

subtest 'cost spares a result that someone has just started on' => sub {
    start( -policy => 'cost' );
    my @ids     = fill();
    my $regular = request();
    $regular->retrieve($_) for (@ids) x 3;
    undef $regular;

    my $started = request( -backoff => 0 )->store( named( request(), 'Started', '[pos="NN"]' ) );
    add('Next');
    cmp_ok scalar( grep { !is_kept($_) } @ids ), '>=', 10, 'older entries with more hits have left';
    ok request()->retrieve($started), 'the next page is still a hit';
};

done_testing;
