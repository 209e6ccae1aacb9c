#!/usr/bin/env perl

# The advice of cwb-cache check.

use strict;
use warnings;
use lib 't/lib';

use Cwd        qw(abs_path);
use File::Path qw(make_path remove_tree);
use Test::More;

use Command qw(ask cwb_cache fill json_of two_corpora);
use Files   qw(file_cache new_dir);
use Site    qw(spew);
use Visitor qw(visitor);

my $site = two_corpora();
my $dir  = $site->cachedir;

local $ENV{PERL5LIB} = join q{:}, grep { !ref } @INC;

# By topic.
sub advice {
    return { map { $_->{topic} => $_->{text} } @{ json_of( 'check', $dir, '--advice' )->{advice} } };
}

sub topics {
    return [ sort grep { $_ ne 'temporary' } keys %{ advice() } ];
}

sub start_anew {
    my ($config) = @_;
    remove_tree($dir);
    make_path("$dir/files");
    spew( "$dir/CONFIG", "mode = 700\ntimeout = off\n$config" );
    return;
}

subtest 'a cache with the defaults' => sub {
    fill($site);
    is_deeply topics(), [qw(open timeout)], 'is open to all, and has no time limit';
    is !!advice()->{temporary}, !!( abs_path($dir) =~ m{\A/(?:tmp|var/tmp|dev/shm|run)/} ), 'its place is judged';
    my $run = cwb_cache( 'check', $dir, '--advice' );
    is $run->{status}, 0, 'the status stays 0';
    like $run->{out}, qr/\AOK: .* 0 findings\n\nAdvice:\n.*^- .*Set timeout = 30 s/ms, 'advice is apart from findings';
    like cwb_cache( 'check', $dir )->{out}, qr/\AOK: .*--advice shows \d pieces of advice\n\z/,
      'and a monitor only hears that there is some';

    cwb_cache( 'init', $dir, '--owner', $> );
    is_deeply topics(), [], 'init settles it';
};

subtest 'many results' => sub {
    start_anew("cachesize = 100\n");
    my $id = ask( $site, '"king"' );
    for my $number ( 2 .. 1000 ) {
        link "$dir/$_/$id", "$dir/$_/$id$number" or die "can't link: $!" for qw(index data);
    }
    like advice()->{datadir}, qr/all 1000 results.*datadir = private/, 'want a private data directory';
    spew( "$dir/CONFIG", "datadir = private\n" );
    is advice()->{datadir}, undef, 'unless they have one';
};

subtest 'a small cache' => sub {
    start_anew("cachesize = 40 kB\n");
    ask( $site, '"king"' );
    ask( $site, '[]', -cut => 5 );
    is_deeply topics(), [], 'is fine while results fit, or the script cuts them';
    ask( $site, '[]' );
    like advice()->{cut}, qr/\A1 result is cut off.*Raise cachesize in CONFIG/,
      'a result at the default cut is noticed';

    visitor( $site, -cachesize => 0.04 )->flood(30);
    like advice()->{evictions}, qr/within minutes. Raise the scripts' -cachesize/, 'and so are quick evictions';

    start_anew(q{});
    spew( "$dir/files/CONFIG", "cachesize = 50 kB\n" );
    file_cache($dir)->set( $_ => 'value' ) for 1 .. 40;
    like advice()->{evictions}, qr{Raise cachesize in files/CONFIG}, 'in the file cache too';
};

subtest 'a perl that finds another Cache.pm first' => sub {
    my $lib = new_dir();
    make_path("$lib/CWB/Web");
    spew( "$lib/CWB/Web/Cache.pm", "package CWB::Web::Cache;\ndie 'not to be run';\n" );
    local $ENV{PERL5LIB} = "$lib:$ENV{PERL5LIB}";
    local $ENV{PATH}     = ( $^X =~ s{/[^/]+\z}{}r ) . ":$ENV{PATH}";
    like advice()->{original}, qr{original module, \Q$lib\E/CWB/Web/Cache[.]pm}, 'is named with the file';
};

done_testing;
