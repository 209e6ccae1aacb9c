#!/usr/bin/env perl

# Searches that the cache has not seen, on 101 million tokens. docs/performance.md has the method.
# Arguments: any of misses, many, subqueries and visit.
# CWB_CACHE_PLOT names an SVG file for the visit. CWB_CACHE_CORPORA names a directory that keeps the corpus.

use 5.014;
use warnings;

use lib     qw(t/lib bench/lib);
use Backend qw(backend new_cqp slurp spew);
use Bench   qw(duration percentile perl_process report seconds_for table target);
use CWB::Web::Cache;
use File::Temp qw(tempdir);
use List::Util qw(max shuffle sum);
use Site       qw(load_original rows);
use VisitPlot;

die "The benchmark needs the real CWB.\n" if backend() ne 'real';
load_original() or die "Set CWB_CACHE_ORIGINAL: see docs/development.md.\n";
srand 1;

my ( $CUT, $ROUNDS, $ALLOWANCE ) = ( 50_000, 3, 0.003 );
my $ROOT    = tempdir( CLEANUP => 1 );
my $CORPORA = $ENV{CWB_CACHE_CORPORA} // $ROOT;
local $ENV{CORPUS_REGISTRY} = "$CORPORA/registry";
perl_process( 'use lib qw(t/lib bench/lib); use Bible; Bible::encode_copies(@ARGV, LARGE => 110)',
    "$CORPORA/registry", "$CORPORA/large" )->();

# Korp finds the sentences in which a query's tokens meet, and searches only those.
my %MEETING = (
    '[pos="NN"] "of" "Egypt" within s'                  => '(meet [pos="NN"] (meet "of" "Egypt" 1 1) 1 1)',
    '[pos="DT"] []{0,2} "wilderness" within s'          => '(meet [pos="DT"] "wilderness" 1 3)',
    '"the" @[pos="NN"] "of" [lemma="babylon"] within s' =>
      '(meet "the" (meet [pos="NN"] (meet "of" [lemma="babylon"] 1 1) 1 1) 1 1)',
    '[pos="DT"]+ "trumpet" within s' => '(meet [pos="DT"] "trumpet" s)',
);

my @VISITED = (
    '[lemma="serpent"]',
    '"son" "of" [pos="NP"]',
    '[pos="NN"] "of" "Egypt"',
    '[pos="DT"] []{0,2} "wilderness" within s'
);
my @PAGES = (
    [ search         => q{} ],
    [ next           => 'page=1' ],
    [ next           => 'page=2' ],
    [ back           => 'page=1' ],
    [ sort           => 'sorted=1' ],
    [ next           => 'sorted=1&page=1' ],
    [ distribution   => 'view=distribution' ],
    [ 'a book'       => 'book=Exo' ],
    [ 'another book' => 'book=Num' ],
    [ frequencies    => 'view=frequencies' ],
);

sub read_table {
    my ($path) = @_;
    my ( undef, @lines ) = split /\n/, slurp($path);
    return map { [ split /\t/ ] } @lines;
}

# A new CQP and a cache that holds one entry, as on a running site.
sub open_cache {
    my ($mode) = @_;
    my $class  = $mode eq 'original' ? 'CWB::Web::Cache::Original' : 'CWB::Web::Cache';
    my $cache  = $class->new(
        -cqp       => new_cqp(),
        -cachedir  => tempdir( DIR => $ROOT ),
        -cachesize => 10,
        $mode eq 'plain' ? ( -planner => 0 ) : ()
    );
    ask( $cache, -query => '"Habakkuk"' );
    return $cache;
}

sub ask {
    my ( $cache, @arguments ) = @_;
    return $cache->query( -corpus => 'LARGE', -cut => $CUT, @arguments );
}

# $run takes a mode, and returns a time and what was found. That has to be the same in all modes.
sub compare {
    my ( $rounds, $run, @modes ) = @_;
    my ( %times, %found );
    for my $mode ( map { shuffle @modes } 1 .. $rounds ) {
        my ( $seconds, $found ) = $run->($mode);
        push @{ $times{$mode} }, $seconds;
        $found{$found} = 1;
    }
    die "The results differ.\n" if keys %found > 1;
    return { map { $_ => percentile( 0.5, @{ $times{$_} } ) } @modes };
}

sub timed_rows {
    my ( $cache,   @requests ) = @_;
    my ( $seconds, $rows )     = ( 0, q{} );
    for my $request (@requests) {
        my $id;
        $seconds += seconds_for( sub { $id = ask( $cache, @{$request} ) } );
        $rows .= rows( $cache->{cqp}, $id );
    }
    return ( $seconds, $rows );
}

sub by_korp {
    my ($query) = @_;
    my $cqp     = open_cache('plain')->{cqp};
    my $command = "S = MU $MEETING{$query} expand to s; S; R = $query cut $CUT; LARGE";
    return ( seconds_for( sub { $cqp->exec($command) } ), rows( $cqp, 'R' ) );
}

