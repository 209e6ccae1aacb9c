#!/usr/bin/env perl

# CWB::Web::Cache beside the original, on the real CQP. docs/performance.md has the method.
# Arguments: the cache sizes in entries. CWB_CACHE_PLOT names an SVG file to write.

use 5.014;
use warnings;

use lib     qw(t/lib bench/lib);
use Backend qw(backend new_cqp);
use Bench   qw(duration median_times percentile perl_process report seconds_for table target);
use CWB::Web::Cache;
use File::Temp qw(tempdir);
use List::Util qw(max);
use POSIX      ();
use Plot;
use Site qw(load_original slurp spew);

die "The benchmark needs the real CWB.\n" if backend() ne 'real';
load_original() or die "Set CWB_CACHE_ORIGINAL: see docs/development.md.\n";
srand 1;

my @SIZES = @ARGV ? @ARGV : ( 10, 1000, 10_000, 100_000 );
my @MODES = qw(original shared private);
my $HOT   = 10;
my $ROOT  = tempdir( CLEANUP => 1 );

# In a process of its own: the original forks, and that would be slow in one that has grown.
my @WORDS = split q{ },
  perl_process( 'use lib qw(t/lib bench/lib); use Bible; print join " ", Bible::encode(@ARGV)',
    "$ROOT/registry", "$ROOT/kjv" )->();

sub open_cache {
    my ( $mode, $dir, @options ) = @_;
    my $class = $mode eq 'original' ? 'CWB::Web::Cache::Original' : 'CWB::Web::Cache';
    push @options, -datadir => $mode if $mode ne 'original';
    return $class->new( -cqp => new_cqp("$ROOT/registry"), -cachedir => $dir, -cachesize => 2000, @options );
}

# Query number $n. The first $HOT are in every cache.
sub ask {
    my ( $cache, $n ) = @_;
    return $cache->query( -corpus => 'KJV', -query => qq{"$WORDS[ $n % @WORDS ]"}, -cut => 1000 + int $n / @WORDS );
}

# The original stores the hot entries. It would need days for the rest, so those are copies.
sub fill {
    my ( $dir, $entries ) = @_;
    my $original = open_cache( original => $dir );
    my ($id)     = map { ask( $original, $_ ) } 0 .. $HOT - 1;
    my $data     = slurp("$dir/data/$id");
    for my $n ( $HOT .. $entries - 1 ) {
        my $name = sprintf 'KJV:PQ%d%09d-1', 1e9 + rand 8e9, $n;
        spew( "$dir/index/$name", qq{"filler$n" cut 1000\n\n\n\n} );
        spew( "$dir/data/$name",  $data );
    }
    return $dir;
}

# Code that sends, from Perl alone, the commands that $cache sends for a hit.
sub bare_hit {
    my ($cache) = @_;
    my ( $cqp, $exec, @commands ) = ( $cache->{cqp}, \&CWB::CQP::exec );
    {
        no warnings 'redefine';    ## no critic (ProhibitNoWarnings)
        local *CWB::CQP::exec =
          sub { my ( undef, $command ) = @_; push @commands, $command; return $exec->( $cqp, $command ) };
        ask( $cache, 0 );
    }
    return sub {
        for my $command (@commands) { $cqp->exec($command) }
    };
}

