package Slow;

# A site on the real CQP with queries that take long, for the tests of overload.

use strict;
use warnings;

use Backend  qw(backend slurp);
use Exporter qw(import);
use Site;
use Test::More  ();
use Time::HiRes qw(sleep);

our @EXPORT_OK = qw($ENDLESS $QUICK $QUICK_TRUTH $SLOW endless_cqp is_computing wait_until);

# On an `endless_cqp` the first takes many minutes. The second takes a second or so on any.
our $ENDLESS = { -query => '[]* "none"', -cut => 0 };
our $SLOW    = { -query => '[]{0,100} "last"' };
our ( $QUICK, $QUICK_TRUTH ) = ( { -query => '"first"' }, "0\t0\t-1\t-1" );

sub site {
    Test::More::plan( skip_all => 'needs a real CQP process, and /proc' )
      if backend() ne 'real' || !-e '/proc/self/stat';
    return Site->new( text => 'first/X ' . 'a/X ' x 100_000 . 'last/X' );
}

sub endless_cqp {
    my ($site) = @_;
    my $cqp = $site->cqp;
    $cqp->exec('set HardBoundary 1000000');
    return $cqp;
}

# True once a process has run for a fifth of a second, which is more than it takes to start.
sub is_computing {
    my ($pid) = @_;
    my ( undef, undef, $state, @fields ) = split q{ }, eval { slurp("/proc/$pid/stat") } // return 0;
    return $state eq 'R' && $fields[10] + $fields[11] >= 20;
}

# Trouble's alarm ends a wait that is in vain.
sub wait_until {
    my ($condition) = @_;
    sleep 0.02 while !$condition->();
    return 1;
}

1;
