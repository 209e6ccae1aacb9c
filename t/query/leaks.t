#!/usr/bin/env perl

# A long-lived process does not grow by using the query cache.

use strict;
use warnings;
use lib 't/lib';

use Test::More;

use Boundary qw($PADDING leaks_nothing panic_at);
use InstantCQP;
use Site;

my $site = Site->new;

sub query_calls {
    my $cqp   = InstantCQP->new( $site->registry );
    my $new   = sub { $site->cache( -cqp => $cqp, -cachesize => 0.1 ) };
    my $cache = $new->();
    my $query = sub { $cache->query( -corpus => 'DEMO', -query => qq{"$PADDING"}, @_ ) };
    return (
        [ 20, q{},               sub { $query->() } ],
        [ 1,  q{},               sub { $query->( -query => qq{"$PADDING@_"} ) } ],
        [ 1,  q{},               sub { $cache->store( 'DEMO:Mine', $PADDING ) } ],
        [ 1,  q{},               sub { $cache->retrieve( $query->() ) // die "no entry\n" } ],
        [ 1,  q{},               sub { $cache->get_metadata( $query->() ) } ],
        [ 1,  q{},               sub { $new->()->query( -corpus => 'DEMO', -query => qq{"$PADDING"} ) } ],
        [ 1,  q{},               sub { $cache->retrieve_matching( "DEMO:None@_", $PADDING ) } ],
        [ 20, q{},               sub { $cache->retrieve("DEMO:None-@_") } ],
        [ 20, 'Error: Syntax',   sub { $query->( -sort => "$PADDING; @_" ) } ],
        [ 30, 'Error: illegal',  sub { $cache->retrieve("$PADDING@_") } ],
        [ 1,  'Error: CQP fail', sub { $query->( -corpus => "FAIL@_" ) } ],
        [ 1,  'Error: CQP fail', sub { $query->( -query  => qq{"FAIL$PADDING@_"} ) } ],
        [ 1,  'the handler',     sub { $query->( -query  => qq{"DIE$PADDING@_"} ) } ],
        [ 1,  'Error: internal', sub { die panic_at( 1, $query ) } ],
    );
}

leaks_nothing( \&query_calls );

done_testing;
