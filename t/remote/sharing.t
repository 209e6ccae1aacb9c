#!/usr/bin/env perl

# What one host has computed or stored is a hit on the others, under the same id.

use strict;
use warnings;
use lib 't/lib';

use Test::More;

use Command    qw(cwb_cache encode_again);
use Containers qw(enlarge);
use Hosts      qw(configure hosts remote_counts visit);
use RedisServer;
use Site    qw(rows);
use Visitor qw(visitor);

plan skip_all => $_ for RedisServer::lacking();

my $server = RedisServer->new;
my ( $one, $two ) = hosts( 2, $server->url, 'cachetime = 3 h' );
my $KING = { -query => '"king"' };

subtest 'a query' => sub {
    my $request =
      { -query => '@[] [pos="NN"]', -keyword => 'nearest "the" within left 3 words from match', -sort => 'by word' };
    my $first = visit( $one, $request );
    is $first->{outcome}, 'miss', 'is computed on one host';
    is_deeply visit( $two, $request ),
      { id => $first->{id}, rows => $two->truth( %{$request} ), outcome => 'hit', warnings => [] },
      'and is a hit on the other';
    is_deeply [ map { remote_counts($_) } $one, $two ], [ [ 0, 0 ], [ 1, 0 ] ], 'which counts it';

    $server->connections;
    is visit( $_, $request )->{outcome}, 'hit', 'from then on it is a local hit' for $one, $two;
    ok visitor($two)->cache->retrieve( $first->{id} ), 'also by its id';
    is $server->connections, 0, 'without a connection to the server';

    $request->{-sort} = 'by word desc';
    my ($three) = hosts( 1, $server->url, 'cachetime = 3 h' );
    is_deeply [ @{ visit( $three, $request ) }{qw(outcome rows)} ], [ 're-sort', $two->truth( %{$request} ) ],
      'a third host only sorts the matches again';

    my @keys = grep { !/:lock:/ } $server->command(qw(KEYS *));
    cmp_ok scalar @keys, '>', 2, 'the server has keys';
    is_deeply [ grep { $_ < 2 * 3600 || $_ > 3 * 3600 } map { $server->command( TTL => $_ ) } @keys ], [],
      'and all expire with cachetime';
};

subtest 'requests that differ' => sub {
    visit( $one, $KING );
    is visit( $two, { %{$KING}, -version => 2 } )->{outcome}, 'miss', 'in their version are not the same';

    my %outcome;
    for my $case ( [ $one, 'king' ], [ $two, 'queen' ], [ $two, 'king' ] ) {
        my ( $host, $word ) = @{$case};
        my $visitor = visitor($host);
        $visitor->cqp->exec(qq{define \$royal = "$word"});
        $outcome{$word} = $visitor->outcome( { -query => '[word = $royal]' } );
    }
    is_deeply $outcome{queen}, [ 'miss', $two->truth( -query => '"queen"' ) ], 'nor with another word list';
    is_deeply $outcome{king},  [ 'hit',  $two->truth( %{$KING} ) ],            'but with an equal one they are';
};

subtest 'a stored result' => sub {
    my $store = sub {
        my ( $host, $query, @metadata ) = @_;
        my $visitor = visitor($host);
        $visitor->cqp->exec($_) for 'DEMO', "Mine = $query";
        return $visitor->cache->store( 'DEMO:Mine', @metadata );
    };
    my @ids = map { $store->( $one, qq{"$_"}, 'animals', $_, 'more' ) } qw(elephant the a);
    my ( $cache, $cqp ) = map { ( $_->cache, $_->cqp ) } visitor($two);

    is_deeply [ $cache->get_metadata( $ids[0] ) ], [qw(animals elephant more)], 'has its metadata on the other host';
    ok $cache->retrieve( $ids[0] ), 'is retrieved there by its id';
    is rows( $cqp, $ids[0] ),                             $two->truth( -query => '"elephant"' ), 'with its matches';
    is $cache->retrieve( 'DEMO:Mine', 'animals', 'the' ), $ids[1], 'and by the start of its metadata';
    is_deeply [ $cache->retrieve_matching( 'DEMO:Mine-', qw(-partial animals a other) ) ], [ $ids[2], 2 ],
      "a better partial match wins over this host's own";
    is $cache->retrieve( 'DEMO:Mine', 'plants' ), undef, 'other metadata finds nothing';

    $server->connections;
    is $cache->retrieve( 'DEMO:Mine', 'animals', 'the' ), $ids[1], 'a whole match on this host';
    is $server->connections,                              0,       'needs no server';

    my @plants = map { $store->( $one, '"garden"', 'plants', @{$_} ) } [], ['later'];
    is $cache->retrieve( 'DEMO:Mine', 'plants' ), $plants[1], 'of two matches, the newer one comes';
    $cache->retrieve( $plants[0] );
    is $cache->retrieve( 'DEMO:Mine', 'plants' ), $plants[1], 'also when the older one was copied after it';
};

