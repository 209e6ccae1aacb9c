#!/usr/bin/env perl

# No call starts a child process.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Entries qw(named original set_idle_time stored);
use Site    qw(load_original slurp);
use Waiting qw($PATIENCE);

alarm $PATIENCE;

# Linux's view: the children that are there, and the page faults of those that were waited for.
sub kernel_record {
    return q{} if !-r "/proc/$$/stat";
    my $faults = ( split q{ }, slurp("/proc/$$/stat") =~ s/.*\) //sr )[8];
    return join q{ }, $faults, map { slurp($_) } glob "/proc/$$/task/*/children";
}

sub starts_a_child {
    my ($code) = @_;
    my $ended = 0;
    local $SIG{CHLD} = sub { $ended++ };
    my $before = kernel_record();
    $code->();
    return $ended || kernel_record() ne $before;
}

my $site = Site->new;
my $cqp  = $site->cqp;
my @THE  = ( -corpus => 'DEMO', -query => '"the"' );

ok starts_a_child( sub { system $^X, '-e', 1 } ), 'the check notices a child';

my ( $cache, $id );
my @steps = (
    [ 'new'               => sub { $cache = $site->cache( -cqp => $cqp, -cachesize => 0.1 ) } ],
    [ 'make_dirs'         => sub { $cache->make_dirs } ],
    [ 'a miss'            => sub { $id = $cache->query(@THE) } ],
    [ 'a hit'             => sub { $cache->query(@THE) } ],
    [ 'a re-sort'         => sub { $cache->query( @THE, -sort => 'by word' ) } ],
    [ 'store'             => sub { $cache->store( named( $cache, 'King' ), 'line' ) } ],
    [ 'retrieve'          => sub { $cache->retrieve($id)                         // die 'not found' } ],
    [ 'retrieve_matching' => sub { $cache->retrieve_matching( 'DEMO:K', 'line' ) // die 'not found' } ],
    [ 'get_metadata'      => sub { $cache->get_metadata($id) } ],
    [ 'index_files'       => sub { $cache->index_files } ],
    [ 'an overflow'       => sub { stored( $cache, ('Filler') x 40 ) } ],
    [ 'sweep_cache'       => sub { set_idle_time( $site, 1e6, $site->files ); $cache->sweep_cache('-force') } ],
    [ 'destruction'       => sub { undef $cache } ],
);
ok !starts_a_child( $_->[1] ), "$_->[0] starts none" for @steps;

SKIP: {
    skip 'the original module is not there', 2 if !load_original();
    my $original = original( $site, -cqp => $cqp );
    for my $case (qw(miss hit)) {
        ok starts_a_child( sub { $original->query(@THE) } ), "the check notices the original's on a $case";
    }
}

done_testing;
