package Slow;

# A site on the real CQP with queries that take long, for the tests of overload.

use strict;
use warnings;

use Backend qw(backend);
use Child;
use CWB::Web::Cache::Interrupt;
use Exporter qw(import);
use POSIX    ();
use Site;
use Test::More ();
use Waiting    qw(wait_until);

our @EXPORT_OK = qw(
  $ENDLESS $QUICK $QUICK_TRUTH
  alarm_when_computing endless_cqp go_by_processor_time is_alive let_compute
);

# On an `endless_cqp` this takes many minutes.
our $ENDLESS = { -query => '[]* "none"', -cut => 0 };
our ( $QUICK, $QUICK_TRUTH ) = ( { -query => '"first"' }, "0\t0\t-1\t-1" );

# Seconds that `go_by_processor_time` adds to the clock.
our $SKIPPED = 0;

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

# From now on the time limit counts this CQP's processor time, which no other load on the machine changes.
sub go_by_processor_time {
    my ($cqp) = @_;
    my $pid = $cqp->{pid};
    no warnings 'redefine';                                                          ## no critic (ProhibitNoWarnings)
    *CWB::Web::Cache::Interrupt::_now = sub { $SKIPPED + _processor_time($pid) };    ## no critic (ProtectPrivateVars)
    return $cqp;
}

sub is_alive {
    my ($pid) = @_;
    return ( ( _status($pid) )[0] // 'Z' ) ne 'Z';
}

# Waits until a process has computed for that much longer. The default is more than it takes to start a query.
sub let_compute {
    my ( $pid, $seconds ) = @_;
    my $end = _processor_time($pid) + ( $seconds // 0.15 );
    return wait_until( sub { _processor_time($pid) >= $end } );
}

# Sends this process SIGALRM once its CQP is in the middle of a query. Keep the object until then.
sub alarm_when_computing {
    my ($cqp) = @_;
    my ( $pid, $script ) = ( $cqp->{pid}, $$ );
    return Child->start( sub { let_compute($pid); kill ALRM => $script; shift->hear } );
}

sub _status {
    my ($pid) = @_;
    open my $file, '<', "/proc/$pid/stat" or return;
    my ( undef, undef, @fields ) = split q{ }, readline($file) // q{};
    close $file;
    return @fields;
}

sub _processor_time {
    my ($pid) = @_;
    my @fields = _status($pid) or return 0;
    return ( $fields[11] + $fields[12] ) / POSIX::sysconf(POSIX::_SC_CLK_TCK);
}

1;
