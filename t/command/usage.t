#!/usr/bin/env perl

# The help of cwb-cache, and the arguments and directories that it refuses.

use strict;
use warnings;
use lib 't/lib';

use File::Path qw(make_path);
use Test::More;
use Text::ParseWords qw(shellwords);

use Command qw(@CHANGING @LOOKING changes_nothing cwb_cache fill two_corpora);
use Files   qw(new_dir);
use Site    qw(slurp spew);

my @COMMANDS = qw(init stats list running check sweep clear invalidate refresh identify);

my $site = two_corpora();
my $dir  = $site->cachedir;
fill($site);

# Each command line is to end with status 3, the message, and no output.
sub are_refused {
    my ( $lines, $message, $name ) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my @others = grep { $_->{status} ne '3' || $_->{out} || $_->{err} !~ $message }
      map { +{ line => "@{$_}", %{ cwb_cache( @{$_} ) } } } @{$lines};
    return is_deeply( \@others, [], $name ) || diag explain \@others;
}

subtest 'help' => sub {
    local $ENV{CORPUS_REGISTRY} = $site->registry;
    like cwb_cache('--help')->{out},    qr/^  $_ +\w/m,                      "names $_" for @COMMANDS;
    like cwb_cache('--version')->{out}, qr/\Acwb-cache \d+[.]\d+[.]\d+\n\z/, '--version gives the version';
    for my $command ( [], map { [$_] } @COMMANDS ) {
        my $help = cwb_cache( @{$command}, '--help' );
        is_deeply [ @{$help}{qw(status err)} ], [ 0, q{} ], "@{$command} --help succeeds";
        my @examples = $help->{out} =~ m{cwb-cache (\w+ /var/cache/cwb[^|\n]*)}g;
        ok scalar @examples, 'and has an example';
        for my $example (@examples) {
            my ( $name, undef, @options ) = shellwords($example);
            @options = ( '--owner', $>, '--dry-run' ) if $name eq 'init';
            is cwb_cache( $name, $dir, @options )->{status}, 0, "which runs: $example";
        }
    }
};

subtest 'manual pages and completions' => sub {
    my $out = new_dir() . '/new';
    is_deeply cwb_cache( 'generate', $out ), { status => 0, out => q{}, err => q{} }, 'are generated';
    is_deeply [ sort map { s{.*/}{}r } glob "'$out'/man/*" ],
      [ sort 'cwb-cache.1', map { "cwb-cache-$_.1" } @COMMANDS ],
      'with a page for each command';
    like slurp("$out/man/cwb-cache-check.1"), qr/\\-\\-repair.*^Example: /ms, 'that has its options and example';
    for my $file (qw(cwb-cache.bash _cwb-cache cwb-cache.fish)) {
        my $script = slurp("$out/completions/$file");
        is_deeply [ grep { $script =~ /\b$_\b/ } @COMMANDS, 'generate' ], \@COMMANDS, "$file offers the commands";
    }
    are_refused [ [ 'generate', "$out/man/cwb-cache.1" ] ], qr/can't write to .*Not a directory/, 'a failure is named';
};

subtest 'bad arguments' => sub {
    fill($site);
    my $try = sub {
        are_refused [ [], ['frobnicate'], ['clear'], [ 'invalidate', $dir ], [ 'clear', $dir, '--dry' ] ],
          qr/Usage: cwb-cache/, 'a missing or unknown argument brings the usage';
        are_refused [ map { [ 'clear', $dir, '--corpus', $_ ] } q{}, '../DEMO', "DEMO\n", q{*} ],
          qr/a corpus name has only/, 'a corpus name is checked';
        are_refused [ map { [ 'sweep', $dir, "--cachesize=$_" ] } q{}, 'lots', '-1', '5 h' ], qr/cachesize/,
          'and a size';
        are_refused [ [ 'list', $dir, '--order', 'colour' ] ], qr/possible values: used, /, 'and an order';
    };
    changes_nothing $dir, $try, 'the cache is untouched';
};

my %NO_CACHE = (
    'an empty directory'                => [],
    'a home directory'                  => [qw(notes.txt data/table.csv)],
    'a project with index/ and data/'   => [qw(index/terms data/terms)],
    'one with a colon in a name'        => [ 'index/terms', 'data/terms', 'data/backup-2020-01-01T10:30' ],
    'one with files named by the time'  => [qw(index/terms data/2020-01-01T10:30.csv data/LOG:old.txt)],
    'one with both of them under files' => [qw(files/index/terms files/data/terms)],
    'one with a catalogue of its own'   => [qw(index/terms data/terms catalogue.sqlite)],
);
for my $kind ( sort keys %NO_CACHE ) {
    my $other = new_dir();
    for my $path ( @{ $NO_CACHE{$kind} } ) {
        make_path( "$other/$path" =~ s{/[^/]+\z}{}r );
        spew( "$other/$path", "precious\n" );
        utime 1e9, 1e9, "$other/$path";
    }
    my @lines = map { [ @{$_}, $other ] } @LOOKING, @CHANGING;
    push @lines, [ 'init', $other, '--owner', $> ] if @{ $NO_CACHE{$kind} };
    changes_nothing $other, sub { are_refused \@lines, qr/\Q$other\E is not a cache directory/, "$kind is refused" },
      'and left as it is';
}

my $try_parts = sub {
    are_refused [ map { [ 'clear', "$dir/$_" ] } qw(index data files lock missing ..) ], qr/is not a cache directory/,
      'a part of a cache, its parent, a file and a missing directory are refused';
};
changes_nothing $site->root, $try_parts, 'and nothing is made or removed';

spew( "$dir/CONFIG", "\ncachesize = lots\n" );
are_refused [ [ 'sweep', $dir ], [ 'check', $dir ] ], qr/CONFIG line 2: /, 'a bad CONFIG line is named';

done_testing;
