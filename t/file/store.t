#!/usr/bin/env perl

# The directory of the file cache: limits, sweeping, modes, and sharing it with the query cache.

use strict;
use warnings;
use lib 't/lib';

use File::Find qw(find);
use Files      qw(file_cache names new_dir outcome writing);
use List::Util qw(sum0);
use Site       qw(spew);
use Test::More;
use Time::HiRes qw(sleep);
use Trouble     qw(error_from);
use Waiting     qw(wait_until);

sub megabytes {
    my ($dir) = @_;
    return sum0( map { -s } map { names( $dir, $_ ) } qw(index data) ) / 2**20;
}

sub flood {
    my ($cache) = @_;
    $cache->compute( "filler $_", sub { 'x' x 20_000 } ) for 1 .. 60;
    return;
}

subtest 'the size limit' => sub {
    my $dir   = new_dir();
    my $cache = file_cache( $dir, -cachesize => 0.25 );
    flood($cache);
    cmp_ok megabytes($dir), '<=', 0.25, 'is kept';
    cmp_ok megabytes($dir), '>',  0.1,  'and used';

    $cache->set( key => 'small' );
    ok !$cache->set( key => 'x' x 2**20 ), 'set says that a value beyond it is not stored';
    is $cache->get('key'),                                   undef, 'the value before it is gone';
    is length $cache->compute( key => sub { 'x' x 2**20 } ), 2**20, 'compute returns such a value';
};

subtest 'eviction' => sub {
    for my $case ( [ 'hit', 'by default, keeps' ], [ 'miss', 'with lru, drops', -policy => 'lru' ] ) {
        my ( $expected, $name, @policy ) = @{$case};
        my $cache = file_cache( undef, -cachesize => 0.5, @policy );

        # The cost is the time that the code takes. What `set` stores has none.
        outcome( $cache, 'dear', sub { sleep 0.3; 'small' } );
        $cache->set( "filler $_", 'x' x 20_000 ) for 1 .. 60;
        is outcome( $cache, 'dear' ), $expected, "$name an old entry that is dear to recompute";
    }
};

subtest 'CONFIG' => sub {
    my $dir = new_dir();
    mkdir "$dir/files";
    spew( "$dir/files/CONFIG", "cachesize = 100 kB\n" );
    ok !file_cache($dir)->set( key => 'x' x 200_000 ),                   'sets the limit';
    ok file_cache( $dir, -cachesize => 1 )->set( key => 'x' x 200_000 ), 'an argument wins';
    spew( "$dir/files/CONFIG", "\ncachesize = plenty\n" );
    like error_from( sub { file_cache($dir) } ), qr{files/CONFIG line 2: }, 'a bad line is named';
};

subtest 'sweep' => sub {
    my $dir   = new_dir();
    my $cache = file_cache($dir);
    is $cache->sweep, 0, 'has nothing to do in a new cache';
    $cache->set( idle => 1 );
    utime 1000, 1000, names( $dir, 'index' );
    $cache->set( fresh   => 1 );
    $cache->set( expired => 1, -ttl => 0.2 );
    file_cache($dir)->file( tagged => writing(1), -tags => ['tag'] );
    $cache->invalidate( -tag => 'tag' );
    my $files_after_sweep = sub {
        $cache->sweep;
        return map { names( $dir, $_ ) } qw(index data);
    };
    ok wait_until( sub { $files_after_sweep->() == 1 } ), 'removes idle, expired and stale entries';
    is $cache->get('fresh'), 1, 'and keeps the fresh one';

    flood($cache);
    cmp_ok file_cache( $dir, -cachesize => 0.25 )->sweep, '>',  40,   'counts what it removes for a lower limit';
    cmp_ok megabytes($dir),                               '<=', 0.25, 'which is then kept';
};

subtest 'modes' => sub {
    my @cases = (
        [ '022', '644 755' ],
        [ '077', '600 700' ],
        [ '002', '664 775' ],
        [ '000', '600 700', '700' ],
        [ '077', '666 777', '777' ],
    );
    for my $case (@cases) {
        my ( $umask, $expected, $mode ) = @{$case};
        my ( $dir,   $before,   %seen ) = ( new_dir() . '/cache', umask oct $umask );
        my $cache = file_cache( $dir, -mode => $mode );
        $cache->set( value => 1, -tags => ['tag'] );
        $cache->file( file => writing(1) );
        find( sub { $seen{ sprintf '%o', (lstat)[2] & oct 777 } = 1 }, $dir );
        umask $before;
        is join( q{ }, sort keys %seen ), $expected, ( $mode ? "-mode $mode wins over" : 'follow' ) . " umask $umask";
    }
};

subtest 'one directory for both caches' => sub {
    my $site  = Site->new;
    my $files = file_cache( $site->cachedir, -cachesize => 0.5 );
    $files->set( first => 1 );
    my $id = $site->cache( -cachesize => 0.1 )->query( -corpus => 'DEMO', -query => '"king"' );
    is $files->get('first'), 1, 'a query leaves the file cache alone';

    flood($files);
    $files->sweep;
    my @entries = names( $site->cachedir, 'index' );
    my $queries = $site->cache( -cachesize => 0.1 );
    $queries->sweep_cache('-force');
    is_deeply [ $site->files ], [$id], 'the file cache does not count towards the limit for queries';
    is_deeply [ names( $site->cachedir, 'index' ) ], \@entries, 'nor is it swept with them';
    cmp_ok megabytes( $site->cachedir ), '>', 0.2, 'it has a limit of its own';
};

done_testing;
