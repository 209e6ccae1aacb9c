#!/usr/bin/env perl

# Whole requests to bench/frontend.cgi, with and without the CGI page cache.
# docs/performance.md has the method. The argument is the number of pages in the large cache.
# With CWB_CACHE_PREVIOUS, the blib of an earlier release, hits are compared with its own.

use 5.014;
use warnings;

use lib 'bench/lib', 't/lib';
use Backend qw(backend slurp spew);
use Bench   qw(duration median_times report table target);
use Bible;
use CWB::Web::FileCache;
use Cwd        qw(abs_path);
use File::Path qw(make_path);
use File::Temp qw(tempdir);
use IPC::Open2 qw(open2);

die "needs the real CWB\n"                                if backend() ne 'real';
die "needs CWB_CACHE_ORIGINAL: see docs/development.md\n" if !$ENV{CWB_CACHE_ORIGINAL};

srand 1;
STDOUT->autoflush;
my $LARGE = $ARGV[0] // 100_000;
my $ROOT  = tempdir( CLEANUP => 1 );
my $BUILD = abs_path('blib/arch');
my %QUERY = ( concordance => 'query=%22Moses%22', frequency => 'query=%22the%22+[]&frequencies=1' );

# What a site would put at the top of the script in order to cache pages with another module.
my $PEER = <<'PERL';
BEGIN {
    my ( $cache, $key ) = ( do { OPEN }, $ENV{QUERY_STRING} );
    if ( defined( my $page = $cache->get($key) ) ) { print "X-Cache: hit\r\n", $page; exit }
    open my $buffer, '>', \our $page or die;
    select $buffer;
    END { if ( defined $page ) { $cache->set( $key, $page ); print STDOUT $page } }
}
PERL
my %OPEN_PEER = (
    'CHI File' => "require CHI; CHI->new( driver => 'File', root_dir => '$ROOT/chi' )",
    FastMmap   => "require Cache::FastMmap; Cache::FastMmap->new( share_file => '$ROOT/mmap', "
      . "serializer => '', page_size => '1m', unlink_on_exit => 0 )",
);

# Each request is started by this small process, because a large one takes long to fork.
# Each is from another visitor.
my $SERVER = <<'PERL';
$| = 1;
while (<STDIN>) {
    chomp;
    @ENV{qw(REMOTE_ADDR REMOTE_PORT UNIQUE_ID HTTP_USER_AGENT)} = ( '127.0.0.' . $. % 256, $., "id$.", "agent $." );
    ( $ENV{QUERY_STRING}, $ENV{FRONTEND_CACHE}, my @arguments ) = split /\t/;
    open my $script, '-|', $^X, @arguments or die "can't run perl: $!\n";
    my $page = do { local $/; <$script> } // '';
    close $script or die "@arguments failed\n";
    print pack 'N/a', $page;
}
PERL

Bible::encode( "$ROOT/registry", "$ROOT/kjv" );
local @ENV{qw(CORPUS_REGISTRY GATEWAY_INTERFACE REQUEST_METHOD HTTP_HOST SCRIPT_NAME)} =
  ( "$ROOT/registry", 'CGI/1.1', 'GET', 'localhost', '/frontend.cgi' );
delete local $ENV{PERL5LIB};
local $ENV{PERL_HASH_SEED} = 0;    # CGI.pm prints attributes in the order of a hash.
open2( my $answers, my $requests, $^X, '-e', $SERVER );

sub request {
    my @fields = @_;
    say {$requests} join "\t", @fields;
    read $answers, my $length, 4 or die "a request failed\n";
    read $answers, my $page, unpack 'N', $length;
    return $page;
}

sub script {
    my ( $name, $top ) = @_;
    spew( "$ROOT/$name.cgi", "$top\n" . slurp('bench/frontend.cgi') );
    return "$ROOT/$name.cgi";
}

sub with_page_cache {
    my ($name) = @_;
    return script( $name, "use CWB::Web::PageCache -cachedir => '$ROOT/$name', -cachesize => 4000;" );
}

# Code that requests a page, and insists on its bytes and on a hit or not.
my ( %body, $misses );

