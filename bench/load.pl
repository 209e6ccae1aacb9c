#!/usr/bin/env perl

# A CGI site under overload: eight visitors page through cached results, while four others send
# runaway queries and reload. Argument: the seconds for each of the five runs.

use 5.014;
use warnings;

use lib     qw(t/lib bench/lib);
use Backend qw(backend slurp spew);
use Bench   qw(duration percentile perl_process report seconds_for table target);
use CgiServer;
use Child;
use File::Temp qw(tempdir);
use HTTP::Tiny;
use List::Util  qw(max);
use POSIX       ();
use Time::HiRes qw(sleep time);

die "The benchmark needs the real CWB, and Linux's /proc.\n" if backend() ne 'real' || !-e '/proc/self/stat';
die "Set CWB_CACHE_ORIGINAL: see docs/development.md.\n"     if !$ENV{CWB_CACHE_ORIGINAL};

my $SECONDS = shift // 22;
my %LIMIT   = ( timeout => 2, maxqueries => 1, locktimeout => 2 );
my ( $READERS, $RUNAWAYS, $RELOADS ) = ( 8, 4, 2 );

# A reader waits between two pages. The others reload at any time, before the time limit or after it.
my ( $MEAN_PAUSE, $MEAN_PATIENCE ) = ( 0.6, 2.5 );

# A CQP has long since started, and so is computing, once it has used this many seconds.
my $START_UP = 0.05;

# A CQP counts as left if it is still there this many seconds after the last visitor.
my $AFTERWARDS = 10;

my $ROOT  = tempdir( CLEANUP => 1 );
my $LOG   = "$ROOT/runaways";
my @WORDS = split q{ },
  perl_process( 'use lib qw(t/lib bench/lib); use Bible; print join " ", Bible::encode(@ARGV)',
    "$ROOT/registry", "$ROOT/kjv" )->();
my @POPULAR = splice @WORDS, 0, 8;

local @SIG{qw(INT TERM)} = ( sub { exit 1 } ) x 2;
END { kill KILL => keys %{ runaway_cqps() } if $LOG }

