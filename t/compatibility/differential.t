#!/usr/bin/env perl

# Seeded random calls go to this module and to the original, each with its own directory and CQP.
# Return values, index files, data files, results and the active corpus must be equal.
#
# The calls steer around what the original gets wrong:
# - no corpus name ends in another, and no query is faulty;
# - text with a character above 255 is stored, but never asked for again;
# - a query that sets keyword anchors itself gets no -keyword;
# - there are no comments, no trailing clauses that clash with `cut`, and no odd spaces in strings;
# - UTF-8 bytes are not given to a CWB::CQP that would encode them again;
# - retrieve gets no metadata, and retrieve_matching gets some;
# - no result of the script is named like an id, as the original would store that entry in its place;
# - the cache is too large to overflow.
# Of equally good entries the original takes the first in directory order, and this module the
# newest. So the original is shown its directory with the newest entry first.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Encode   qw(encode_utf8);
use Entries  qw(active);
use Features qw(cqp_lacks);
use Site     qw(load_original rows slurp);
use Waiting  qw($PATIENCE);

plan skip_all => 'the original module is not there (set CWB_CACHE_ORIGINAL)' if !load_original();
alarm $PATIENCE;

my $SEED  = $ENV{CWB_CACHE_SEED} // 1;
my $CALLS = 520;                         # for each of the two ways in which CWB::CQP takes text

my @CORPORA  = cqp_lacks('results of one name in two corpora') ? 'DEMO' : qw(DEMO DEMO DEMO TINY);
my @NAMES    = qw(A Ab B_1 A-x);
my @SORTS    = ( (q{}) x 3, 'by word', 'by word %cd reverse', 'by pos on match[1] desc', 'by lemma on matchend' );
my @KEYWORDS = (
    (q{}) x 3,
    'nearest [pos="JJ"] within left 3 words from match',
    'nearest "the" within right 5 words from matchend',
);
my @SUBQUERIES = ( '"the"', '[pos="NN"]', '"queen" !', '"queen"!', '@[pos="DT"] []', '"nothing-like-it"' );
my @QUERIES    = (
    '"the"',                                                    q{'king|queen'},
    '"the"%c [pos="NN"]',                                       '@[pos="DT"] [pos="JJ"]? [pos="NN"]',
    '[lemma="be"] [] within s',                                 '";" []',
    '"#"',                                                      '"nothing-like-it"',
    cqp_lacks('@1') ? '"elephant"' : '@1[pos="DT"] "elephant"', qq{"caf\x{e9}"},
);
my @LINES = ( 'one', 'two words', q{}, 0, "caf\x{e9}", "no\x{a0}break", "next\x{85}line" );

my $site = Site->new;
$site->encode( name => 'TINY', home => $site->root . '/tiny', text => "the/DT king/NN saw/VBD the/DT queen/NN\n" );

my ( @ids, %age, %count, $encodes );

{
    my $list = \&CWB::Web::Cache::Original::list_directory;
    no warnings qw(once redefine);    ## no critic (ProhibitNoWarnings)
    *CWB::Web::Cache::Original::list_directory = sub {
        my @names = sort { $age{$b} <=> $age{$a} } $list->(@_);
        return @names;
    };
}

# The original, and a CWB::CQP that does not encode, print characters to raw handles.
local $SIG{__WARN__} = sub { fail("a warning: @_") if $_[0] !~ /\AWide character/ };

sub pick { my (@choices) = @_; return $choices[ rand @choices ] }

# The same text with other whitespace, as a byte string or a character string.
sub respelled {
    my ($text) = @_;
    $text =~ s/ /pick( q{ }, q{ }, q{  }, "\t", "\n", cqp_lacks('CRLF') ? () : " \r\n" )/ge;
    $text .= pick( (q{}) x 6, "\n", q{ } ) if length $text;
    utf8::upgrade($text)                   if rand() < 0.5;
    return $text;
}

sub query_text {
    my $query = pick(@QUERIES);
    return qq{"the|\x{43c}\x{438}\x{440}} . @ids . q{"} if rand() < 0.04;
    return $encodes ? $query : encode_utf8($query);
}

sub query_arguments {
    my %argument = ( -query => query_text() );
    $argument{-cut}     = pick( 0, 3, 40 ) if rand() < 0.2;
    $argument{-sort}    = pick(@SORTS);
    $argument{-keyword} = pick(@KEYWORDS) if $argument{-query} !~ /\@1/;
    if ( rand() < 0.2 ) {
        $argument{-query} .= ' expand to s';
        $argument{-subquery} = pick(@SUBQUERIES);
    }
    $argument{-query} .= pick( (q{}) x 4, q{;}, ' ; ;' );
    return ( -corpus => pick(@CORPORA), map { $_ => respelled( $argument{$_} ) } sort keys %argument );
}

