#!/usr/bin/env perl

# Several hosts behind one Redis server on loopback. Each request is a whole process, with its CQP.

use 5.014;
use warnings;

use lib        qw(t/lib bench/lib);
use Bench      qw(duration median_times perl_process report table target);
use File::Path qw(make_path);
use File::Temp qw(tempdir);
use List::Util qw(sum0);
use RedisServer;

die "This benchmark $_.\n" for RedisServer::lacking();

my ( $ROUNDS, $STREAM ) = @ARGV ? @ARGV : ( 101, 600 );
my $ROOT   = tempdir( CLEANUP => 1 );
my $server = RedisServer->new( tcp => 1 );

my $SCRIPT = <<'PERL';
use CWB::Web::Cache;
my ( $registry, $dir, $query, $sort ) = @ARGV;
my $cache = CWB::Web::Cache->new( -cqp => CWB::CQP->new("-r $registry"), -cachedir => $dir );
$cache->query( -corpus => 'KJV', -query => $query, -sort => $sort );
print "@{ $cache->last_query }{qw(outcome seconds)}";
PERL

my $ENCODE = 'use lib qw(t/lib bench/lib); use Bible; print join " ", Bible::encode(@ARGV)';
my @words;
@words = split q{ }, perl_process( $ENCODE, "$ROOT/registry$_", "$ROOT/kjv$_" )->() for 0 .. 2;

# A new cache on one of the three copies of the corpus, as the first arguments of $SCRIPT.
sub host {
    my ( $copy, $url ) = @_;
    my @host = ( "$ROOT/registry$copy", tempdir( DIR => $ROOT ) );
    make_path( map { "$host[1]/$_" } qw(index data) );
    open my $config, '>', "$host[1]/CONFIG" or die "can't write CONFIG: $!\n";
    print {$config} "cachesize = 1 GB\ndatadir = private\n", $url ? "remote = $url\n" : ();
    close $config or die "can't write CONFIG: $!\n";
    perl_process( 'exec @ARGV', 'blib/bin/cwb-cache', 'identify', $host[1], 'KJV', '--registry', $host[0] )->();
    return \@host;
}

# Returns the seconds that the call of `query` took.
sub ask {
    my ( $host, $word, $expected ) = @_;
    my ( $outcome, $seconds ) = split q{ }, perl_process( $SCRIPT, @{$host}, qq{"$word"}, q{} )->();
    die "\"$word\" was a $outcome, not a $expected\n" if $outcome ne $expected;
    return $seconds;
}

sub hits {
    my $url = $server->url('default');
    my ( $first, $other, $alone ) = ( host( 0, $url ), host( 1, $url ), host(2) );
    for my $host ( $first, $alone ) { ask( $host, $_, 'miss' ) for @words[ 0 .. $ROUNDS ] }
    ask( $other, $words[0], 'hit' );

    my %round;
    my $next = sub {
        my ($host) = @_;
        return [ 1, sub { ask( $host, $words[ ++$round{$host} ], 'hit' ) } ];
    };
    my %time = median_times( $ROUNDS, remote => $next->($other), local => $next->($first), plain => $next->($alone) );
    table(
        'A hit',
        [ 'without `remote`', 'local', 'from another host' ],
        [ map { duration( $time{$_} ) } qw(plain local remote) ]
    );
    target(
        'a first request that hits on the remote, against a local hit',
        $time{remote} / $time{local},
        'at most', 1.25
    );
    target( 'a local hit with `remote`, against one without', $time{local} / $time{plain}, 'at most', 1.05 );

    $server->freeze;
    my $usual = ask( $alone, $words[-1], 'miss' );
    my @late  = map { ask( $first, $_, 'miss' ) } @words[ -1, -2 ];
    $server->thaw;
    table(
        'The call of `query` on a miss',
        [ 'without `remote`', 'first on a frozen server', 'next' ],
        [ map { duration($_) } $usual, @late ]
    );
    return;
}

# How many of the requests run their query, when they come three at a time and go to the hosts in turn.
sub computed {
    my ( $requests, @hosts ) = @_;
    my ( $turn, @outputs );
    for my $three ( 0 .. $#{$requests} / 3 ) {
        my @running;
        for my $request ( grep { defined } @{$requests}[ 3 * $three .. 3 * $three + 2 ] ) {
            my @command = ( $^X, '-Iblib/arch', '-e', $SCRIPT, @{ $hosts[ $turn++ % @hosts ] }, @{$request} );
            open $running[@running], q{-|}, @command or die "can't run perl: $!\n";
        }
        push @outputs, map { readline($_) // die "a request has failed\n" } @running;
    }
    return sum0 map { /\Amiss/ ? 1 : 0 } @outputs;
}

sub stream {
    srand 1;
    my @sorts    = ( (q{}) x 3, 'by word on match[-1]', 'by word on matchend[1]' );
    my @requests = map { [ qq{[] "$words[ 200 * rand()**3 ]"}, $sorts[ rand @sorts ] ] } 1 .. $STREAM;
    my $url      = $server->url('default');
    my $single   = computed( \@requests, host(0) );
    my $apart    = computed( \@requests, map { host($_) } 0 .. 2 );
    my $sharing  = computed( \@requests, map { host( $_, $url ) } 0 .. 2 );
    table(
        "Queries run for $STREAM requests",
        [ 'one host', 'three hosts', 'three with `remote`' ],
        [ $single,    $apart,        $sharing ]
    );
    target( 'queries run by three hosts, against one host', $sharing / $single, 'at most', 1.1 );
    return;
}

hits();
stream();
report('Targets for several hosts');
