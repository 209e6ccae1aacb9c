#!/usr/bin/env perl

# The figures of cwb-cache stats, and the entries of cwb-cache list.

use strict;
use warnings;
use lib 't/lib';

use File::Path qw(remove_tree);
use Test::More;

use Command qw(ask column cwb_cache encode_again fill json_of two_corpora);
use Files   qw(file_cache);
use Site    qw(spew);
use Trouble qw(lose_catalogue warnings_from);

my $MEGABYTE = 1024 * 1024;

my $site = two_corpora();
my $dir  = $site->cachedir;
my %id   = fill($site);

sub counts { my ($figures) = @_; return [ @{$figures}{qw(entries hits misses evictions)} ] }
sub ids    { my (@options) = @_; return column( id  => json_of( 'list', $dir, @options )->{queries} ) }
sub labels { my (@options) = @_; return column( key => json_of( 'list', $dir, @options )->{files} ) }

subtest 'stats' => sub {
    my ( $queries, $files ) = @{ json_of( 'stats', $dir ) }{qw(queries files)};
    is_deeply counts($queries),                     [ 3, 2, 3, 0 ], 'counts entries, hits, misses and evictions';
    is_deeply counts( $queries->{corpora}{DEMO} ),  [ 2, 2, 2, 0 ], 'by corpus';
    is_deeply counts( $queries->{corpora}{OTHER} ), [ 1, 0, 1, 0 ], 'for each corpus';
    is_deeply counts($files),                       [ 3, 1, 1, 0 ], 'and for the file cache';
    is $files->{corpora}{DEMO}{entries}, 1,                       'where a value counts for its corpus';
    is $queries->{hit_rate},             0.4,                     'the hit rate is of all requests';
    is $queries->{bytes},                $site->kilobytes * 1024, 'the size is that of data/';

    my ($king) = @{ json_of( 'list', $dir, qw(--order hits) )->{queries} };
    cmp_ok $king->{cost_seconds},                                        '>', 0,    'a query has a cost';
    cmp_ok abs( $queries->{seconds_saved} - 2 * $king->{cost_seconds} ), '<', 1e-5, 'which each hit saves';

    my $text = cwb_cache( 'stats', $dir )->{out};
    like $text, qr/^DEMO +2 +[\d.]+ k?B +2 +2 +50 % /m,                    'the table has the same figures';
    like $text, qr/\Aqueries: .* of 5 MB.*\n(?s:.*)^files: .* of 100 MB/m, 'and each size against its limit';
};