# This run's runaway CQPs that still exist, each with whether it is computing.
sub runaway_cqps {
    my %is_computing;
    for my $pid ( -e $LOG ? split q{ }, slurp($LOG) : () ) {
        my ( $command, $stat ) = eval { ( slurp("/proc/$pid/cmdline"), slurp("/proc/$pid/stat") ) };
        next if !$stat || index( $command // q{}, $ROOT ) < 0;
        my ( $state, $user, $system ) = ( split q{ }, $stat =~ s/.*[)]//sr )[ 0, 11, 12 ];
        $is_computing{$pid} = $state eq 'R' && $user + $system >= $START_UP * POSIX::sysconf(POSIX::_SC_CLK_TCK);
    }
    return \%is_computing;
}

# The page, or undef if the visitor runs out of patience and hangs up.
sub visit {
    my ( $url, $patience ) = @_;
    my $reply = HTTP::Tiny->new( timeout => $patience, proxy => undef, http_proxy => undef )->get($url);
    return $reply->{success} ? $reply->{content} : undef;
}

# Returns the time that each page took.
sub read_pages {
    my ( $server, $end, $pages ) = @_;
    my @times;
    while ( sleep( 2 * $MEAN_PAUSE * rand ) >= 0 && time < $end ) {
        my ( $word, $page ) = $POPULAR[ rand @POPULAR ];
        push @times, seconds_for( sub { $page = visit( $server->url . "?cached=$word", 60 ) } );
        die "a wrong page for $word: ", $page // 'none', "\n" if ( $page // q{} ) ne $pages->{$word};
    }
    return @times;
}

# Returns what came of each request.
sub run_away {
    my ( $server, $end, $number ) = @_;
    my @outcomes;
    while ( time < $end ) {
        my $word     = $WORDS[ $number + $RUNAWAYS * int @outcomes / ( 1 + $RELOADS ) ];
        my $patience = $MEAN_PATIENCE * ( 0.4 + 1.2 * rand );
        my $reload   = time + $patience;
        my $page     = visit( $server->url . "?runaway=$word", $patience );
        push @outcomes,
          !defined $page ? 'killed' : $page =~ /(timed out|busy)/ ? $1 : die "a runaway query gave this page: $page\n";
        sleep max( 0, $reload - time );
    }
    return @outcomes;
}

sub run_site {
    my ( $class, $config, $runaways ) = @_;
    my $cachedir = tempdir( DIR => $ROOT );
    spew( "$cachedir/CONFIG", map { "$_ = $config->{$_}\n" } keys %{$config} ) if %{$config};
    my $server = CgiServer->start( $^X, '-Iblib/arch', 'bench/load.cgi', $class, $cachedir, "$ROOT/registry", $LOG );
    my %page   = map { $_ => visit( $server->url . "?cached=$_", 60 ) } @POPULAR;
    ( $page{$_} // q{} ) =~ /<$_>/ or die "the site does not find $_\n" for @POPULAR;

    my $end   = time + $SECONDS;
    my $start = sub {
        my ( $seed, $code, $argument ) = @_;
        return Child->start( sub { srand $seed; $code->( $server, $end, $argument ) } );
    };
    my @readers = map { $start->( $_,       \&read_pages, \%page ) } 1 .. $READERS;
    my @others  = map { $start->( 100 + $_, \&run_away,   $_ ) } 1 .. $runaways;

    my %run = ( at_once => 0 );
    while ( time < $end ) {
        $run{at_once} = max( $run{at_once}, scalar grep { $_ } values %{ runaway_cqps() } );
        sleep 0.1;
    }
    $run{times} = [ map { $_->result } @readers ];
    $run{outcomes}{$_}++ for map { $_->result } @others;

    my $last_call = time + $AFTERWARDS;
    sleep 0.1 while %{ runaway_cqps() } && time < $last_call;
    $run{left} = kill KILL => keys %{ runaway_cqps() };
    unlink $LOG;
    return \%run;
}

my @SITES = (
    [ 'original, idle',       'CWB::Web::Cache::Original', {},      0 ],
    [ 'original',             'CWB::Web::Cache::Original', {},      $RUNAWAYS ],
    [ 'ours, without limits', 'CWB::Web::Cache',           {},      $RUNAWAYS ],
    [ 'ours, idle',           'CWB::Web::Cache',           \%LIMIT, 0 ],
    [ 'ours, with limits',    'CWB::Web::Cache',           \%LIMIT, $RUNAWAYS ],
);
my ( %run, @rows );
for my $site (@SITES) {
    my ( $name, @arguments ) = @{$site};
    my $run = $run{$name} = run_site(@arguments);
    $run->{$_} = percentile( $_ / 100, @{ $run->{times} } ) for 50, 99;
    push @rows,
      [
        $name,
        scalar @{ $run->{times} },
        ( map { duration( $run->{$_} ) } 50, 99 ),
        join( q{, }, map { "$run->{outcomes}{$_} $_" } sort keys %{ $run->{outcomes} } ),
        @{$run}{qw(at_once left)}
      ];
}
table(
    "Overload: $SECONDS s each; the limits are " . join( q{, }, map { "$_ = $LIMIT{$_}" } sort keys %LIMIT ),
    [
        'site', 'cached requests',
        'median',
        '99th percentile',
        'runaway requests',
        'most CQPs computing',
        "CQPs left after $AFTERWARDS s"
    ],
    @rows
);

my $limited = $run{'ours, with limits'};
target( 'cached requests, 99th percentile over an idle site', $limited->{99} / $run{'ours, idle'}{99}, 'at most', 3 );
target( 'CQPs computing at once', $limited->{at_once}, 'at most', $LIMIT{maxqueries}, q{} );
target( 'CQPs left afterwards',   $limited->{left},    'at most', 0,                  q{} );
report('Targets under overload');