sub visitor {
    my ( $kind, $script, $expected, $blib ) = @_;
    my @site = $expected eq 'original' ? ( "$ROOT/old", "-I$ROOT/original" ) : ( "$ROOT/new", "-I$BUILD" );
    @site = ( "$ROOT/earlier", '-I' . abs_path("$blib/arch") ) if $blib;
    request( $QUERY{$kind}, @site, $script );
    return sub {
        my $unseen = $expected eq 'miss' ? '&visit=' . $misses++ : q{};
        my ( $head, $body ) = split /\r\n\r\n/, request( $QUERY{$kind} . $unseen, @site, $script ), 2;
        die "$script gave another page\n" if $body ne ( $body{$kind} //= $body ) || $body !~ /<h1>\d+ matches/;
        die "$script: no $expected\n"     if ( $head =~ /^X-Cache: hit/m xor $expected eq 'hit' );
    };
}

# The pages that are not asked for are put in as values, which is much quicker than a process for each.
sub cache_of {
    my ($pages) = @_;
    my $cache = CWB::Web::FileCache->new( -cachedir => "$ROOT/$pages", -cachesize => 4000 );
    $cache->set( $_, 'x' x 3000 ) for 2 .. $pages;
    undef $cache;
    my $visitor = visitor( concordance => with_page_cache($pages), 'hit' );
    opendir my $index, "$ROOT/$pages/files/index" or die "no page was stored: $!\n";
    die "not all $pages pages were stored\n" if grep( { !/\A[.]/ } readdir $index ) != $pages;
    return $visitor;
}

make_path("$ROOT/original/CWB/Web");
spew( "$ROOT/original/CWB/Web/Cache.pm",
    'require $ENV{CWB_CACHE_ORIGINAL}; sub CWB::Web::Cache::new { shift; CWB::Web::Cache::Original->new(@_) } 1' );
my ( $plain, $cached ) = ( script( plain => q{} ), with_page_cache('pages') );
my ( %slow,  %quick );
for my $kind ( keys %QUERY ) {

    # What a miss adds is less than the spread of single requests.
    $slow{"$kind $_"}   = [ 5,  visitor( $kind, $_ eq 'miss' ? $cached : $plain, $_ ) ] for qw(original plain miss);
    $quick{"$kind hit"} = [ 10, visitor( $kind, $cached,                         'hit' ) ];
}
my $earlier  = with_page_cache('earlier');
my @compared = $ENV{CWB_CACHE_PREVIOUS} ? sort keys %QUERY : ();
$quick{"$_ earlier"} = [ 10, visitor( $_, $earlier, 'hit', $ENV{CWB_CACHE_PREVIOUS} ) ] for @compared;
for my $peer ( keys %OPEN_PEER ) {
    my $script = script( $peer =~ tr/ /-/r, $PEER =~ s/OPEN/$OPEN_PEER{$peer}/r );
    $quick{$peer} = [ 1, visitor( concordance => $script, 'hit' ) ];
}
$quick{"of $_"} = [ 10, cache_of($_) ] for 100, $LARGE;
$quick{perl}    = [ 10, sub { request( q{}, q{}, '-e1' ) } ];
my %time = median_times( 21, %slow, %quick );

table(
    'A request to a CGI front end',
    [ 'page', 'bytes', 'original', 'query cache', 'page cache, miss', 'page cache, hit' ],
    map {
        [ $_, length $body{$_}, map { duration($_) } @time{ "$_ original", "$_ plain", "$_ miss", "$_ hit" } ]
      }
      sort keys %QUERY
);
table(
    'Other processes, and hits on the concordance page',
    [qw(case time)],
    [ '`perl -e1`', duration( $time{perl} ) ],
    ( map { [ "a page cache on $_", duration( $time{$_} ) ] } sort keys %OPEN_PEER ),
    ( map { [ "among $_ pages",     duration( $time{"of $_"} ) ] } 100, $LARGE ),
);

my $hit = $time{'concordance hit'};
target( 'concordance hit: faster than the original', $time{'concordance original'} / $hit, 'at least', 12 );
target(
    'frequency hit: faster than the original',
    $time{'frequency original'} / $time{'frequency hit'},
    'at least', 50
);
target( "$_ hit: against `perl -e1`",          $time{"$_ hit"} / $time{perl}, 'at most', 2.5 ) for sort keys %QUERY;
target( "$_ hit: against the earlier release", $time{"$_ hit"} / $time{"$_ earlier"}, 'at most', 1.1 ) for @compared;
target( "hit: faster than with $_",            $time{$_} / $hit, 'at least',               1 ) for sort keys %OPEN_PEER;
target( "$_ miss: against no page cache", $time{"$_ miss"} / $time{"$_ plain"}, 'at most', 1.1 ) for sort keys %QUERY;
target( "hit: $LARGE pages against 100",  $time{"of $LARGE"} / $time{'of 100'}, 'at most', 1.2 );
report('Targets for the CGI page cache');
