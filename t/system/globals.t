#!/usr/bin/env perl

# Calls leave the caller's special variables alone, and do not depend on them.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Entries    qw(entry_bytes named);
use File::Path qw(remove_tree);
use Site       qw(rows spew);
use Waiting    qw($PATIENCE);

alarm $PATIENCE;

my $site = Site->new;
my $cqp  = $site->cqp;
my @THE  = ( -corpus => 'DEMO', -query => '"the"' );
my $STEM = 'DEMO:PQ8271211367407924568';
my $cache;

# A name, a call, and what it returns.
my @STEPS = (
    [ 'new'          => sub { ( $cache = $site->cache( -cqp => $cqp ) )->{expire} },      2 ],
    [ 'make_dirs'    => sub { $cache->make_dirs },                                        1 ],
    [ 'a miss'       => sub { $cache->query(@THE) },                                      "$STEM-1" ],
    [ 'a hit'        => sub { $cache->query(@THE) },                                      "$STEM-1" ],
    [ 'a re-sort'    => sub { $cache->query( @THE, -sort => "by word\n" ) },              "$STEM-2" ],
    [ 'store'        => sub { $cache->store( 'DEMO:Two', "one\n", 'twox' ) },             'DEMO:Two-1' ],
    [ 'retrieve'     => sub { $cache->retrieve('DEMO:Two-1') },                           2 ],
    [ 'matching'     => sub { $cache->retrieve_matching( 'DEMO:Two', 'one', "twox\n" ) }, 'DEMO:Two-1' ],
    [ 'get_metadata' => sub { $cache->get_metadata('DEMO:Two-1') },                       'one', 'twox' ],
    [ 'index_files'  => sub { $cache->index_files('Two') },                               'DEMO:Two-1' ],
    [ 'sweep_cache'  => sub { $cache->sweep_cache('-force') } ],
    [ 'destruction'  => sub { undef $cache; return } ],
);

# Runs each step in an empty cache through $wrapper, which returns the step's values and what it saw.
sub each_step {
    my ( $name, $wrapper, @seen ) = @_;
    remove_tree( $site->cachedir );
    mkdir $site->cachedir or die "can't create the cache directory: $!";
    spew( $site->cachedir . '/CONFIG', "# two lines\ncachetime = 2\n" );
    named( { cqp => $cqp }, 'Two', '"king" cut 2' );
    return subtest $name => sub {
        for my $step (@STEPS) {
            my ( $what, $call, @values ) = @{$step};
            is_deeply [ $wrapper->($call) ], [ @values, @seen ], $what;
        }
        is entry_bytes( $site, index => "$STEM-2" ), qq{"the" cut 81920\n\n\nby word\n}, 'the index file';
    };
}

each_step '$_, $@ and $? are untouched', sub {
    my ($call) = @_;
    local ( $_, $@, $? ) = ( 'topic', 'earlier error', 3 << 8 );
    my @values = $call->();
    return ( @values, "$_", "$@", 0 + $? );
}, 'topic', 'earlier error', 3 << 8;

each_step '$_ may be read-only', sub {
    my ($call) = @_;
    my @values;
    @values = $call->() for 'constant';
    return @values;
};

each_step 'a __DIE__ handler is not called', sub {
    my ($call) = @_;
    my @deaths;
    local $SIG{__DIE__} = sub { push @deaths, @_ };
    my @values = $call->();
    return ( @values, @deaths );
};

for my $separator ( undef, q{}, 'x', \3 ) {
    my $name = ref $separator ? 'a record length' : defined $separator ? "'$separator'" : 'undef';
    each_step "\$/ may be $name", sub {
        my ($call) = @_;
        local $/ = $separator;
        my @values = $call->();
        return ( @values, $/ );
    }, $separator;
}

each_step '$\, $, and $" change nothing', sub {
    my ($call) = @_;
    local ( $\, $,, $" ) = qw(end between within);
    my @values = $call->();
    return ( @values, map { "$_" } $\, $,, $" );
}, qw(end between within);

subtest 'arguments are not changed' => sub {
    my $own   = $site->cache( -cqp => $cqp );
    my @given = ( -corpus => 'DEMO', -query => qq{"king"  expand to s ;\n}, -subquery => '"queen" !' );
    my @lines = ( 'DEMO:Two', "a  line\n" );
    my @copy  = ( @given, @lines );
    $own->query(@given);
    $own->store(@lines);
    $own->retrieve_matching(@lines);
    is_deeply [ @given, @lines ], \@copy, 'by query, store or retrieve_matching';

    if ( 'DEMO "queen"' =~ /(\w+) (.*)/ ) {
        my $id = $own->query( -corpus => $1, -query => $2 );
        is rows( $cqp, $id ), $site->truth( -query => '"queen"' ), 'capture variables can be passed';
    }
};

done_testing;