subtest 'list' => sub {
    my %entry = map { $_->{id} => $_ } @{ json_of( 'list', $dir )->{queries} };
    is_deeply [ sort keys %entry ], [ $site->files ], 'has every entry';
    is_deeply [ @{ $entry{ $id{nouns} } }{qw(corpus query sort matches hits state)} ],
      [ 'DEMO', '[pos="NN"] cut 81920', 'by word', 226, 0, 'sound' ], 'with its query, sort and matches';
    is $entry{ $id{king} }{hits},  2,                                        'its hits';
    is $entry{ $id{king} }{bytes}, 512 * ( stat "$dir/data/$id{king}" )[12], 'and its size';

    my $text = cwb_cache( 'list', $dir )->{out};
    is_deeply [ split q{ }, $text =~ s/\n.*//sr ], [qw(id matches size age hits cost query sort)], 'the columns';
    like $text, qr/^\Q$id{nouns}\E +226 .* \Q[pos="NN"]\E.* by word$/m, 'a row';

    is_deeply ids(qw(--corpus OTHER)),   [ $id{other} ],         '--corpus filters';
    is_deeply ids(qw(--corpus other)),   [ $id{other} ],         'in either letter case';
    is_deeply ids(qw(--corpus DEM)),     [],                     'by the whole name';
    is_deeply labels(qw(--corpus DEMO)), ['table'],              'in the file cache too';
    is_deeply [ sort @{ labels() } ],    [qw(cast plain table)], 'whose keys are shown as the script gave them';
};

subtest 'the orders of list' => sub {
    my $all = ask( $site, '[]' );
    ask( $site, '[pos="NN"]', -sort => 'by word' );
    is_deeply ids(),                    [ $id{nouns}, $all, @id{qw(other king)} ], 'the last used is first by default';
    is_deeply ids(qw(--order age)),     [ @id{qw(king nouns other)}, $all ],       'age';
    is_deeply ids(qw(--order matches)), [ $all, @id{qw(nouns king other)} ],       'matches';
    is_deeply ids(qw(--order id)),      [ $site->files ],                          'id';
    is_deeply ids(qw(--order hits --top 2)),    [ @id{qw(king nouns)} ],           'hits, with --top';
    is_deeply ids(qw(--order matches --top 1)), [$all],                            '--top applies after ordering';
    is_deeply ids(qw(--order size --top 1)),    [$all],                            'size';

    # Only a computed value has a cost.
    my $files = file_cache($dir);
    $files->compute( measured => sub { 1 } );
    $files->set( last => 1 );
    my @costs = map { $_->{cost_seconds} // 0 } @{ json_of( 'list', $dir, qw(--order cost) )->{files} };
    is_deeply \@costs, [ sort { $b <=> $a } @costs ], 'cost';
    cmp_ok $costs[0], '>', $costs[-1], 'which differs';
};

subtest 'the limit in stats' => sub {
    my $limit = sub { json_of( 'stats', $dir )->{queries}{limit_bytes} / $MEGABYTE };
    spew( "$dir/CONFIG", "cachesize = 2 GB\n" );
    is $limit->(), 2048, 'comes from CONFIG';
    ask( $site, '"queen"', -options => [ -cachesize => 7 ] );
    is $limit->(), 7, 'unless the scripts pass their own';
};

subtest 'a cache that overflows' => sub {
    remove_tree($dir);
    ask( $site, qq{"word$_"}, -options => [ -cachesize => 0.03 ] ) for 1 .. 20;
    my $stats = json_of( 'stats', $dir );
    my $kept  = () = $site->files;
    cmp_ok $kept, '<', 20, 'has lost entries';
    is_deeply counts( $stats->{queries} ), [ $kept, 0, 20, 20 - $kept ], 'which stats counts as evictions';
    is $stats->{files}, undef, 'a file cache that is not there has no figures';
};

subtest 'the files are the truth' => sub {
    %id = fill($site);
    unlink "$dir/index/$id{other}", "$dir/data/$id{other}";
    is json_of( 'stats', $dir )->{queries}{entries}, 2, 'an entry removed by hand is not counted';
    lose_catalogue($dir);
    is_deeply ids(qw(--order id)), [ sort @id{qw(king nouns)} ], 'entries are listed without a catalogue';
    encode_again($site);
    is_deeply column( state => json_of( 'list', $dir )->{queries} ), [qw(stale stale)], 'and shown as stale';
};

subtest 'a file cache alone' => sub {
    remove_tree($dir);
    file_cache($dir)->set( key => 'value' );
    is json_of( 'stats', $dir )->{files}{entries}, 1, 'is counted';
    is_deeply labels(), ['key'], 'and listed';
    file_cache($dir)->set( [ 'table', { by => 'word' } ], 'value' );
    is labels()->[0], '["table",{"by":"word"}]', 'a nested key is legible';
};

subtest 'requests that ran into a limit' => sub {
    fill($site);
    unlike cwb_cache( 'stats', $dir )->{out}, qr/timed out/, 'have no table while there are none';
    warnings_from( sub { ask( $site, '[]', -cut => 0, -options => [ -cachesize => 0.001 ] ) } );
    is_deeply [ @{ json_of( 'stats', $dir )->{queries} }{qw(timeouts refusals too_large)} ], [ 0, 0, 1 ], 'are counted';
    like cwb_cache( 'stats', $dir )->{out}, qr/too large to store\nDEMO +0 +0 +1\n/, 'and shown by corpus';
    like cwb_cache( 'check', $dir, '--advice' )->{out}, qr/1 result was too large to store/, 'check gives advice';
};

done_testing;
