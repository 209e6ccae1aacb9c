package Slow;

# A site on the real CQP with queries that take long, for the tests of overload.

use strict;
use warnings;

use Backend qw(backend);
use Child;
use Exporter      qw(import);
use ProcessorTime qw(let_compute);
use Site;
use Test::More ();

our @EXPORT_OK = qw($ENDLESS $QUICK $QUICK_TRUTH alarm_when_computing endless_cqp);

# On an `endless_cqp` this takes many minutes.
our $ENDLESS = { -query => '[]* "none"', -cut => 0 };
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

# Sends this process SIGALRM once its CQP is in the middle of a query. Keep the object until then.
sub alarm_when_computing {
    my ($cqp) = @_;
    my ( $pid, $script ) = ( $cqp->{pid}, $$ );
    return Child->start( sub { let_compute($pid); kill ALRM => $script } );
}

1;
