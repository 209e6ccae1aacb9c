#!/usr/bin/env perl

# CWB::Web::FileCache beside CHI's File driver and Cache::FastMmap. docs/performance.md has the method.
# The argument is the number of entries in the large cache.

use 5.014;
use warnings;

use lib 'bench/lib';
use Bench qw(duration median_times perl_process report table target);
use CHI;
use Cache::FastMmap;
use CWB::Web::FileCache;
use File::Temp qw(tempdir);
use Plack::Middleware::CWB::PageCache;
use Time::HiRes qw(time);

srand 1;
my $LARGE = $ARGV[0] // 100_000;
my $KEYS  = 1000;
my $ROOT  = tempdir( CLEANUP => 1 );
my $VALUE = join q{}, map { chr rand 256 } 1 .. 20_000;

sub file_cache { my ($name) = @_; return CWB::Web::FileCache->new( -cachedir => "$ROOT/$name", -cachesize => 4000 ) }

# Code that gets a random one of the first $keys keys, and insists on a hit.
sub getter {
    my ( $cache, $keys ) = @_;
    return sub { defined $cache->get( 'key ' . int rand $keys ) or die "unexpected miss\n" };
}

my %cache = (
    FileCache  => file_cache('ours'),
    'CHI File' => CHI->new( driver => 'File', root_dir => "$ROOT/chi" ),
    FastMmap   =>
      Cache::FastMmap->new( share_file => "$ROOT/mmap", page_size => '1m', num_pages => 311, serializer => q{} ),
);
my @NAMES = ( 'FileCache', 'CHI File', 'FastMmap' );

sub measure_values {
    my ( %reads, %writes );
    for my $name (@NAMES) {
        my ( $cache, $n ) = ( $cache{$name}, $KEYS );
        $cache->set( "key $_", $VALUE ) for 0 .. $KEYS - 1;
        $reads{"get $name"}      = [ 5000, getter( $cache, $KEYS ) ];
        $writes{"set $name"}     = [ 300,  sub { $cache->set( 'key ' . $n++,           $VALUE ) } ];
        $writes{"replace $name"} = [ 300,  sub { $cache->set( 'key ' . int rand $KEYS, $VALUE ) } ];
    }
    return ( median_times( 21, %reads ), median_times( 21, %writes ) );
}

sub measure_processes {
    my $get = '->get("key 1") // die';
    return median_times(
        21,
        'process FileCache' => [
            3,
            perl_process( "use CWB::Web::FileCache; CWB::Web::FileCache->new(-cachedir => \@ARGV)$get", "$ROOT/ours" )
        ],
        'process CHI File' =>
          [ 1, perl_process( "use CHI; CHI->new(driver => 'File', root_dir => \@ARGV)$get", "$ROOT/chi" ) ],
    );
}

sub measure_open {
    my $cache = $cache{FileCache};
    my $path  = $cache->file( plot => sub { my ($new) = @_; open my $file, '>', $new or die; close $file } );
    $cache->set( tagged => $VALUE, -tags => ['plots'] );
    return median_times(
        21,
        'open'        => [ 50_000, sub { $cache->open('plot')   // die "unexpected miss\n" } ],
        'open tagged' => [ 50_000, sub { $cache->open('tagged') // die "unexpected miss\n" } ],
        'open Perl'   => [ 50_000, sub { open my $file, '<', $path or die; my @stat = stat $file; close $file } ],
    );
}

sub measure_pages {
    my $app = sub {
        my $end = time + 0.14;
        1 while time < $end;
        return [ 200, [ 'Content-Type' => 'text/html' ], [$VALUE] ];
    };
    my $cached  = Plack::Middleware::CWB::PageCache->wrap( $app, cache => file_cache('pages') );
    my $request = sub {
        my ($query) = @_;
        return { REQUEST_METHOD => 'GET', HTTP_HOST => 'localhost', PATH_INFO => q{/}, QUERY_STRING => $query };
    };
    my $n = 0;
    $cached->( $request->('hit') );
    return median_times(
        21,
        'page plain' => [ 1,   sub { $app->( $request->('hit') ) } ],
        'page miss'  => [ 1,   sub { $cached->( $request->( $n++ ) ) } ],
        'page hit'   => [ 200, sub { $cached->( $request->('hit') ) } ],
    );
}

# Both read the same 100 keys, and then any of their keys, which the processor's caches do not hold.
sub measure_sizes {
    my %contender;
    for my $size ( 100, $LARGE ) {
        my $cache = file_cache($size);
        $cache->set( "key $_", $VALUE ) for 0 .. $size - 1;
        $contender{"same of $size"} = [ 5000, getter( $cache, 100 ) ];
        $contender{"any of $size"}  = [ 5000, getter( $cache, $size ) ];
    }
    return median_times( 21, %contender );
}

my %time = ( measure_values(), measure_processes(), measure_open(), measure_pages(), measure_sizes() );

my @rows;
for my $row (
    [ get     => 'get' ],
    [ set     => 'set, new key' ],
    [ replace => 'set, old key' ],
    [ process => 'new process, one get' ]
  )
{
    my @times = @time{ map { "$row->[0] $_" } @NAMES };
    push @rows,
      [
        $row->[1],
        ( map { $_ ? duration($_) : q{} } @times ),
        $times[2] ? sprintf '%.1fx',
        $times[0] / $times[2] : q{}
      ];
}
table( 'Values of 20 kB', [ 'call', @NAMES, 'against FastMmap' ], @rows );
table(
    'Open entries, pages and large caches',
    [qw(case time)],
    map { [ $_->[0], duration( $time{ $_->[1] } ) ] } (
        [ 'repeated open',                'open' ],
        [ 'the same, with a tag',         'open tagged' ],
        [ q{Perl's open, stat and close}, 'open Perl' ],
        [ 'page without a cache',         'page plain' ],
        [ 'page, miss',                   'page miss' ],
        [ 'page, hit',                    'page hit' ],
        [ 'get, of 100 entries',          'any of 100' ],
        [ "get, the same 100 of $LARGE",  "same of $LARGE" ],
        [ "get, any of $LARGE",           "any of $LARGE" ],
    )
);

target( 'get: faster than CHI File',          $time{'get CHI File'} / $time{'get FileCache'},         'at least', 1.5 );
target( 'set, new key: faster than CHI File', $time{'set CHI File'} / $time{'set FileCache'},         'at least', 1 );
target( 'set, old key: faster than CHI File', $time{'replace CHI File'} / $time{'replace FileCache'}, 'at least', 1 );
target( 'new process: faster than CHI File',  $time{'process CHI File'} / $time{'process FileCache'}, 'at least', 10 );
target( q{repeated open: faster than Perl's}, $time{'open Perl'} / $time{open},                       'at least', 3 );
target( 'page hit: faster than no cache',     $time{'page plain'} / $time{'page hit'},                'at least', 200 );
target( 'page miss: slower than no cache', 100 * ( $time{'page miss'} / $time{'page plain'} - 1 ), 'at most', 2, ' %' );
target(
    "get, the same 100 keys: $LARGE entries against 100",
    $time{"same of $LARGE"} / $time{'same of 100'},
    'at most', 1.5
);
target( "get, any key: $LARGE entries against 100", $time{"any of $LARGE"} / $time{'any of 100'}, 'at most', 1.5 );
report('Targets for the file cache');
