#!/usr/bin/perl

# The front end that bench/search.pl measures. Like those of real sites, it asks the cache for the
# query on every page, and a click on a book in the distribution is a subquery.

use 5.014;
use warnings;

use CGI qw(:standard);
use CWB::CQP;
use CWB::Web::Cache;

my $PER_PAGE = 20;
my %VIEWS    = ( concordance => \&concordance, distribution => \&distribution, frequencies => \&frequencies );

my $cqp = CWB::CQP->new;
$cqp->set_error_handler( sub { die "@_\n" } );
my $cache = CWB::Web::Cache->new( -cqp => $cqp, -cachedir => $ENV{FRONTEND_CACHE}, -cachesize => 10 );

my $book = param('book');
my $id   = $cache->query(
    -corpus   => 'LARGE',
    -query    => scalar param('query'),
    -subquery => $book           ? '<match> [_.text_id = ' . $cqp->quote($book) . ' %l] !' : q{},
    -sort     => param('sorted') ? 'by word %cd'                                           : q{},
    -cut      => 50_000
);
my ($size) = $cqp->exec("size $id");
my @rows = map {
    Tr( td( [ map { escapeHTML($_) } split /\t/ ] ) )
} $VIEWS{ param('view') // 'concordance' }->();
print header( -charset => 'utf-8' ), start_html("$size matches"), table(@rows), end_html;

sub concordance {
    my $first   = $PER_PAGE * ( param('page') // 0 );
    my $columns = 'match[-15] .. match[-1] word, match .. matchend word, matchend[1] .. matchend[15] word';
    return $cqp->exec( "tabulate $id $first " . ( $first + $PER_PAGE - 1 ) . " $columns" );
}

sub distribution { return tally('match text_id') }
sub frequencies  { return tally('match .. matchend word') }

sub tally {
    my ($column) = @_;
    my %count;
    $count{$_}++ for $cqp->exec("tabulate $id $column");
    return map { "$count{$_}\t$_" } sort { $count{$b} <=> $count{$a} || $a cmp $b } keys %count;
}
