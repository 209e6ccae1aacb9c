#!/usr/bin/env perl

# cwb-cache check, stats and clear with a server, and what stays on each host.

use strict;
use warnings;
use lib 't/lib';

use Test::More;

use Command qw(changes_nothing column cwb_cache json_of two_corpora);
use Files   qw(file_cache);
use Hosts   qw(configure visit);
use RedisServer;

plan skip_all => $_ for RedisServer::lacking();

my $server = RedisServer->new;
my ( $one, $two ) = map { configure( two_corpora(), 'remote = ' . $server->url ) } 1, 2;
my $dir     = $one->cachedir;
my $ADDRESS = 'redis+unix://' . $server->path . '?db=0';
my ( $KING, $CAT ) = ( { -query => '"king"' }, { -query => '"cat"', -corpus => 'OTHER' } );

sub outcomes {
    my ($host) = @_;
    return [ map { visit( $host, $_ )->{outcome} } $KING, $CAT ];
}

subtest check => sub {
    like cwb_cache( 'check', $dir )->{out}, qr/\AOK: .*; \Q$ADDRESS\E answers/, 'says that the server answers';
    my $finds = sub {
        my ( $cause, $name ) = @_;
        my $report = json_of( 'check', $dir );
        is_deeply [ $report->{status}, column( name => $report->{findings} ) ], [ 'WARNING', [$ADDRESS] ], $name;
        like $report->{findings}[0]{detail}, $cause, 'with the cause';
    };
    $server->command(qw(CONFIG SET maxmemory 1));
    $finds->( qr/OOM/, 'or that it is full' );
    $server->stop;
    changes_nothing( $dir, sub { $finds->( qr/refused/, 'or down' ) }, 'and changes nothing' );
    $server->start;
};

subtest stats => sub {
    outcomes($_) for $two, $one;
    like cwb_cache( 'stats', $dir )->{out}, qr/^remote:\nserver +hits +failures\n\Q$ADDRESS\E +2 +0$/m, 'has a table';
    like cwb_cache( 'stats', $dir, '--prometheus' )->{out}, qr/^cwb_cache_remote_hits_total\{dir="[^"]+"\} 2$/m,
      'and metrics';
    is json_of( 'check', $dir )->{status}, 'OK', 'the entries from the other host are sound';
};

subtest clear => sub {
    $server->command( SET => 'unrelated', 1 );
    cwb_cache( 'clear', $dir, '--dry-run' );
    is $server->command( EXISTS => 'cwb-cache:' . visit( $one, $KING )->{id} ), 1, 'a dry run leaves the server alone';

    is cwb_cache( 'clear', $dir, '--corpus', 'DEMO' )->{status}, 0, 'for one corpus';
    is_deeply [ map { 0 + !!$server->command( KEYS => "cwb-cache:$_:*" ) } qw(DEMO OTHER) ], [ 0, 1 ],
      'it leaves the others on the server';
    is_deeply outcomes($one), [qw(miss hit)], 'and its results do not come back';

    like cwb_cache( 'clear', $dir )->{out}, qr/^remote: removed the results on \Q$ADDRESS/m, 'for all';
    is_deeply [ $server->command(qw(KEYS *)) ], ['unrelated'],   "only other programs' keys stay";
    is_deeply outcomes($two),                   [qw(hit hit)],   'another host keeps its copies';
    is_deeply outcomes($one),                   [qw(miss miss)], 'and does not hand them back';
};

subtest 'clear while the server is out of reach' => sub {
    rename $server->path, $server->path . '.away' or die "can't move the socket: $!";
    my $run = cwb_cache( 'clear', $dir );
    rename $server->path . '.away', $server->path or die "can't move the socket: $!";
    is $run->{status}, 1, 'ends with a warning';
    like $run->{out}, qr/can't clear \Q$ADDRESS\E: No such file/, 'that names the cause';
    is_deeply outcomes($one), [qw(miss miss)], 'the results do not come back all the same';
    is visit( $_, { -query => '"queen"' } )->{outcome}, $_ == $one ? 'hit' : 'miss', 'new ones are shared'
      for $two, $one;
};

subtest 'clear, and then a server that goes back to its snapshot' => sub {
    $server->command('SAVE');
    cwb_cache( 'clear', $dir, '--corpus', 'DEMO' );
    $server->stop;
    $server->start;
    ok $server->command( KEYS => 'cwb-cache:DEMO:*' ), 'the server has the results again';
    is visit( $one, $KING )->{outcome}, 'miss', 'but they do not come back';
};

subtest 'what another host makes from a cleared result' => sub {
    my $request = { -query => '"garden"' };
    visit( $two, $request );
    cwb_cache( 'clear', $dir );
    my @derived = map { +{ %{$request}, @{$_} } } [ -sort => 'by word' ], [ -sort => 'by pos' ], [ -subquery => '[]' ];
    my @ids     = map { visit( $two, $_ )->{id} } @derived;
    is $server->command( EXISTS => map { "cwb-cache:$_" } @ids ), 3, 'is on the server';
    is_deeply [ map { visit( $one, $_ )->{outcome} } @derived ], [qw(miss re-sort miss)], 'but does not come back';
};

subtest 'values' => sub {
    $server->connections;
    my @caches = map { file_cache( $_->cachedir ) } $one, $two;
    $caches[0]->set( cast => 'actors', -tags => ['films'] );
    is $caches[1]->get('cast'), undef, 'stay on their host';
    $caches[1]->set( cast => 'actors', -tags => ['films'] );
    cwb_cache( 'invalidate', $dir, '--tag', 'films' );
    is_deeply [ map { scalar $_->get('cast') } @caches ], [ undef, 'actors' ], 'and so does an invalidation';
    is $server->connections, 0, 'the server hears nothing of them';
};

done_testing;
