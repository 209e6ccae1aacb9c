#!/usr/bin/env perl

# The modules load, and the suite says what it runs on.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Backend qw(backend new_cqp perl_includes);
use Site    qw(datadir load_original);
use Waiting qw($PATIENCE);

alarm $PATIENCE;

for my $module (qw(CWB::Web::Cache CWB::Web::FileCache)) {
    require_ok $module;
    is $module->VERSION, 'v3.8.0', "$module has the release's version";
}
ok eval { CWB::Web::Cache->VERSION('v3.5.1') }, 'the version is above that of CWB::Web 3.5.0';

# The output of a new Perl that loads the cache, with CWB::CQP looked up by $hook first.
sub after_loading {
    my ( $hook, $expression ) = @_;
    local $SIG{CHLD} = 'DEFAULT';
    my $program = "unshift \@INC, sub { $hook if \$_[1] eq 'CWB/CQP.pm'; return };"
      . "print eval { require CWB::Web::Cache; $expression } // \$@";
    open my $output, q{-|}, $^X, perl_includes(), ( map { "-I$_" } grep { !ref } @INC ), '-e', $program
      or die "can't start Perl: $!";
    my $text = do { local $/ = undef; <$output> };
    close $output;
    return $text;
}

is after_loading( 'return', 'CWB::CQP->can("exec") && "loaded"' ),         'loaded', 'loading the cache loads CWB::CQP';
is after_loading( q{die "Can't locate CWB/CQP.pm in \@INC"}, '"loaded"' ), 'loaded', 'it also loads without CWB::CQP';
like after_loading( 'die "broken installation"', '"loaded"' ), qr/\Abroken installation/,
  'a CWB::CQP that fails to load is reported';

diag sprintf 'back end: %s; datadir: %s; original module: %s',
  backend() eq 'real' ? 'the real CQP ' . new_cqp()->version : 'the stand-in for CQP', datadir(),
  load_original() ? 'loaded' : 'not there (set CWB_CACHE_ORIGINAL to compare with it)';

done_testing;
