#!/usr/bin/env perl

# Whatever is wrong with the server costs a miss and one warning.

use strict;
use warnings;
use lib 't/lib';

use IO::Socket::UNIX;
use Test::More;

use Child;
use Command qw(cwb_cache);
use Hosts   qw(configure hosts remote_counts visit);
use RedisServer;
use Visitor qw(visitor);
use Waiting qw($PATIENCE);

plan skip_all => $_ for RedisServer::lacking();

my $KING  = { -query => '"king"' };
my $asked = 0;

sub new_request { return { %{$KING}, -version => ++$asked } }

# Three misses, each in a new process. Returns the warnings.
sub costs_one_warning {
    my ( $host, $cause ) = @_;
    my $ask = sub {
        my ($request) = @_;
        return scalar Child->run( sub { visit( $host, $request ) } );
    };
    my @visits = map { $ask->( new_request() ) } 1 .. 3;
    is_deeply [ map { $_->{rows} } @visits ], [ ( $host->truth( %{$KING} ) ) x 3 ], 'requests get their results';
    is_deeply [ map { scalar @{ $_->{warnings} } } @visits ], [ 1, 0, 0 ],          'and the first a warning';
    like $visits[0]{warnings}[0], qr/not shared with other hosts through redis\S+: .*$cause/, 'with the cause';
    return $visits[0]{warnings}[0];
}

sub is_shared {
    my ( $from, $to ) = @_;
    my $request = new_request();
    visit( $from, $request );
    return visit( $to, $request )->{outcome} eq 'hit';
}

subtest 'a server that is down' => sub {
    my $server = RedisServer->new( tcp => 1 );
    my ( $one, $two ) = hosts( 2, $server->url );
    $server->stop;
    costs_one_warning( $one, 'Connection refused' );
    is_deeply remote_counts($one), [ 0, 3 ], 'each failure is counted';
    $server->start;
    utime 0, time - 31, $one->cachedir . '/remote/failed';
    ok is_shared( $one, $two ), 'it is used as soon as it is back';
    $server->stop;
    costs_one_warning( $one, 'Connection refused' );
};

subtest 'a server that is frozen' => sub {
    my $server = RedisServer->new;
    my ( $one, $two ) = hosts( 2, $server->url );
    configure( $one, 'remote = ' . $server->url('default') );
    $server->freeze;
    costs_one_warning( $one, 'does not answer in time' );
    is_deeply remote_counts($one), [ 0, 1 ], 'only the first has waited for it';

    my $end_pause = sub { utime 0, time - 31, $one->cachedir . '/remote/slow' or die "there is no pause: $!" };
    $end_pause->();
    is_deeply [ map { @{ visit( $one, new_request() )->{warnings} } } 1, 2 ], [], 'half a minute later';
    is_deeply remote_counts($one), [ 0, 2 ],                                      'one request tries again, in silence';

    $server->thaw;
    configure( $one, 'remote = ' . $server->url );
    ok !is_shared( $one, $two ), 'the pause goes on';
    $end_pause->();
    ok is_shared( $one, $two ) && is_shared( $one, $two ), 'and after it the server is used again';
};

subtest 'a server that is full' => sub {
    my $server = RedisServer->new;
    my ( $one, $two ) = hosts( 2, $server->url );
    visit( $one, $KING );
    $server->command(qw(CONFIG SET maxmemory 1));
    costs_one_warning( $two, 'OOM' );
    is visit( $two, $KING )->{outcome}, 'hit', 'what it has is still used';

    my $warnings_with = sub {
        $server->command( qw(CONFIG SET maxmemory), shift );
        utime undef, undef, $two->cachedir . '/remote/failed';
        return @{ visit( $two, new_request() )->{warnings} };
    };
    is_deeply [ map { $warnings_with->($_) } 0, 1 ], [], 'taking one result and refusing the next is no new failure';
};

subtest 'a server that is flushed, or closes idle connections' => sub {
    my $server = RedisServer->new;
    my ( $one, $two ) = hosts( 2, $server->url );
    visit( $one, $KING );
    $server->command('FLUSHALL');
    my $visitor = visitor($two);
    $visitor->cqp->once( before => qr/"king"/, sub { $server->command(qw(CLIENT KILL TYPE normal)) } );
    is_deeply $visitor->outcome($KING), [ 'miss', $two->truth( %{$KING} ) ], 'costs a miss';
    is visit( hosts( 1, $server->url ), $KING )->{outcome}, 'hit', 'whose result is shared again';
};

