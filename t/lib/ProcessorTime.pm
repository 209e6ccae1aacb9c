package ProcessorTime;

# Lets tests go by how much a CQP has computed, which no other load on the machine changes. It needs /proc.

use strict;
use warnings;

use CWB::Web::Cache::Interrupt;
use Exporter qw(import);
use POSIX    ();
use Waiting  qw(wait_until);

our @EXPORT_OK = qw(go_by_processor_time is_alive let_compute);

# Seconds that `go_by_processor_time` adds to the clock.
our $SKIPPED = 0;

# From now on the time limit counts this CQP's processor time.
sub go_by_processor_time {
    my ($cqp) = @_;
    my $pid = $cqp->{pid};
    no warnings 'redefine';                                                   ## no critic (ProhibitNoWarnings)
    *CWB::Web::Cache::Interrupt::_now = sub { $SKIPPED + _seconds($pid) };    ## no critic (ProtectPrivateVars)
    return $cqp;
}

sub is_alive {
    my ($pid) = @_;
    return ( ( _status($pid) )[0] // 'Z' ) ne 'Z';
}

# Waits until a process has computed for that much longer. The default is more than it takes to start a query.
sub let_compute {
    my ( $pid, $seconds ) = @_;
    my $end = _seconds($pid) + ( $seconds // 0.15 );
    return wait_until( sub { _seconds($pid) >= $end } );
}

sub _status {
    my ($pid) = @_;
    open my $file, '<', "/proc/$pid/stat" or return;
    my ( undef, undef, @fields ) = split q{ }, readline($file) // q{};
    close $file;
    return @fields;
}

sub _seconds {
    my ($pid) = @_;
    my @fields = _status($pid) or return 0;
    return ( $fields[11] + $fields[12] ) / POSIX::sysconf(POSIX::_SC_CLK_TCK);
}

1;
