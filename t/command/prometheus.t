#!/usr/bin/env perl

# cwb-cache stats --prometheus

use strict;
use warnings;
use lib 't/lib';

use File::Spec;
use Test::More;

use Command qw(cwb_cache fill json_of two_corpora);
use Files   qw(output_of);
use Site    qw(spew);

my $site = two_corpora();
fill($site);
my $dir = $site->root . '/a "cache"';
rename $site->cachedir, $dir or die "can't rename the cache: $!";

my $run = cwb_cache( 'stats', "$dir/", '--prometheus' );
is_deeply [ @{$run}{qw(status err)} ], [ 0, q{} ], 'it runs';

my $label = 'dir="' . $dir =~ s/"/\\"/gr . '"';
my %value = $run->{out}    =~ s/\Q$label\E,//gr =~ /^cwb_cache_(\S+) (\S+)$/mg;
my %known = (
    'entries{cache="queries",corpus="DEMO"}'        => 2,
    'hits_total{cache="queries",corpus="DEMO"}'     => 2,
    'misses_total{cache="queries",corpus="OTHER"}'  => 1,
    'timeouts_total{cache="queries",corpus="DEMO"}' => 0,
    'hits_total{cache="files",corpus=""}'           => 1,
    'limit_bytes{cache="queries"}'                  => 5 * 2**20,
    'size_bytes{cache="files"}'                     => json_of( 'stats', $dir )->{files}{bytes},
);
is $value{$_}, $known{$_}, $_ for sort keys %known;

is cwb_cache( 'stats', $dir, '--prometheus', '--json' )->{status}, 3, 'it does not go with --json';

SKIP: {
    skip 'promtool is not installed', 1 if !grep { -x "$_/promtool" } File::Spec->path;
    my $file = $site->root . '/cwb.prom';
    spew( $file, $run->{out} );
    is output_of( 'sh', '-c', 'promtool check metrics < "$0" 2>&1; echo $?', $file ), "0\n", 'promtool accepts it';
}

done_testing;
