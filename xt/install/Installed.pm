package Installed;

# What the tests of an installation share. They change the system, so they refuse to run outside a root
# that scripts/in-debian has made.

use strict;
use warnings;
use lib 't/lib';

use Backend        qw(encode_corpus perl_includes slurp spew);
use Exporter       qw(import);
use File::Basename qw(dirname);
use File::Path     qw(make_path);
use File::Temp     qw(tempdir);
use JSON::PP       qw(decode_json);
use Test::More;

our @EXPORT_OK = qw($VERSION_TO_INSTALL loaded_version must_run plant serves_a_miss_and_a_hit);

our ($VERSION_TO_INSTALL) = slurp('Cargo.toml') =~ /^version = "(.*)"/m;

plan skip_all => 'scripts/test-install runs this' if !$ENV{CWB_CACHE_INSTALL};
BAIL_OUT('this is no root of scripts/in-debian')  if !-e '/.cwb-cache-root';

# The output of a shell command, with stderr. Dies if it fails.
sub must_run {
    my ($command) = @_;
    local $SIG{CHLD} = 'DEFAULT';
    my $output = qx{exec 2>&1; $command};    ## no critic (ProhibitBacktickOperators)
    die "$output\nfailed with status $?: $command\n" if $?;
    return $output;
}

sub plant {
    my ( $path, $content ) = @_;
    make_path( dirname($path) );
    spew( $path, $content );
    return $path;
}

sub loaded_version {
    return must_run(q{cd / && perl -MCWB::Web::Cache -e 'print CWB::Web::Cache->VERSION'});
}

# Asks one query in two processes outside the checkout. Returns the cache's directory.
sub serves_a_miss_and_a_hit {
    my $site = tempdir( CLEANUP => 1 );
    encode_corpus( registry => "$site/registry", home => "$site/demo" );
    plant( "$site/search.pl", slurp('examples/search.pl') );
    local $ENV{CORPUS_REGISTRY} = "$site/registry";
    my @answers = map { must_run("cd $site && perl @{[ perl_includes() ]} search.pl cache DEMO '\"king\"'") } 1, 2;
    s/ in [\d.]+ ms// for @answers;
    like $answers[0], qr/\A[1-9]\d* matches as .*<king>/s, 'a script gets its matches';
    is $answers[1], $answers[0], 'and the same a second time';

    my $counted = decode_json( must_run("cwb-cache stats --json $site/cache") )->{queries};
    is_deeply [ @{$counted}{qw(misses hits)} ], [ 1, 1 ], 'by a miss and a hit';
    return "$site/cache";
}

1;
