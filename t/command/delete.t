#!/usr/bin/env perl

# cwb-cache sweep, clear and invalidate.

use strict;
use warnings;
use lib 't/lib';

use File::Path qw(remove_tree);
use Test::More;

use Command qw(ask changes_nothing cwb_cache fill json_of two_corpora);
use Entries qw(set_idle_time);
use Files   qw(computing file_cache names outcome);
use Site    qw(slurp spew);
use Trouble qw(leftovers);

my $HOUR = 3600;

my $site = two_corpora();
my $dir  = $site->cachedir;

sub values_left {
    my $files = file_cache( $dir, -registry => $site->registry );
    return [
        ( outcome( $files, 'cast', -tags => ['films'] ) eq 'hit' ? 'cast' : () ),
        grep { defined $files->get($_) } qw(plain table)
    ];
}

# Runs a command dry and then for real, and returns its report.
sub rehearsed {
    my ( $command, @options ) = @_;
    my $dry;
    changes_nothing $dir, sub { $dry = json_of( $command, $dir, @options, '--dry-run' ) }, '--dry-run changes nothing';
    my $real = json_of( $command, $dir, @options );
    is_deeply [ @{$dry}{qw(queries files)} ], [ @{$real}{qw(queries files)} ], 'and foretells what goes';
    return $real;
}

# Ten results of one size, the oldest first, none of them used in the last hour.
sub ten_results {
    my (@options) = @_;
    remove_tree($dir);
    my @ids = map { ask( $site, qq{"word$_"}, -options => \@options ) } 0 .. 9;
    set_idle_time( $site, ( 20 - $_ ) * $HOUR, $ids[$_] ) for keys @ids;
    return @ids;
}

subtest 'sweep guesses no limit' => sub {
    remove_tree($dir);
    my @generous = ( -cachesize => 500, -cachetime => 1000 );
    my $id       = ask( $site, '"king"', -options => \@generous );
    spew( "$dir/$_/DEMO:Large-1", $_ eq 'data' ? 'x' x 12e6 : "large\n" ) for qw(data index);
    set_idle_time( $site, 100 * $HOUR, $id, 'DEMO:Large-1' );
    file_cache( $dir, @generous )->set( key => 'value' );
    utime time - 100 * $HOUR, time - 100 * $HOUR, names( $dir, 'index' );

    my $run = cwb_cache( 'sweep', $dir );
    is $run->{status}, 0, 'it succeeds';
    is_deeply [ $site->files ], [ 'DEMO:Large-1', $id ], 'and keeps what the default size and time would remove';
    like $run->{out}, qr/give --$_$/m, "it names --$_" for qw(cachesize cachetime files-cachesize files-cachetime);

    spew( $_, "cachesize = 0.001\ncachetime = 1\n" ) for "$dir/CONFIG", "$dir/files/CONFIG";
    my $report = json_of( 'sweep', $dir );
    is_deeply [ map { $report->{$_}{entries} } qw(queries files) ], [ 0, 0 ], 'CONFIG does not outrank the scripts';
};

subtest 'sweep --cachetime' => sub {
    my @ids = ten_results( -cachetime => 1000 );
    is_deeply [ sort @{ rehearsed( 'sweep', '--cachetime', '1050 min' )->{queries}{ids} } ], [ sort @ids[ 0 .. 2 ] ],
      'reports what has lain unused for longer';
    is_deeply [ $site->files ], [ sort @ids[ 3 .. 9 ] ], 'and removes only that';
};

subtest 'sweep --cachesize' => sub {
    my @ids   = ten_results( -cachesize => 500 );
    my $limit = int( $site->kilobytes * 0.7 );
    my $gone  = rehearsed( 'sweep', '--cachesize', "$limit kB" )->{queries}{entries};
    cmp_ok $site->kilobytes, '<=', 0.8 * $limit, 'frees a fifth of the limit';
    cmp_ok $site->kilobytes, '>',  0.6 * $limit, 'and not much more';
    is_deeply [ $site->files ], [ sort @ids[ $gone .. 9 ] ], 'the least recently used go';
    is json_of( 'stats', $dir )->{queries}{limit_bytes}, 500 * 1024 * 1024, 'the scripts\' limit is still known';
};

