#!/usr/bin/env perl

# A cached result is reused for another sort or keyword, and that never changes the answer.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Entries    qw(is_uncached_result);
use Features   qw(cqp_cannot_run);
use File::Path qw(remove_tree);
use Recorder;
use Site;
use Waiting qw($PATIENCE);

alarm $PATIENCE;

my $site = Site->new;
my $cqp  = Recorder->new( $site->cqp );
my $VERB = 'nearest [pos="VB.*"] within right 3 words from match';
my $RARE = 'nearest "old" within left 1 word from match';

sub empty_cache {
    remove_tree( $site->cachedir );
    return $site->cache( -cqp => $cqp );
}

subtest 'what is reused' => sub {
    my $cache = empty_cache();
    my %nouns = ( -query => '[pos="NN"]' );

    # A name, the arguments, and how many queries and keyword searches they need.
    my @steps = (
        [ 'the first request',        { -sort => 'by word' },      1, 0 ],
        [ 'another sort',             { -sort => 'by word desc' }, 0, 0 ],
        [ 'no sort',                  {},                          0, 0 ],
        [ 'a keyword',                { -keyword  => $VERB },                                   0, 1 ],
        [ 'that keyword with a sort', { -keyword  => $VERB, -sort => 'by word reverse' },       0, 0 ],
        [ 'another keyword',          { -keyword  => $RARE },                                   0, 1 ],
        [ 'a subquery',               { -subquery => '"king"' },                                1, 0 ],
        [ 'that subquery sorted',     { -subquery => '"king"', -sort => 'by pos on match[1]' }, 0, 0 ],
        [ 'another subquery',         { -subquery => '"queen"' },                               1, 0 ],
    );
    my %ids;
    for my $step (@steps) {
        my ( $name, $arguments, @work ) = @{$step};
        $ids{ is_uncached_result( $site, $cache, { %nouns, %{$arguments} }, "$name: the result" ) }++;
        my @commands = $cqp->commands;
        is_deeply [ scalar( grep { /\A\[locked/ } @commands ), scalar grep { / keyword nearest/ } @commands ], \@work,
          "$name: the work done";
    }
    is scalar keys %ids, scalar @steps, 'each request has an entry of its own';
};

my %QUERY = (
    'a plain query'            => { -query => '[pos="DT"] [pos="NN"]' },
    'a query with targets'     => { -query => '@[pos="DT"] [pos="NN"]' },
    'a query with keywords'    => { -query => '@1[pos="DT"] "elephant"' },
    'a subquery with keywords' => { -query => '"king" expand to s', -subquery => '@1[pos="DT"] [pos="NN"]' },
);
my @VARIANTS = (
    {},
    { -sort    => 'by pos' },
    { -keyword => $VERB },
    { -keyword => $RARE, -sort => 'by word desc' },
    { -keyword => 'NULL' },
);

for my $name ( sort keys %QUERY ) {
    subtest "$name does not depend on what was cached before" => sub {
        plan skip_all => $_ for cqp_cannot_run( values %{ $QUERY{$name} } );
        for my $before ( 0 .. $#VARIANTS ) {
            for my $after ( grep { $_ != $before } 0 .. $#VARIANTS ) {
                my $cache = empty_cache();
                $cache->query( -corpus => 'DEMO', %{ $QUERY{$name} }, %{ $VARIANTS[$before] } );
                is_uncached_result $site, $cache, { %{ $QUERY{$name} }, %{ $VARIANTS[$after] } },
                  "variant $after after variant $before";
            }
        }
    };
}

subtest "a script's changes to a loaded result are not passed on" => sub {
    my $cache = empty_cache();
    my %the   = ( -query => '"the"' );
    for my $change ( 'reduce %s to 3', 'sort %s by word on match[1]', "set %s keyword $VERB", 'discard %s' ) {
        for my $next ( {}, { -sort => 'by lemma on match[' . length($change) . ']' } ) {
            $cqp->exec( sprintf $change, $cache->query( -corpus => 'DEMO', %the ) );
            is_uncached_result $site, $cache, { %the, %{$next} },
              ( %{$next} ? 'a re-sort' : 'a hit' ) . " after $change";
        }
    }
};

done_testing;
