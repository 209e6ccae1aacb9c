#!/usr/bin/env perl

# The short form of scripts/model, and proof that it notices what it looks for.

use strict;
use warnings;
use lib 't/lib';

use Test::More;

use Sabotage qw(if_shared replacing run_script);
use Site     qw(datadir);
use Waiting  qw($PATIENCE);

alarm $PATIENCE;

sub model {
    my ( $sabotage, $steps ) = @_;
    return run_script( 'scripts/model', $sabotage, '--steps', $steps, '--datadir', datadir() );
}

my ( $status, $summary ) = model( q{}, 1500 );
is $status, 0, 'random steps get no wrong answer, and repeated requests hit' or diag $summary;
like $summary, qr/ [1-9]\d* corpus changes and [1-9]\d* kills$/m, 'corpora changed and scripts were killed';
like $summary, qr/^queries +(?:[1-9]\d* [\w-]+,?\s){5}/m,         'every outcome came up';
like $summary, qr/ [1-9]\d* unions with an id; [1-9]\d* queries/, 'results were joined, and queries disturbed';

my @SABOTAGES = (
    [
        q{a cache that loses a script's result},
        qr/the union is/,
        q{$_[0]{cqp}->exec('DEMO; Earlier = "zebra"'); $real->(@_)}, 600
    ],
    [ 'a cache that ignores definitions', qr/^wrong answers +[1-9]/m, q{$real->(@_, -version => 1)},             1500 ],
    [ 'a cache that never hits', qr/too low\nwrong answers +0$/m, q{$real->(@_, -version => $$ . '.' . ++$::n)}, 200 ],
);
for my $sabotage ( if_shared(@SABOTAGES) ) {
    my ( $name, $complaint, $body, $steps ) = @{$sabotage};
    ( $status, $summary ) = model( replacing( 'CWB::Web::Cache', 'query', $body ), $steps );
    ok( $status eq '1' && $summary =~ $complaint, "$name fails the run" ) or diag $summary;
}

done_testing;
