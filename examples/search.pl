#!/usr/bin/perl

# Prints the first lines of a concordance. It uses only the interface of CWB::Web::Cache 3.5.
#
#     search.pl CACHEDIR CORPUS QUERY [SORT]
#     search.pl /tmp/cache DEMO '"elephant"' 'by word on matchend[1]'

use strict;
use warnings;

use CWB::CQP;
use CWB::Web::Cache;
use Time::HiRes qw(time);

## no critic (ProhibitIndirectSyntax) - existing scripts call `new` this way

die "Usage: search.pl CACHEDIR CORPUS QUERY [SORT]\n" if @ARGV < 3 || @ARGV > 4;
my ( $cachedir, $corpus, $query, $sort ) = @ARGV;

my $cqp = new CWB::CQP;
$cqp->set_error_handler( sub { print {*STDERR} "$_\n" for @_; exit 1 } );
my $cache = new CWB::Web::Cache -cqp => $cqp, -cachedir => $cachedir, -cachesize => 50;

my $began   = time;
my $id      = $cache->query( -corpus => $corpus, -query => $query, -sort => $sort || q{} );
my $elapsed = time - $began;

my ($size) = $cqp->exec("size $id");
printf "%d matches as %s in %.1f ms\n", $size, $id, 1000 * $elapsed;
if ($size) {
    print "$_\n" for $cqp->exec("cat $id 0 4");
}