subtest 'while the corpus is updated host by host' => sub {
    my ( $early, $late ) = hosts( 2, $server->url );
    my $old = visit( $late, $KING );
    encode_again($early);
    my $new = visit( $early, $KING );
    isnt $new->{rows}, $old->{rows}, 'the versions have different matches';
    is_deeply [ @{$new}{qw(outcome rows)} ], [ 'miss', $early->truth( %{$KING} ) ], 'the updated host computes its own';
    is visitor($early)->cache->retrieve( $old->{id} ), undef, 'and does not know the old id';
    is visitor($late)->cache->retrieve( $new->{id} ),  undef, 'nor the other host the new one';
    encode_again($late);
    is_deeply visit( $late, $KING ), { %{$new}, outcome => 'hit' }, 'until it has been updated too';
};

subtest 'another version of CQP' => sub {
    my $request = { -query => '"garden"' };
    my $id      = visit( $one, $request )->{id};
    my $cqp     = $two->cqp;
    $cqp->{beta_version}++;
    is visitor( $two, -cqp => $cqp )->cache->retrieve($id), undef,  'does not know the id';
    is visit( $two, $request, -cqp => $cqp )->{outcome},    'miss', 'and computes its own result';
};

subtest 'an id' => sub {
    my @hosts = map { configure( Site->new ) } 1, 2;
    my @sorts = ( 'by word', 'by word desc' );
    my $ask   = sub {
        my ($query) = @_;
        return map { visit( $hosts[$_], { -query => $query, -sort => $sorts[$_] } )->{id} } 0, 1;
    };
    my $is_unknown = sub {
        my ( $id, $name ) = @_;
        my $cache = visitor( $hosts[1] )->cache;
        is_deeply [ scalar $cache->retrieve($id), $cache->get_metadata($id) ], [undef], $name;
    };

    my @counted = $ask->('[pos="DT"]');
    is $counted[0], $counted[1], 'that was counted without a server names two results';
    configure( $_, 'remote = ' . $server->url ) for @hosts;
    $is_unknown->( $counted[0], 'and so is unknown with one' );
    isnt visit( $hosts[0], { -query => '[pos="DT"]', -sort => $sorts[0] } )->{id}, $counted[0], 'and not handed out';

    my $lost = visit( $hosts[0], { -query => '[pos="IN"]', -sort => $sorts[0] } )->{id};
    $server->command('FLUSHALL');
    isnt visit( $hosts[1], { -query => '[pos="IN"]', -sort => $sorts[1] } )->{id}, $lost,
      'is not given again after a flush';
    $is_unknown->( $lost, 'but is unknown on the other host' );

    $server->stop;
    my @during = $ask->('[pos="JJ"]');
    $server->start;
    isnt $during[0], $during[1], 'is not given twice while the server is down';
    $is_unknown->( $during[0], 'and stays unknown on the other host' );

    configure( $hosts[0] );
    like visit( $hosts[0], { -query => '"was"' } )->{id}, qr/-1\z/, 'is counted again once the line is gone';
};

subtest 'a corpus whose content is not known yet' => sub {
    my @hosts = map { enlarge( $_, 200 ) } hosts( 2, $server->url );
    $server->connections;
    my @visits = map { visit( $_, $KING ) } @hosts;
    is_deeply [ $server->connections, map { $_->{outcome} } @visits ], [ 0, qw(miss miss) ], 'is cached on each host';
    isnt $visits[0]{id}, $visits[1]{id}, 'under ids that differ';

    cwb_cache( 'identify', $_->cachedir, '--registry', $_->registry ) for @hosts;
    is_deeply [ map { visit( $_, { -query => '"queen"' } )->{outcome} } @hosts ], [qw(miss hit)],
      'until it has been read';
};

subtest 'a result of more than 8 MB' => sub {
    my ($host) = hosts( 1, $server->url, 'cachesize = 100' );
    my $visitor = visitor($host);
    $visitor->cqp->exec($_) for 'DEMO', 'Mine = "king"';
    my @ids = map { $visitor->cache->store( 'DEMO:Mine', 'x' x ( $_ * 2**20 ) ) } 7.9, 8;
    is_deeply [ map { $server->command( EXISTS => "cwb-cache:$_" ) } @ids ], [ 1, 0 ], 'is not put on the server';
    ok $visitor->cache->retrieve( $ids[1] ),      'but stays on its host';
    ok visitor($two)->cache->retrieve( $ids[0] ), 'a smaller one arrives whole';
};

done_testing;
