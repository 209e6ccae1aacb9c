#!/usr/bin/env perl

# An id never comes to name a different result.

use strict;
use warnings;
use lib 't/lib';

use File::Path qw(remove_tree);
use Test::More;

use Child;
use Command qw(cwb_cache encode_again);
use Site    qw(load_original rows spew);
use Trouble qw(lose_catalogue warnings_from);
use Visitor qw(visitor);

my $site = Site->new;
my $dir  = $site->cachedir;
my $cqp  = $site->cqp;

# These share the part of an id before the number.
my @ORDERS = map { +{ -query => '"the" []', -sort => $_ } } q{}, map { ( "by $_", "by $_ desc" ) } qw(word pos lemma);

sub id_of {
    my ($request) = @_;
    return visitor( $site, -cqp => $cqp )->id($request);
}

sub number_of {
    my ($id) = @_;
    return $id =~ s/.*-//r;
}

subtest 'until something is evicted, each name counts from 1' => sub {
    is_deeply [ map { number_of( id_of($_) ) } @ORDERS[ 0, 1, 2, 0 ], { -query => '"king"' } ], [ 1, 2, 3, 1, 1 ],
      'query';
    $cqp->exec('Mine = "queen"');
    is_deeply [ map { $site->cache( -cqp => $cqp )->store( 'DEMO:Mine', $_ ) } 1, 2 ], [qw(DEMO:Mine-1 DEMO:Mine-2)],
      'store';
    $site->cache->sweep_cache('-force');
    is number_of( id_of( { -query => '"garden"' } ) ), 1, 'after a sweep that finds nothing to remove';
    lose_catalogue($dir);
    is number_of( id_of( $ORDERS[3] ) ), 4, 'after the catalogue is lost, for a name in use';
};

sub files_of {
    my @ids = @_;
    return map { ( "$dir/index/$_", "$dir/data/$_" ) } @ids;
}

# Each gets rid of the entries with these ids.
my %LOSSES = (
    'evicted' => sub { visitor( $site, -cachesize => 0.02 )->flood(16) },
    'expired' => sub { utime 1000, 1000, files_of(@_); $site->cache->sweep_cache('-force') },
    'damaged' => sub { truncate "$dir/data/$_", 10 for @_; $site->cache->retrieve($_) for @_ },
    'stale'   => sub {
        encode_again($site);
        $cqp = $site->cqp;
        cwb_cache( qw(check --repair), $dir );
    },
    'removed by hand'          => sub { unlink files_of(@_) },
    'removed with index, data' => sub { remove_tree( "$dir/index", "$dir/data" ) },
);

my %AFTERWARDS = (
    'nothing else'                                 => sub { },
    'the catalogue is lost'                        => sub { lose_catalogue($dir) },
    'the catalogue is garbled'                     => sub { spew( "$dir/catalogue.sqlite", 'junk' x 1000 ) },
    'highest-id is lost'                           => sub { unlink "$dir/highest-id" or die "no highest-id: $!" },
    'highest-id is garbled'                        => sub { spew( "$dir/highest-id", 'junk' ) },
    'highest-id is garbled and the catalogue lost' => sub { spew( "$dir/highest-id", 'junk' ); lose_catalogue($dir) },
);

for my $loss ( sort keys %LOSSES ) {
    subtest "the ids of entries that were $loss are not issued again" => sub {
        for my $then ( sort keys %AFTERWARDS ) {
            remove_tree($dir);
            my @old = map { id_of($_) } @ORDERS[ 0 .. 2 ];
            $LOSSES{$loss}->(@old);
            my @still_there = grep { -e } files_of(@old);
            $AFTERWARDS{$then}->();
            id_of($_) for @ORDERS[ 3 .. 6 ];
            is_deeply [ @still_there, map { $site->cache( -cqp => $cqp )->retrieve($_) } @old ], [ (undef) x 3 ], $then;
        }
    };
}

subtest 'nor is the id of a process that was killed as soon as it had it' => sub {
    remove_tree($dir);
    my $child =
      Child->start( sub { my $visitor = visitor($site); $_[0]->tell( $visitor->id( $ORDERS[0] ) ); $_[0]->hear } );
    my $old = $child->hear;
    $child->kill;
    unlink files_of($old);
    lose_catalogue($dir);
    isnt id_of( $ORDERS[1] ), $old, 'even if the entry and the catalogue are lost';
};

subtest 'nor is the id of an entry that the original has stored or swept' => sub {
    plan skip_all => 'CWB_CACHE_ORIGINAL does not name the original module' if !load_original();
    remove_tree($dir);
    my $original = CWB::Web::Cache::Original->new( -cqp => $site->cqp, -cachedir => $dir );
    my $theirs   = $original->query( -corpus => 'DEMO', %{ $ORDERS[0] } );
    $LOSSES{evicted}->();
    my $ours = id_of( $ORDERS[1] );
    isnt $ours, $theirs, 'after we evict theirs';
    utime 1000, 1000, files_of($ours);
    $original->sweep_cache('-force');
    ok !-e "$dir/index/$ours", 'it sweeps ours';
    isnt id_of( $ORDERS[2] ), $ours, 'after that';
};

subtest 'results that are too large to store' => sub {
    remove_tree($dir);
    my $visitor  = visitor( $site, -cachesize => 0.004 );
    my @requests = map { +{ -query => '[]', -sort => $_, -cut => 0 } } q{}, 'by word', 'by pos';
    my ( undef, @ids ) = warnings_from(
        sub {
            map { $visitor->id($_) } @requests;
        }
    );
    ok eq_array( [ map { rows( $visitor->cqp, $_ ) } @ids ], [ map { $site->truth( %{$_} ) } @requests ] ),
      'have an id each';
    is $site->cache->retrieve( $ids[0] ), undef, 'that finds nothing in another process';
};

subtest 'through 400 random requests, with eviction and lost catalogues' => sub {
    remove_tree($dir);
    srand 8;
    my ( %order_of, @reused );
    for my $round ( 1 .. 20 ) {
        for my $order ( map { int rand @ORDERS } 1 .. 20 ) {
            my $id = visitor( $site, -cqp => $cqp, -cachesize => 0.02 )->id( { %{ $ORDERS[$order] }, -cut => 100 } );
            push @reused, $id if ( $order_of{$id} //= $order ) != $order;
        }
        lose_catalogue($dir) if $round % 3 == 0;
    }
    cmp_ok scalar keys %order_of, '>', 5 * @ORDERS, 'entries come and go';
    is "@reused", q{}, 'each id names one result';
};

done_testing;