sub cgi_request {
    my ( $mode, $dir, $ending ) = @_;
    my $load  = $mode eq 'original' ? 'require $ENV{CWB_CACHE_ORIGINAL}' : 'use CWB::Web::Cache';
    my $class = $mode eq 'original' ? 'CWB::Web::Cache::Original'        : 'CWB::Web::Cache';
    my $start = 'use CWB::CQP; my $cqp = CWB::CQP->new("-r $ARGV[0]");';
    my $hit =
qq{$load; my \$cache = $class->new(-cqp => \$cqp, -cachedir => \$ARGV[1], -cachesize => 2000, \@ARGV[3 .. \$#ARGV]);}
      . 'for my $call (1 .. $ENV{HITS} || 1) { $cache->query(-corpus => "KJV", -query => $ARGV[2], -cut => 1000) }';
    my @options = $mode =~ /shared|private/ ? ( -datadir => $mode ) : ();
    return perl_process(
        join( q{ }, $start, $dir ? $hit : (), $ending // () ),
        "$ROOT/registry", $dir // q{},
        qq{"$WORDS[0]"},  @options
    );
}

my ( %dir, %adoption, %time, $HOT_ID );
for my $size (@SIZES) {
    $dir{$size} = fill( "$ROOT/$size", $size );
    my $cache = open_cache( private => $dir{$size} );
    $adoption{$size} = seconds_for( sub { $HOT_ID = ask( $cache, 0 ) } );
}

# Each call of the original or of `shared` lists the directory, so there are fewer in a large one.
sub calls {
    my ( $mode, $size ) = @_;
    return $mode eq 'private' ? 100 : max( 1, int( ( $mode eq 'shared' ? 1000 : 100 ) / $size ) );
}

sub measure_hits {
    my %contender;
    for my $size (@SIZES) {
        for my $mode (@MODES) {
            my ( $cache, $n ) = ( open_cache( $mode, $dir{$size} ), 0 );
            ask( $cache, $_ ) for $mode eq 'private' ? 0 .. $HOT - 1 : ();
            $contender{"hit $mode $size"} = [ calls( $mode, $size ), sub { ask( $cache, $n++ % $HOT ) } ];
            next if $mode eq 'original';
            my $other = open_cache( $mode, $dir{$size} );
            ask( $other, $_ ) for $mode eq 'private' ? 0 .. $HOT - 1 : ();
            $contender{"bare $mode $size"} = [ calls( $mode, $size ), bare_hit($other) ];
            $contender{"bare $mode $size"}[2] = $other;                                      # keeps its directory alive
        }
    }
    return median_times( 15, %contender );
}

sub measure_requests {
    my %contender = (
        'cgi only' => [ 3, cgi_request('none') ],
        'cgi bare' => [
            3,
            cgi_request(
                'none', undef, qq{\$cqp->exec("set DataDirectory '$dir{$SIZES[0]}/data'; KJV; size $HOT_ID")}
            )
        ],
    );
    for my $size (@SIZES) {
        $contender{"cgi $_ $size"} = [ $_ eq 'private' || $size < 10_000 ? 3 : 1, cgi_request( $_, $dir{$size} ) ]
          for @MODES;
    }
    return median_times( 21, %contender );
}

# The original gets a twin directory, or each of its stores would make ours scan for it.
# A cache of 10 would soon be one of hundreds, so each timed call there is undone by eviction.
sub measure_misses {
    my ( %contender, $n );
    $n = $HOT;
    for my $size (@SIZES) {
        for my $mode (@MODES) {
            my $dir   = $mode eq 'original' ? fill( "$ROOT/twin-$size", $size )          : $dir{$size};
            my @small = $size < 100         ? ( -cachesize => 4 * ( $size + 2 ) / 1024 ) : ();
            @small = () if $mode eq 'original';    # its sweep would empty the cache
            my $cache = open_cache( $mode, $dir, @small );
            $contender{"miss $mode $size"} = [
                $mode eq 'private' ? 20 : $size < 100 ? ( $mode eq 'shared' ? 20 : 1 ) : 1,
                sub { ask( $cache, $n++ ) }
            ];
        }
    }
    return median_times( 15, %contender );
}

# Growth in resident memory, in MB, over that of a script that only starts CQP.
sub measure_memory {
    my ($size) = @_;
    my $print = 'open my $status, "<", "/proc/self/status"; print map { /^VmRSS:\s*(\d+)/ } <$status>';
    local $ENV{HITS} = 2000;
    return ( cgi_request( private => $dir{$size}, $print )->() - cgi_request( 'none', undef, $print )->() ) / 1024;
}

# Stores into a full cache until a fifth of it is gone, while another process has hits and misses.
sub measure_overflow {
    my ($size)    = @_;
    my $megabytes = ( split q{ }, perl_process( 'exec "du", "-ks", @ARGV', "$dir{$size}/data" )->() )[0] / 1024;
    my @options   = ( private => $dir{$size}, -cachesize => $megabytes );
    my $stores    = max( 50, $size / 250 );
    my $times     = sub {
        my ($first) = @_;
        my $cache   = open_cache(@options);
        my $n       = $first;
        my $store   = sub { ask( $cache, ++$n ) };
        return map { seconds_for($store) } 1 .. $stores;
    };
    my $before = () = open_cache(@options)->index_files;
    my $child  = open( my $other, q{-|} ) // die "can't fork: $!\n";
    if ( !$child ) {
        syswrite STDOUT, join q{ }, $times->(200_000);
        POSIX::_exit(0);
    }
    my @own    = $times->(100_000);
    my @theirs = split q{ }, <$other>;
    close $other;
    my $after = () = open_cache(@options)->index_files;
    return ( $before, $after, @own, @theirs );
}

%time = ( measure_hits(), measure_requests() );
my $memory = measure_memory( $SIZES[-1] );
%time = ( %time, measure_misses() );
my ( $before, $after, @stores ) = measure_overflow( $SIZES[-1] );

for my $kind ( [ hit => 'A hit' ], [ miss => 'A miss on a cheap query' ], [ cgi => 'A whole CGI request' ] ) {
    my @columns = ( ( map { "$kind->[0] $_" } @MODES ), $kind->[0] eq 'hit' ? ( 'bare shared', 'bare private' ) : () );
    my @rows;
    for my $size (@SIZES) {
        push @rows, [ $size, map { duration( $time{"$_ $size"} ) } @columns ];
    }
    table( $kind->[1], [ 'entries', map { s/\A(?:hit|miss|cgi) //r } @columns ], @rows );
}
say 'A script that only starts CQP takes ', duration( $time{'cgi only'} ), ', and one that also loads a result ',
  duration( $time{'cgi bare'} ), ".\n";
table(
    'Adopting a cache that the original wrote',
    [ 'entries', 'first request', 'per entry' ],
    map { [ $_, duration( $adoption{$_} ), duration( $adoption{$_} / $_ ) ] } grep { $_ > 10 } @SIZES
);
table(
    'Two processes storing into a full cache',
    [ 'entries before', 'after', 'stores',       'median',                                          'p99', 'maximum' ],
    [ $before,          $after,  scalar @stores, map { duration( percentile( $_, @stores ) ) } 0.5, 0.99,  1 ]
);

sub compare {
    my ( $case, $over, $under, @goal ) = @_;
    return target( $case, $time{$over} / $time{$under}, @goal ) if $time{$over} && $time{$under};
    return;
}
for my $goal (
    [qw(hit shared 10 10)],      [qw(hit private 1000 25)],
    [qw(hit private 10000 100)], [qw(hit private 100000 1000)],
    [qw(miss shared 10 8)],      [qw(miss private 10000 50)]
  )
{
    my ( $kind, $mode, $size, $factor ) = @{$goal};
    compare(
        "$kind, $mode, $size entries: faster than the original",
        "$kind original $size",
        "$kind $mode $size",
        'at least', $factor
    );
}
for my $kind (qw(hit miss)) {
    compare(
        "$kind, private: $SIZES[-1] entries against $SIZES[0]",
        map( { "$kind private $_" } @SIZES[ -1, 0 ] ),
        'at most', 1.5
    );
}
for my $mode (qw(shared private)) {
    target(
        "hit, $mode, worst size: against the bare commands",
        max( map { $time{"hit $mode $_"} / $time{"bare $mode $_"} } @SIZES ),
        'at most', 2
    );
    target(
        "CGI request, $mode, worst size: against the original",
        max( map { $time{"cgi $mode $_"} / $time{"cgi original $_"} } @SIZES ),
        'at most', 1
    );
}
target(
    'CGI request, private, worst size: against only starting CQP',
    max( map { $time{"cgi private $_"} } @SIZES ) / $time{'cgi only'},
    'at most', 1.1
);
target( "memory added to a worker at $SIZES[-1] entries", $memory, 'at most', 10, ' MB' );
report('Targets for query results');

if ( $ENV{CWB_CACHE_PLOT} ) {
    my $series = sub {
        my ($mode) = @_;
        return [ $mode, { map { $_ => $time{"hit $mode $_"} } @SIZES } ];
    };
    spew( $ENV{CWB_CACHE_PLOT}, Plot::svg( map { $series->($_) } @MODES ) );
}
