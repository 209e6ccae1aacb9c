#!/usr/bin/perl -T

# Every method works under perl -T, with arguments as tainted as those from a web form.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Entries      qw(named set_idle_time);
use Scalar::Util qw(tainted);
use Site         qw(rows spew);
use Waiting      qw($PATIENCE);

alarm $PATIENCE;

sub from_form {
    my (@values) = @_;
    return map { $_ . substr $^X, 0, 0 } @values;
}

ok tainted( ( from_form('x') )[0] ), 'the arguments are tainted';

my $site = Site->new;
mkdir $site->cachedir or die "can't create the cache directory: $!";
spew( $site->cachedir . '/CONFIG', "cachetime = 2\n" );
my $cache = $site->cache( from_form( -cachedir => $site->cachedir, -cachesize => 5 ) );
my $cqp   = $cache->{cqp};
is $cache->{expire}, 2, 'new reads CONFIG';
ok $cache->make_dirs, 'make_dirs';

my %request = (
    -corpus   => 'DEMO',
    -query    => '"king" expand to s',
    -subquery => '[pos="NN"]',
    -keyword  => 'nearest [pos="DT"] within left 2 words from match',
    -cut      => 1000,
);
for my $case ( [ miss => 'by word' ], [ hit => 'by word' ], [ 're-sort' => 'by word desc' ] ) {
    my ( $name, $sort ) = @{$case};
    my $id = $cache->query( from_form( %request, -sort => $sort ) );
    is rows( $cqp, $id ), $site->truth( %request, -sort => $sort ), "query: a $name";
}
is scalar $cache->index_files( from_form('PQ') ), 2, 'index_files';

my $id = $cache->store( from_form( named( $cache, 'Two', '"king" cut 2' ), 'a line' ) );
is $id,                                                            'DEMO:Two-1', 'store';
is $cache->retrieve( from_form($id) ),                             2,            'retrieve';
is $cache->retrieve_matching( from_form( 'DEMO:Two', 'a line' ) ), $id,          'retrieve_matching';
is_deeply [ $cache->get_metadata( from_form($id) ) ], ['a line'], 'get_metadata';

like eval { $cache->query( from_form( %request, -query => '[word=' ) ) } // $@, qr/\AError: CQP failed/,
  "an error is CQP's, and no failed taint check";

set_idle_time( $site, 3 * 3600, $site->files );
$cache->sweep_cache( from_form('-force') );
is_deeply [ $site->files, $site->files('data') ], [], 'sweep_cache deletes files';

done_testing;
