#!/usr/bin/env perl

# The short form of scripts/stress-hosts, and proof that it notices what it looks for.

use strict;
use warnings;
use lib 't/lib';

use Test::More;

use RedisServer;
use Sabotage qw(if_shared replacing run_script);

plan skip_all => $_ for RedisServer::lacking();

my ( $status, $summary ) = run_script( 'scripts/stress-hosts', q{}, qw(--requests 1000 --every 70 --timeout 2) );
is $status, 0, 'three hosts get no wrong result, error or other warning' or diag $summary;
like $summary, qr/^events +[1-9] updates, [1-9] kills, 1 freezes, 1 flushes$/m, 'through all kinds of event';
like $summary, qr/^server +[1-9]\d* hits, [1-9]\d* failures/m,                  'with remote hits and failures';

my @SABOTAGES = (
    [ 'a wrong order', qr/is not what host \d would compute/, query => q{$real->(@_, -sort => '')} ],
    [
        'an id with two meanings',
        qr/has named two results/,
        query => q{my $id = $real->(@_); $_[0]{cqp}->exec("Same = $id"); 'DEMO:Same'}
    ],
);

for my $sabotage ( if_shared(@SABOTAGES) ) {
    my ( $name, $complaint, @replacement ) = @{$sabotage};
    ( $status, $summary ) =
      run_script( 'scripts/stress-hosts', replacing( 'CWB::Web::Cache', @replacement ), qw(--requests 60) );
    ok( $status eq '1' && $summary =~ $complaint, "$name fails the run" ) or diag $summary;
}

done_testing;
