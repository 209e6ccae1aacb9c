#!/usr/bin/env perl

# cwb-cache on a directory that only the original module has written.

use strict;
use warnings;
use lib 't/lib';

use File::Path qw(remove_tree);
use Test::More;

use Backend qw(backend);
use Command qw(@LOOKING changes_nothing column cwb_cache encode_again json_of two_corpora);
use Entries qw(original set_idle_time);
use Site    qw(load_original rows);
use Watched;

plan skip_all => 'CWB_CACHE_ORIGINAL does not name the original module' if !load_original();

umask 022;

my $site     = two_corpora();
my $dir      = $site->cachedir;
my @REQUESTS = (
    { -corpus => 'DEMO',  -query => '"king"' },
    { -corpus => 'DEMO',  -query => '"the" []', -sort => 'by word' },
    { -corpus => 'OTHER', -query => '"the"' },
);

sub id_from {
    my ( $cache, $request ) = @_;

    # The original assigns to $_.
    local $_ = undef;
    return $cache->query( %{$request} );
}

sub fill_by_original {
    remove_tree($dir);
    my $cache = original($site);
    return map { id_from( $cache, $_ ) } @REQUESTS;
}

sub original_answers {
    my ( $runs, $name ) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my $cqp     = Watched->adopt( $site->cqp );
    my $cache   = original( $site, -cqp => $cqp );
    my @answers = map { rows( $cqp, id_from( $cache, $_ ) ) } @REQUESTS;
    return is_deeply [ $cqp->runs, @answers ], [ $runs, map { $site->truth( %{$_} ) } @REQUESTS ], $name;
}

subtest 'looking' => sub {
    my @ids = fill_by_original();
    changes_nothing $dir, sub { is cwb_cache( @{$_}, $dir )->{status}, 0, "@{$_} succeeds" for @LOOKING },
      'nothing is changed or added';
    is_deeply [ @{ json_of( 'stats', $dir )->{queries} }{qw(entries bytes hit_rate limit_bytes)} ],
      [ 3, $site->kilobytes * 1024, undef, undef ], 'stats has the size, and makes up no hit rate or limit';
    my ($king) = grep { $_->{id} eq $ids[0] } @{ json_of( 'list', $dir )->{queries} };
    is_deeply [ @{$king}{qw(query matches cost_seconds)} ], [ '"king" cut 81920', 21, undef ], 'list reads the files';
};

subtest 'sweep and clear' => sub {
    my @ids = fill_by_original();
    set_idle_time( $site, 100 * 3600, $ids[0] );
    is json_of( 'sweep', $dir )->{queries}{entries}, 0, 'no limit is guessed';
    is_deeply json_of( 'sweep', $dir, qw(--cachetime 24) )->{queries}{ids}, [ $ids[0] ], 'a given one applies';
    is_deeply json_of( 'clear', $dir, qw(--corpus OTHER) )->{queries}{ids}, [ $ids[2] ], 'a corpus is cleared';
    original_answers( 2, 'the original computes those two again' );
};

subtest 'check' => sub {
    my @ids = fill_by_original();
    encode_again($site);
    truncate "$dir/data/$ids[2]", 30;
    is_deeply [ sort @{ column( problem => json_of( 'check', $dir )->{findings} ) } ], [qw(damaged stale stale)],
      'finds stale and damaged entries';
    is cwb_cache( 'check', $dir, '--repair' )->{status}, 0, '--repair succeeds';
    original_answers( 3, 'and the original gives right answers again' );
};

subtest 'refresh' => sub {
    plan skip_all => 'refresh runs the real cqp' if backend() ne 'real';
    fill_by_original();
    encode_again($site);
    is_deeply column( outcome => json_of( 'refresh', $dir )->{queries} ), [qw(refreshed refreshed)], 'runs its queries';
    original_answers( 0, 'and the original hits the new results' );
};

done_testing;