sub metadata {
    my ($least) = @_;
    return map { respelled( pick(@LINES) ) } 1 .. $least + int rand 3;
}

sub some_id { return @ids && rand() < 0.85 ? pick(@ids) : 'DEMO:A-999' }

sub some_name { return pick(@CORPORA) . q{:} . pick(@NAMES) }

sub matching_arguments {
    my @flag = pick( 0, 1 ) ? pick(qw(-partial -Partial)) : ();
    return ( some_name(), @flag, metadata(1) ) if rand() < 0.7;
    return ( pick(@CORPORA) . ':PQ', @flag, pick( @QUERIES[ 0 .. 7 ] ) . ' cut 819200', q{}, pick(@KEYWORDS) );
}

my %ARGUMENTS = (
    query             => \&query_arguments,
    store             => sub { ( some_name(), metadata(0), rand() < 0.1 ? "\x{4e2d}\x{3000}\x{56fd}" : () ) },
    retrieve          => \&some_id,
    retrieve_matching => \&matching_arguments,
    get_metadata      => \&some_id,
    index_files       => sub { rand() < 0.2 ? () : pick( some_name(), some_id(), '-2', 'PQ1' ) },
);
my @METHODS = ( ('query') x 6, 'store', 'store', ('retrieve_matching') x 2, qw(retrieve get_metadata index_files) );

# All that a script could see of one call.
sub observe {
    my ( $cache,  $call )      = @_;
    my ( $method, @arguments ) = ( $call->{method}, @{ $call->{arguments} } );
    my $cqp = $cache->{cqp};
    local $_ = undef;    # which the original overwrites
    if ( $method eq 'store' ) {
        my ( $corpus, $name ) = split /:/, $arguments[0];
        $cqp->exec($_) for $corpus, "$name = $call->{result}";
    }
    my @values = $call->{list} ? $cache->$method(@arguments) : scalar $cache->$method(@arguments);
    return { values => [ sort @values ] } if $method eq 'index_files';
    return { values => \@values }         if $method eq 'get_metadata' || !defined $values[0];

    my $id = $method eq 'retrieve' ? $arguments[0] : $values[0];
    return { values => \@values } if $id !~ /:/;
    my %files = map { $_ => unpack 'H*', slurp("$cache->{$_}/$id") } qw(index data);
    return { values => \@values, id => $id, active => active($cqp), rows => rows( $cqp, $id ), %files };
}

sub compare_calls {
    my @cqp = map { $site->cqp } 1, 2;
    $_->activate( $encodes ? 'DEMO' : undef ) for @cqp;
    my @options = map { [ -cqp => $cqp[$_], -cachedir => $site->root . "/cache-$encodes-$_", -cachesize => 50 ] } 0, 1;
    my @caches  = ( $site->cache( @{ $options[0] } ), CWB::Web::Cache::Original->new( @{ $options[1] } ) );
    ( @ids, %age, %count ) = ();

    for my $number ( 1 .. $CALLS ) {
        my $method = pick(@METHODS);
        my $call   = {
            method    => $method,
            arguments => [ $ARGUMENTS{$method}->() ],
            list      => rand() < 0.7,
            result    => pick( @QUERIES[ 0 .. 8 ] ),
        };
        my ( $ours, $theirs ) = map { observe( $_, $call ) } @caches;
        is_deeply $ours, $theirs, "call $number: $method" or return diag explain $call;

        my $id = $ours->{id};
        $count{ "$method " . ( !defined $id ? 'without result' : $age{$id} ? 'hit' : 'new' ) }++;
        $age{$id} ||= push @ids, $id if defined $id;
    }
    cmp_ok $count{$_} // 0, '>=', 5, "the calls include: $_"
      for 'query new', 'query hit', 'store new', 'retrieve hit', 'retrieve_matching hit',
      'retrieve_matching without result';
    is_deeply [ map { [ sort $_->index_files ] } @caches ], [ ( [ sort @ids ] ) x 2 ], 'both end with the same entries';
    return;
}

note "seed $SEED (set CWB_CACHE_SEED for another)";
srand $SEED;
$encodes = 0;
subtest 'CWB::CQP takes bytes' => \&compare_calls;
$encodes = 1;
subtest 'CWB::CQP takes characters' => \&compare_calls;

done_testing;