sub misses {
    my ( @times, @rows );
    for my $query ( map { $_->[0] } read_table('bench/search-queries.tsv') ) {
        my $run  = sub { $_[0] eq 'korp' ? by_korp($query) : timed_rows( open_cache( $_[0] ), [ -query => $query ] ) };
        my $time = compare( 1, $run, qw(original plain planned) );

        # What takes seconds without a plan and far less with one is not worth repeating.
        my @modes = ( 'planned', $MEETING{$query} ? 'korp' : () );
        push @modes, qw(original plain) if $time->{planned} * 4 > $time->{plain};
        $time = { %{$time}, %{ compare( $time->{planned} > 0.5 ? 5 : 11, $run, @modes ) } };
        push @times, $time;
        push @rows,
          [ "`$query`" =~ s/[|]/\\|/gr, map { $_ ? duration($_) : q{} } @{$time}{qw(original plain planned korp)} ];
    }
    my %total;
    for my $mode (qw(original plain planned)) {
        $total{$mode} = sum map { $_->{$mode} } @times;
    }
    table( 'A miss', [ 'query', 'original', '`planner = off`', 'this module', q{Korp's way} ],
        @rows, [ 'all', ( map { duration( $total{$_} ) } qw(original plain planned) ), q{} ] );
    target( 'the 24 queries: faster than the original', $total{original} / $total{planned}, 'at least', 15 );
    target(
        'the worst of them: time less 3 ms, against no planner',
        max( map { ( $_->{planned} - $ALLOWANCE ) / $_->{plain} } @times ),
        'at most', 1.1
    );
    target(
        q{the worst of those: time against Korp's way},
        max( map { $_->{korp} ? $_->{planned} / $_->{korp} : () } @times ),
        'at most', 1
    );
    return;
}

# Without their sort clauses, which would take most of the time either way.
sub many {
    my @queries = map { $_->[0] } read_table('bench/query-costs.tsv');
    my %cache   = map { $_ => open_cache($_) } qw(plain planned);
    my ( %total, $planned );
    for my $query (@queries) {
        my $time = compare( 1, sub { timed_rows( $cache{ $_[0] }, [ -query => $query ] ) }, sort keys %cache );
        $total{$_} += $time->{$_} for keys %cache;
        $planned   += $cache{planned}->last_query->{planned};
    }
    table(
        'Generated queries',
        [ 'queries', 'planned', '`planner = off`', 'this module' ],
        [ scalar @queries, $planned, map { duration( $total{$_} ) } qw(plain planned) ]
    );
    target(
        'the 2,000 queries: time less 3 ms each, against no planner',
        ( $total{planned} - $ALLOWANCE * @queries ) / $total{plain},
        'at most', 1.1
    );
    return;
}

sub subqueries {
    my $query = 'a:[pos="NP"] "," b:[pos="NP"] :: a.word = b.word';
    my @requests =
      map { [ -query => $query, -subquery => qq{<match> [_.text_id = "$_"] !} ] } qw(Ge Exo 2Sm Psa Mat Luke);
    my $time = compare( $ROUNDS, sub { timed_rows( open_cache( $_[0] ), @requests ) }, qw(original planned) );
    table( 'Six subqueries', [ 'original', 'this module' ], [ map { duration( $time->{$_} ) } qw(original planned) ] );
    target( 'six subqueries: faster than the original', $time->{original} / $time->{planned}, 'at least', 3 );
    return;
}

# The time of each page, and all their text.
sub one_visit {
    my ( $mode, $directory, $query ) = @_;
    local $ENV{FRONTEND_CACHE} = $directory;
    local $ENV{REQUEST_METHOD} = 'GET';
    my $original =
      $mode ne 'original'
      ? q{}
      : 'require $ENV{CWB_CACHE_ORIGINAL}; $INC{"CWB/Web/Cache.pm"} = 1;'
      . ' @CWB::Web::Cache::ISA = "CWB::Web::Cache::Original";';
    my $script = perl_process(qq{$original do './bench/visit.cgi'; die \$@ if \$@});
    my ( $text, @times ) = (q{});
    for my $page (@PAGES) {
        local $ENV{QUERY_STRING} = 'query=' . $query =~ s/(\W)/sprintf '%%%02X', ord $1/ger . "&$page->[1]";
        push @times, seconds_for( sub { $text .= $script->() } );
    }
    die "A visit has found nothing.\n" if $text !~ /<td>/;
    return ( $text, @times );
}

sub visit {
    my @modes = qw(original first again);
    my %page  = map { $_ => [] } @modes;
    for my $query (@VISITED) {
        my ( %rounds, %texts );
        for ( 1 .. $ROUNDS ) {
            my ( $theirs, $ours ) = map { open_cache($_)->{dir} } qw(original planned);
            for my $mode (@modes) {
                my ( $text, @times ) = one_visit( $mode, $mode eq 'original' ? $theirs : $ours, $query );
                push @{ $rounds{$mode}[$_] }, $times[$_] for 0 .. $#PAGES;
                $texts{$text} = 1;
            }
        }
        die "The pages differ.\n" if keys %texts > 1;
        for my $mode (@modes) {
            $page{$mode}[$_] += percentile( 0.5, @{ $rounds{$mode}[$_] } ) / @VISITED for 0 .. $#PAGES;
        }
    }
    my %total = map { $_ => sum @{ $page{$_} } } @modes;
    my $row   = sub {
        my ($n) = @_;
        [ $PAGES[$n][0], map { duration( $page{$_}[$n] ) } @modes ];
    };
    table(
        'A visit',
        [ 'page', 'original', 'this module', 'when every query hits' ],
        ( map { $row->($_) } 0 .. $#PAGES ),
        [ 'all', map { duration( $total{$_} ) } @modes ]
    );
    spew( $ENV{CWB_CACHE_PLOT}, VisitPlot::svg( [ map { $_->[0] } @PAGES ], @page{qw(original first)} ) )
      if $ENV{CWB_CACHE_PLOT};
    target( 'a visit: faster than the original',     $total{original} / $total{first}, 'at least', 5 );
    target( 'a visit: time against one of all hits', $total{first} / $total{again},    'at most',  1.5 );
    return;
}

my %PARTS = ( misses => \&misses, many => \&many, subqueries => \&subqueries, visit => \&visit );
STDOUT->autoflush(1);
( $PARTS{$_} // die "There is no part $_.\n" )->() for @ARGV ? @ARGV : qw(misses many subqueries visit);
report('Targets for new searches');
