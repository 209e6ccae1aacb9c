#!/usr/bin/env perl

# The Debian package on a server that has no compiler, and has CWB::Web under /usr/local.
# scripts/test-install runs this, with the package's file as the argument.

use strict;
use warnings;
use lib 'xt/install';

use Config;
use Installed qw($VERSION_TO_INSTALL loaded_version must_run plant serves_a_miss_and_a_hit);
use Test::More;

my ($file) = @ARGV;
my $PACKAGE = 'libcwb-web-cache-perl';

local $ENV{DEBIAN_FRONTEND} = 'noninteractive';

sub install { return must_run("apt-get install --yes --reinstall --no-install-recommends $file") }

sub fingerprint {
    my (@directories) = @_;
    return must_run("find @directories -printf '%p %m %s %T@\\n' | sort");
}

plant( "$Config{sitelib}/CWB/Web/Cache.pm", q{package CWB::Web::Cache; our $VERSION = 'v3.5.0';} );
is loaded_version(), 'v3.5.0', 'at first Perl loads the original';
my $local = fingerprint('/usr/local');

like must_run("dpkg-deb --field $file Depends"), qr/(?:^|, )perl, perlapi-/, 'any patch level of Perl will do';
unlike install(), qr/^Warning:/m, 'the package installs without a warning';
is_deeply [ grep { -e "/usr/bin/$_" } qw(cc gcc clang cargo rustc make) ], [], 'and without a compiler';
is loaded_version(), "v$VERSION_TO_INSTALL", 'it takes the place of the original';
like must_run("dpkg-query --show $PACKAGE"), qr/\t\Q$VERSION_TO_INSTALL\E[+]deb\d+$/, 'and has the modules\' version';
is must_run(q{perl -T -MCWB::Web::Cache -e 'print CWB::Web::Cache->VERSION'}), "v$VERSION_TO_INSTALL",
  'in taint mode too';
my $cache = serves_a_miss_and_a_hit();

ok -s "/usr/share/$_", "there is $_" for qw(
  man/man1/cwb-cache.1.gz man/man1/cwb-cache-check.1.gz man/man3/CWB::Web::Cache.3pm.gz
  zsh/vendor-completions/_cwb-cache fish/vendor_completions.d/cwb-cache.fish
);
like must_run(q{bash -c 'source /usr/share/bash-completion/completions/cwb-cache.bash && complete -p cwb-cache'}),
  qr/\Acomplete /, 'bash accepts the completions';

my $entries = fingerprint($cache);
must_run("apt-get remove --yes $PACKAGE");
is loaded_version(), 'v3.5.0', 'removing the package brings the original back';
must_run("dpkg --purge $PACKAGE");
is fingerprint($cache),       $entries, 'even purging it leaves the cache alone';
is fingerprint('/usr/local'), $local,   'and nothing under /usr/local has changed';

subtest 'over another version of these modules, installed from source' => sub {
    plant( "$Config{sitearch}/$_", 'die "not the package";' )
      for qw(CWB/Web/Cache.pm CWB/Web/Cache/Core.pm CWB/Web/FileCache.pm auto/CWB/Web/Cache/Core/Core.so);
    my $command = plant( '/usr/local/bin/cwb-cache', q{} );
    like install(), qr/^Warning: \Q$command\E hides .* Remove/m, 'the installation names the command to remove';
    unlink $command;
    is must_run(q{perl -MCWB::Web::FileCache -e 'print CWB::Web::FileCache->VERSION'}), "v$VERSION_TO_INSTALL",
      'all modules come from the package';
    serves_a_miss_and_a_hit();
};

subtest 'beside a Perl that does not see the package' => sub {
    my $module = plant( '/opt/perl/CWB/Web/Cache.pm', '1;' );
    chmod 0755, plant( '/usr/local/bin/perl', qq{#!/bin/sh\nexec /usr/bin/perl -I/opt/perl "\$@"\n} );
    like install(), qr{/usr/local/bin/perl still loads \Q$module\E[.]\s+Run }m,
      'the installation says so, and what to do';
};

done_testing;
