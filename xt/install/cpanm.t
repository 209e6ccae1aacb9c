#!/usr/bin/env perl

# cpanm installs from the tarball and from a git URL. scripts/test-install runs this.

use strict;
use warnings;
use lib 'xt/install';

use Cwd        qw(getcwd);
use File::Temp qw(tempdir);
use Installed  qw($VERSION_TO_INSTALL loaded_version must_run plant serves_a_miss_and_a_hit);
use Test::More;

# The crates that it depends on are compiled only once.
local $ENV{CARGO_TARGET_DIR} = getcwd() . '/target';

my $scratch = tempdir( CLEANUP => 1 );
must_run("perl Makefile.PL && make dist && mv CWB-Web-Cache-v$VERSION_TO_INSTALL.tar.gz $scratch");
must_run( "git init --bare $scratch/cache.git && export GIT_DIR=$scratch/cache.git GIT_WORK_TREE=. "
      . '&& xargs git add <MANIFEST && git -c user.name=test -c user.email=test@localhost commit --message=test' );

my %SOURCE = (
    'the tarball, with the tests' => "$scratch/CWB-Web-Cache-v$VERSION_TO_INSTALL.tar.gz",
    'a git URL'                   => "--notest file://$scratch/cache.git",
);

for my $name ( sort keys %SOURCE ) {
    subtest $name => sub {
        my $prefix = tempdir( CLEANUP => 1 );
        local $ENV{PERL5LIB} = "$prefix/lib/perl5";
        local $ENV{PATH}     = "$prefix/bin:$ENV{PATH}";
        plant( "$prefix/lib/perl5/CWB/Web/Cache.pm", q{package CWB::Web::Cache; our $VERSION = 'v3.5.0';} );

        must_run("cd / && cpanm --verbose --local-lib $prefix $SOURCE{$name}");
        is loaded_version(), "v$VERSION_TO_INSTALL", 'Perl prefers it to the original under the same prefix';
        serves_a_miss_and_a_hit();

        must_run( q{perl -MExtUtils::Installed -le 'print for ExtUtils::Installed->new->files("CWB::Web::Cache")'}
              . ' | xargs rm' );
        is loaded_version(), 'v3.5.0', 'the manual\'s command to roll back brings the original back';
    };
}

done_testing;