subtest 'something else at that address' => sub {
    my ($host) = hosts( 1, 'off' );
    my $path   = $host->root . '/socket';
    my $socket = IO::Socket::UNIX->new( Local => $path, Listen => 5 ) or die "can't listen: $!";
    my $serve  = sub {
        while ( my $client = $socket->accept ) {
            print {$client} "HTTP/1.0 400 Bad Request\r\n\r\n";
            1 while <$client>;
        }
    };
    my $listener = Child->start( $serve, share_cqp => 1 );
    configure( $host, "remote = redis+unix://$path?timeout=$PATIENCE" );
    costs_one_warning( $host, 'does not answer like a Redis server' );
};

subtest 'what comes back damaged' => sub {
    my $server = RedisServer->new;
    my ($one)  = hosts( 1, $server->url );
    my $other  = $server->command( GET => 'cwb-cache:' . visit( $one, { -query => '"queen"' } )->{id} );
    my %damage = (
        'a changed position' => sub { substr $_, -16, 1, ~substr $_, -16, 1 },
        'a lost end'         => sub { substr $_, -4,  4, q{} },
        "another id's entry" => sub { $_ = $other },
    );
    for my $name ( sort keys %damage ) {
        my ( $request, $two ) = ( new_request(), hosts( 1, $server->url ) );
        my $key = 'cwb-cache:' . visit( $one, $request )->{id};
        $damage{$name}->() for my $bytes = $server->command( GET => $key );
        $server->command( SET => $key, $bytes );
        my $visit = visit( $two, $request );
        is_deeply [ @{$visit}{qw(outcome rows)} ], [ 'miss', $two->truth( %{$KING} ) ], "$name is a miss";
        like "@{ $visit->{warnings} }", qr/\A[^\n]*is damaged[^\n]*\n\z/, 'with one warning';
        is $server->command( EXISTS => $key ), 0, 'and is removed';
    }

    my $wrong = visit( $one, { -query => '"a"' } )->{id};
    visit( $one, $KING );
    $server->command( SET => $_, $wrong ) for map { $server->command( KEYS => "*:$_:*" ) } qw(exact lines);
    is visit( hosts( 1, $server->url ), $KING )->{rows}, $one->truth( %{$KING} ),
      'a key that leads to another entry is passed over';
};

subtest 'a password' => sub {
    my $server = RedisServer->new( tcp => 1, password => 'Se#cr;et//@1' );
    my $place  = '127.0.0.1:' . $server->port . "/2?timeout=$PATIENCE";
    my ($one)  = hosts( 1, "redis://:Se#cr;et//\@1\@$place  # as it is" );
    my ($two)  = hosts( 1, "redis://default:Se%23cr%3Bet%2F%2F%401\@" . $place =~ s/127.0.0.1/localhost/r );
    ok is_shared( $one, $two ), 'may hold any character';
    like scalar $server->command(qw(INFO keyspace)), qr/\A# Keyspace\s+db2:\S+\s+\z/, 'the database is the one named';

    # This server's complaint quotes the command.
    my $quoting = RedisServer->new( options => [ qw(--rename-command AUTH), q{} ] );
    for my $url ( "redis://:Secret2\@$place", $quoting->url . '&pass=Secret2' ) {
        configure( $one, "remote = $url" );
        unlink $one->cachedir . '/remote/failed';
        my @messages = costs_one_warning( $one, 'refuses the user name or password' );
        push @messages, map { @{ cwb_cache( $_, $one->cachedir ) }{qw(out err)} } qw(check stats clear);
        unlike "@messages", qr/secret/i, 'and no message has the password';
    }
    for my $line ( 'requirepass Secret', 'auth = Secret', 'remote = redis+unix:///r.sock&pass=Secret' ) {
        my $run = cwb_cache( 'stats', configure( $one, $line )->cachedir );
        like "@{$run}{qw(out err)}", qr/\A(?!.*secret).*CONFIG/si, 'nor that about a mistyped line';
    }
};

done_testing;