subtest 'sweep with limits in CONFIG' => sub {
    my @ids = ten_results();
    spew( "$dir/CONFIG",      "cachetime = 11.5 h\n" );
    spew( "$dir/work/turn-1", q{} );
    is rehearsed( 'sweep', '--cachetime', 19.5 )->{queries}{entries}, 1, 'an option outranks them';
    rehearsed('sweep');
    is_deeply [ $site->files ], [ $ids[9] ], 'otherwise they apply';
    is_deeply leftovers($site), [],          'what a dead process left goes too';
};

subtest 'each cache has its own limit' => sub {
    my %id = fill($site);
    cmp_ok rehearsed( 'sweep', '--files-cachesize', '16 kB' )->{files}{entries}, '>', 0, 'values go';
    is file_cache($dir)->get('table'), undef, 'the one that is over the limit among them';
    is_deeply [ $site->files ], [ sort values %id ], 'query results stay';
    fill($site);
    rehearsed( 'sweep', '--cachesize', '1 kB' );
    is_deeply [ [ $site->files ], values_left() ], [ [], [qw(cast plain table)] ], 'and the other way round';
};

subtest 'clear' => sub {
    my %id = fill($site);
    spew( "$dir/CONFIG", "cachesize = 50\n" );
    like cwb_cache( 'clear', $dir, '--dry-run' )->{out}, qr/would remove 3 entries.*\Q$id{king}\E/s,
      'a dry run has ids';
    my $report = rehearsed('clear');
    is_deeply [ map { $report->{$_}{entries} } qw(queries files) ], [ 3, 3 ],         'reports both caches\' entries';
    is_deeply [ map { $site->files($_) } qw(index data files/index files/data) ], [], 'and removes them';
    is slurp("$dir/CONFIG"),                 "cachesize = 50\n", 'CONFIG stays';
    is cwb_cache( 'check', $dir )->{status}, 0,                  'the empty cache is sound';
    isnt ask( $site, '"king"' ),             $id{king},          'an id is not issued again';
};

subtest 'clear --corpus' => sub {
    my %id = fill($site);
    is json_of( 'clear', $dir, qw(--corpus DEM) )->{queries}{entries}, 0, 'takes the whole name';
    rehearsed(qw(clear --corpus DEMO));
    is_deeply [ $site->files, $site->files('data') ], [ ( $id{other} ) x 2 ], 'other corpora keep their results';
    is_deeply values_left(),                          [qw(cast plain)],       'only values that depend on it go';
};

subtest 'invalidate' => sub {
    my %id    = fill($site);
    my $files = file_cache($dir);
    $files->compute( page => sub { outcome( $files, 'cast', -tags => ['films'] ) } );
    is json_of( 'invalidate', $dir, qw(--tag film) )->{files}{entries}, 0, 'an unused tag affects nothing';
    is rehearsed(qw(invalidate --tag films))->{files}{entries},         2, 'a tag affects its entry and what used it';
    is outcome( $files, 'page' ),                                       'miss', 'a running script sees that';
    is_deeply [ $files->get('plain'), $site->files ], [ 'value', sort values %id ], 'all else stays';

    my %tag = ( characters => "\x{738b}", bytes => "\xe7\x8e\x8b", latin => "caf\xe9", ascii => 'two words' );
    $files->set( $_, 1, -tags => [ $tag{$_} ] ) for keys %tag;
    cwb_cache( 'invalidate', $dir, map { ( '--tag', $_ ) } "\xe7\x8e\x8b", "caf\xc3\xa9", 'two words' );
    is $files->get($_), undef, "one of several tags is matched as $_" for sort keys %tag;
};

for my $line ( [qw(invalidate --tag films)], ['clear'] ) {
    fill($site);
    my $child = computing( $dir, 'slow', -tags => ['films'] );
    is cwb_cache( @{$line}, $dir )->{status}, 0, "$line->[0] does not wait for a computation";
    $child->tell('old');
    $child->result;
    is outcome( file_cache($dir), 'slow', -tags => ['films'] ), 'miss', 'whose value is not served afterwards';
}

done_testing;
