package Trouble;

# For tests that make things go wrong. Loading it makes a hang or a stray warning fail the test.

use strict;
use warnings;

use Exporter   qw(import);
use File::Path qw(remove_tree);
use LockWait   ();
use Test::More ();
use Waiting    qw($PATIENCE);

our @EXPORT_OK = qw(error_from warnings_from when_waiting leftovers lose_catalogue);

my $TEST_PROCESS = $$;

alarm $PATIENCE;
$SIG{__WARN__} = sub {    ## no critic (RequireLocalizedPunctuationVars)
    my ($warning) = @_;
    die "stray warning in a child: $warning" if $$ != $TEST_PROCESS;
    Test::More::fail("stray warning: $warning");
};

# The empty string if the code returns.
sub error_from {
    my ($code) = @_;
    return eval { $code->(); 1 } ? q{} : $@;
}

# The code's warnings as one string, then what it returns.
sub warnings_from {
    my ($code) = @_;
    my $warnings = q{};
    local $SIG{__WARN__} = sub { $warnings .= shift };
    my @values = $code->();
    return ( $warnings, @values );
}

# Runs $code, and calls $notice the first time that the cache waits for a lock in it.
sub when_waiting {
    my ( $notice, $code ) = @_;
    no warnings 'redefine';    ## no critic (ProhibitNoWarnings)
    local *CWB::Web::Cache::Core::resume = LockWait::noticing($notice);
    return $code->();
}

# What is in the query cache and is no part of a whole entry.
sub leftovers {
    my ($site) = @_;
    my $is_whole = sub {
        my ($name) = @_;
        return -s $site->cachedir . "/index/$name" && -s $site->cachedir . "/data/$name";
    };
    return [ $site->work_files, grep { !$is_whole->($_) } $site->files('index'), $site->files('data') ];
}

sub lose_catalogue {
    my ($directory) = @_;
    -e "$directory/catalogue.sqlite" or die "$directory has no catalogue";
    remove_tree( map { "$directory/catalogue.sqlite$_" } q{}, '-wal', '-shm' );
    return;
}

1;
