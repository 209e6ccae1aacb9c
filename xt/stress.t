#!/usr/bin/env perl

# The short form of scripts/stress, and proof that it notices what it looks for.

use strict;
use warnings;
use lib 't/lib';

use Test::More;

use Backend  qw(backend);
use Sabotage qw(if_shared replacing run_script);
use Site     qw(datadir);
use Waiting  qw($PATIENCE);

sub stress {
    my ( $sabotage, @options ) = @_;
    return run_script( 'scripts/stress', $sabotage, '--seconds', $PATIENCE, '--datadir', datadir(), @options );
}

subtest 'eight processes, with eviction and kills' => sub {
    my ( $status, $summary ) =
      stress( q{}, qw(--processes 8 --requests 3000 --megabytes 0.3 --kill-every 50 --seed 1) );
    is $status, 0, 'get no wrong result, error or warning, and end within the limit' or diag $summary;
    like $summary, qr/ [1-9]\d* killed$/m, 'some were killed';
    like $summary, qr/^$_ cache +[1-9]\d* hits, [1-9]\d* misses/m, "the $_ cache had hits and misses"
      for qw(query file);
};

subtest 'with time-outs' => sub {
    plan skip_all => 'the stand-in has no process to interrupt' if backend() ne 'real';
    my ( $status, $summary ) =
      stress( q{}, qw(--processes 4 --requests 800 --cache query --timeout 0.1 --maxqueries 2) );
    is $status, 0, 'no result is wrong' or diag $summary;
    like $summary, qr/^time-outs +[1-9]/m, 'and some requests timed out';
};

subtest 'on a partition that is smaller than the limit' => sub {
    my ( $status, $summary ) = stress( q{}, qw(--processes 4 --requests 1000 --megabytes 5 --partition 1) );
    plan skip_all => 'there is no mount namespace to be had' if $summary =~ /can't get a mount namespace/;
    is $status, 0, 'no result is wrong' or diag $summary;
    like $summary, qr/^query cache +[1-9]\d* hits/m, 'and there are hits';
};

my @SABOTAGES = (
    [ 'a wrong order', qr/^wrong results +[1-9]/m, query => qw(CWB::Web::Cache query), q{$real->(@_, -sort => '')} ],
    [ 'a lost invalidation', qr/^wrong results +[1-9]/m, file => qw(CWB::Web::FileCache invalidate), q{} ],
    [ 'an error',            qr/^errors +[1-9]/m,        file => qw(CWB::Web::FileCache get),        q{die 'no'} ],
    [ 'a warning', qr/^warnings +[1-9]/m,    file => qw(CWB::Web::FileCache get),        q{warn 'no'; undef} ],
    [ 'a crash',   qr/ended with status 15/, file => qw(CWB::Web::FileCache invalidate), q{kill TERM => $$} ],
    [ 'overflow',  qr/ends over its limit/,  file => qw(CWB::Web::FileCache new), q{$real->(@_, -cachesize => 9)} ],
);
for my $sabotage ( if_shared(@SABOTAGES) ) {
    my ( $name, $complaint, $cache, @replacement ) = @{$sabotage};
    my ( $status, $summary ) = stress( replacing(@replacement), qw(--processes 2 --requests 500 --cache), $cache );
    ok( $status eq '1' && $summary =~ $complaint, "$name fails the run" ) or diag $summary;
}

is_deeply [ stress( q{}, qw(--cache all) ) ],
  [ 2, "--cache must be query, file or both\nSee scripts/stress --help.\n" ],
  'a bad option is refused';
like join( q{ }, stress( q{}, '--help' ) ), qr/\A0 Usage: /, '--help gives the usage';

done_testing;
