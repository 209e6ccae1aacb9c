#!/usr/bin/env plackup

# A concordancer on both caches. README.md says how to run it.

use 5.014;
use warnings;

use CWB::CQP;
use CWB::Web::Cache;
use CWB::Web::FileCache;
use Encode         qw(decode_utf8 encode_utf8);
use File::Basename qw(dirname);
use List::Util     qw(max min);
use Plack::Request;
use Plack::Util;
use Time::HiRes qw(time);
use URI;

my $CORPUS   = $ENV{CONCORDANCER_CORPUS} // 'DEMO';
my $CACHEDIR = $ENV{CONCORDANCER_CACHE}  // die "Set CONCORDANCER_CACHE to a directory for the cache.\n";
my $PER_PAGE = 15;
my @ORDERS   = qw(corpus match left right);
my %SORT_BY  = (
    corpus => q{},
    match  => 'by word %cd',
    left   => 'by word %cd on match[-1] .. match[-3]',
    right  => 'by word %cd on matchend[1] .. matchend[3]',
);

open my $stylesheet, '<', dirname(__FILE__) . '/style.css' or die "Can't read style.css: $!\n";
my $STYLE = do { local $/ = undef; <$stylesheet> };
close $stylesheet;

my $fragments = CWB::Web::FileCache->new( -cachedir => $CACHEDIR );
my ( $cqp, $queries, @cqp_errors );

# On the first search, so that each worker of a forking server gets a CQP of its own.
sub start_cqp {
    $cqp = CWB::CQP->new;
    $cqp->activate($CORPUS);    # from here on, CQP takes and gives character strings
    die "Can't open the corpus $CORPUS.\n" if !$cqp->ok;

    # The cache croaks after the handler has returned.
    $cqp->set_error_handler( sub { push @cqp_errors, @_ } );
    return CWB::Web::Cache->new( -cqp => $cqp, -cachedir => $CACHEDIR, -datadir => 'private' );
}

sub ask {
    my ($command) = @_;
    my @lines = $cqp->exec($command);
    return $cqp->ok ? @lines : die "CQP failed on: $command\n";
}

# Like sprintf, but every value is escaped.
sub html {
    my ( $format, @values ) = @_;
    return sprintf $format, map { Plack::Util::encode_html($_) } @values;
}

sub concordance {
    my ( $id, $first ) = @_;
    my $range   = join q{ }, $first, $first + $PER_PAGE - 1;
    my $columns = 'match[-6] .. match[-1] word, match .. matchend word, matchend[1] .. matchend[6] word';
    return join q{}, map { html( "<tr><td>%s<th>%s<td>%s\n", split /\t/, $_, -1 ) } ask("tabulate $id $range $columns");
}

sub frequencies {
    my ($id) = @_;
    my @rows = ask("group $id matchend lemma");
    return join q{}, map { html( "<tr><td>%s<td>%s\n", split /\t/ ) } @rows[ 0 .. min( $#rows, $PER_PAGE - 1 ) ];
}

sub report {
    my ( $part, $outcome, $seconds ) = @_;
    return html( '<li>%s <b class="%s">%2$s</b> %.1f ms', $part, $outcome =~ s/sort\z/sorted/r, 1000 * $seconds );
}

# A table and its line of the report. Ids start again if the query cache is wiped. So the key
# has the id's metadata too, and through `retrieve` the table depends on the corpus.
sub fragment {
    my ( $part, $render, $id, @arguments ) = @_;
    my ( $outcome, $began ) = ( 'hit', time );
    my $build = sub { $outcome = 'miss'; $queries->retrieve($id); $render->( $id, @arguments ) };
    my $rows  = $fragments->compute( [ $part, $id, $queries->get_metadata($id), @arguments ], $build );
    return ( $rows, report( $part, $outcome, time - $began ) );
}

sub results {
    my ( $query, $order, $page ) = @_;
    $queries //= start_cqp();
    my $id     = $queries->query( -corpus => $CORPUS, -query => $query, -sort => $SORT_BY{$order} );
    my $report = report( Query => @{ $queries->last_query }{qw(outcome seconds)} );
    my ($size) = ask("size $id");
    return qq{<ul class="report">$report</ul><p>No matches.</p>} if !$size;

    my $pages = 1 + int( ( $size - 1 ) / $PER_PAGE );
    $page = max( 1, min( $page, $pages ) );
    my $matches = $size == 1 ? '1 match' : "$size matches";
    $matches = "the first $matches" if $queries->last_query->{reached_cut};
    my ( $lines, $lines_report ) = fragment( Concordance => \&concordance, $id, ( $page - 1 ) * $PER_PAGE );

    # The frequencies are the same in every order, so all share those of the unsorted result.
    $id = $queries->query( -corpus => $CORPUS, -query => $query ) if $SORT_BY{$order};
    my ( $table, $table_report ) = fragment( Frequencies => \&frequencies, $id );
    my $links = $page > 1 ? page_link( 'Previous', $query, $order, $page - 1 ) : q{};
    $links .= page_link( 'Next', $query, $order, $page + 1 ) if $page < $pages;
    return <<"HTML";
<ul class="report">$report$lines_report$table_report</ul>
<main>
<table class="lines"><caption>$matches, page $page of $pages $links</caption>
$lines</table>
<table class="frequencies"><caption>Last lemma</caption>
$table</table>
</main>
HTML
}

sub page_link {
    my ( $label, $query, $order, $page ) = @_;
    my $uri = URI->new;
    $uri->query_form( query => encode_utf8($query), order => $order, page => $page );
    return html( '<a href="%s">%s</a>', $uri, $label );
}

sub respond {
    my ( $status, $query, $order, $content ) = @_;
    my $options = join q{}, map { html( '<option%s>%s', $_ eq $order ? ' selected' : q{}, $_ ) } @ORDERS;
    my ( $title, $value ) = map { html( '%s', $_ ) } "$CORPUS concordancer", $query;
    my $page = <<"HTML";
<!DOCTYPE html>
<html lang="en">
<title>$title</title>
<meta name="viewport" content="width=device-width">
<style>$STYLE</style>
<h1>$title</h1>
<form>
<label class="query">CQP query <input name="query" value="$value" required></label>
<label>Order <select name="order">$options</select></label>
<button>Search</button>
</form>
$content
HTML
    return [ $status, [ 'Content-Type' => 'text/html; charset=utf-8' ], [ encode_utf8($page) ] ];
}

sub {
    my $request = Plack::Request->new(shift);
    return [ 404, [ 'Content-Type' => 'text/plain' ], ["Not found\n"] ] if $request->path ne q{/};

    my ( $query, $order, $page ) = map { decode_utf8( $request->query_parameters->{$_} // q{} ) } qw(query order page);
    $order = 'corpus' if !exists $SORT_BY{$order};
    return respond( 200, q{}, $order, '<p>Try <code>[pos="JJ"] [pos="NN"]</code>.</p>' ) if $query !~ /\S/;

    @cqp_errors = ();
    my $content = eval { results( $query, $order, $page =~ /\A[0-9]+\z/ ? $page : 1 ) };
    return respond( 200, $query, $order, $content ) if defined $content;
    return respond( 400, $query, $order, html( '<pre class="error">%s</pre>', join "\n", @cqp_errors ) ) if @cqp_errors;

    # It is not the visitor's mistake. The next request starts a new CQP.
    my $fault = $@;
    ( $queries, $cqp ) = ();
    die $fault;
};
