#!/usr/bin/perl

# The front end that bench/pages.pl measures, written as those of real sites are: CGI.pm, one CQP
# for each request, and loops over the matches in Perl. It knows nothing of the page cache.

use 5.014;
use warnings;

use CGI qw(:standard);
use CWB::CQP;
use CWB::Web::Cache;

my $PER_PAGE    = 20;
my $MAX_MATCHES = 50_000;

my $cqp = CWB::CQP->new;
$cqp->set_error_handler( sub { print_page( Error => pre( escapeHTML("@_") ) ); exit } );
my $cache = CWB::Web::Cache->new( -cqp => $cqp, -cachedir => $ENV{FRONTEND_CACHE}, -cachesize => 50 );

my $id = $cache->query( -corpus => 'KJV', -query => scalar param('query'), -cut => $MAX_MATCHES );
my ($size) = $cqp->exec("size $id");
print_page( "$size matches", table( param('frequencies') ? frequencies() : concordance() ) );

sub print_page {
    my ( $title, $content ) = @_;
    print header( -charset => 'utf-8' ), start_html($title), h1($title), start_form( -action => 'frontend.cgi' ),
      textfield('query'), submit, end_form, $content, end_html;
    return;
}

sub concordance {
    my $columns = 'match[-15] .. match[-1] word, match .. matchend word, matchend[1] .. matchend[15] word';
    my @lines   = $cqp->exec( "tabulate $id 0 " . ( $PER_PAGE - 1 ) . " $columns" );
    return map { row( split /\t/ ) } @lines;
}

sub frequencies {
    my %count;
    $count{$_}++ for $cqp->exec("tabulate $id match .. matchend word");
    my @forms = sort { $count{$b} <=> $count{$a} || $a cmp $b } keys %count;
    return map { row( $count{$_}, $_ ) } grep { $count{$_} > 1 } @forms;
}

sub row {
    my @cells = @_;
    return Tr( td( [ map { escapeHTML($_) } @cells ] ) ) . "\n";
}
