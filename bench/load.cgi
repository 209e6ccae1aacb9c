#!/usr/bin/env perl

# The front end of the load run: one query, and its first twenty lines.
# Arguments: the cache's class, its directory, the registry, and a file for the ids of runaway CQPs.

use 5.014;
use warnings;

use CWB::CQP;

my ( $class, $cachedir, $registry, $runaways ) = @ARGV;
my ( $kind, $word ) = $ENV{QUERY_STRING} =~ /\A(cached|runaway)=(\w+)\z/ or die "bad request\n";
require( $class =~ /Original/ ? $ENV{CWB_CACHE_ORIGINAL} : 'CWB/Web/Cache.pm' );

my $cqp = CWB::CQP->new("-r $registry");
$cqp->set_error_handler( sub { print "@_\n"; exit } );
if ( $kind eq 'runaway' ) {
    open my $log, '>>', $runaways or die "can't write $runaways: $!\n";
    say {$log} $cqp->{pid};
    close $log or die "can't write $runaways: $!\n";
}

print "Content-Type: text/plain\n\n";
my $cache = $class->new( -cqp => $cqp, -cachedir => $cachedir );
my $query = $kind eq 'cached' ? qq{"$word"} : qq{[]* "$word" within 2000};
my $id    = eval { $cache->query( -corpus => 'KJV', -query => $query, $kind eq 'cached' ? () : ( -cut => 0 ) ) };
say for defined $id ? $cqp->exec("cat $id 0 19") : $@;
