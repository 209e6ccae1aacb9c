#!/usr/bin/env perl

# How many matches a query without -cut has, and that cwb-cache init leaves that as it is.

use strict;
use warnings;
use lib 't/lib';

use File::Path qw(remove_tree);
use Test::More;

use Command qw(cwb_cache json_of);
use Files   qw(file_cache);
use Site    qw(slurp spew);
use Trouble qw(error_from lose_catalogue);

my $site = Site->new;
my ( $dir, $cqp ) = ( $site->cachedir, $site->cqp );

sub start_anew {
    my ($config) = @_;
    remove_tree($dir);
    mkdir $dir;
    return spew( "$dir/CONFIG", $config );
}

sub cut_with {
    my ( $options, @arguments ) = @_;
    my $cache = $site->cache( -cqp => $cqp, @{ $options // [] } );
    my $id    = $cache->query( -corpus => 'DEMO', -query => '[]', @arguments );
    return ( $cache->get_metadata($id) )[0] =~ s/.* cut //r;
}

sub cut_after_init {
    my $run = cwb_cache( 'init', $dir, '--owner', $> );
    die $run->{err} if $run->{status};
    return ( slurp("$dir/CONFIG") =~ /^cut = (.*)/mg );
}

subtest 'the cut comes from the call, from new, from CONFIG, or from the size' => sub {
    start_anew("cut = 3\ncachesize = 10\n");
    is_deeply [ cut_with( [ -cut => 4 ], -cut => 5 ), cut_with( [ -cut => 4 ] ), cut_with( [ -cachesize => 20 ] ) ],
      [ 5, 4, 3 ], 'in that order';
    my $cache = $site->cache( -cqp => $cqp );
    is_deeply [ $cqp->exec( 'size ' . $cache->query( -corpus => 'DEMO', -query => '[]' ) ) ], [3], 'and is applied';
    is_deeply [ map { cut_with( [ -cut => $_ ] ) } 0, 'off', undef ], [ 0, 0, 3 ],
      '0 and off are none; undef is not set';
    start_anew("cachesize = 10\n");
    is cut_with(), 163_840, q{without it, the original's rule holds};
    like error_from( sub { cut_with( [ -cut => $_ ] ) } ), qr/argument -cut = .*whole number/, "$_ is refused"
      for '50,000', '50.000', '-1', '5 MB';
};

subtest 'a value of the file cache that was cut off at the default' => sub {
    my @sizes;
    start_anew(q{});
    for my $config ( 'cut = 3', "cut = 3\ncachesize = 9", 'cut = 4' ) {
        spew( "$dir/CONFIG", $config );
        my ( $cache, $has_run ) = ( $site->cache( -cqp => $cqp, -cachesize => 7 ), 0 );
        my $size =
          file_cache($dir)
          ->compute( size =>
              sub { $has_run = 1; ( $cqp->exec( 'size ' . $cache->query( -corpus => 'DEMO', -query => '[]' ) ) )[0] } );
        push @sizes, [ $size, $has_run ];
    }
    is_deeply \@sizes, [ [ 3, 1 ], [ 3, 0 ], [ 4, 1 ] ], 'is computed again when the cut changes, and only then';
};

subtest 'init writes the cut that was in force' => sub {
    remove_tree($dir);
    is_deeply [ cut_after_init(), cut_with() ], [ 81_920, 81_920 ], 'for a new cache';

    start_anew("cachesize = 100\n");
    is_deeply [ cut_after_init() ], [1_638_400], 'with a size in CONFIG';

    start_anew("cut = off\n");
    is_deeply [ cut_after_init() ], ['off'], 'with a cut in CONFIG';

    start_anew(q{});
    cut_with( [ -cachesize => 50 ] );
    is_deeply [ cut_after_init() ], [819_200], 'where the scripts pass a size';

    start_anew(q{});
    cut_with( [ -cachesize => 50 ] );
    cut_with( [], -cut => 10 );
    is_deeply [ cut_after_init() ], [819_200], 'where only some of them do';

    # Without a catalogue, the files are those that the original leaves.
    start_anew(q{});
    cut_with( [ -cachesize => 20 ] );
    cut_with( [], -cut => 1_000_000 );
    lose_catalogue($dir);
    is_deeply [ cut_after_init() ], [327_680], 'where they passed one to the original';
};

subtest 'check' => sub {
    my $advice_with = sub {
        start_anew(shift);
        cut_with();
        return join q{ },
          map { $_->{topic} =~ /cut/ ? $_->{text} : () } @{ json_of( 'check', $dir, '--advice' )->{advice} };
    };
    like $advice_with->('cachesize = 2 GB'), qr/33554432 matches.*lower cut in CONFIG/,
      'warns of a cut in the millions';
    is $advice_with->("cachesize = 2 GB\ncut = 5"), q{}, 'and leaves a chosen one alone';
};

done_testing;
