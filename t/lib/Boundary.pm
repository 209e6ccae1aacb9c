package Boundary;

# For the tests of the boundary between Perl and Rust: panics, memory and file descriptors.

use strict;
use warnings;

use Child;
use Exporter qw(import);
use POSIX    ();
use Site     qw(slurp);
use Test::More;
use Trouble qw(error_from);

our @EXPORT_OK = qw($PADDING leaks_nothing panic_at quiet_child);

# Long texts, so that even the rarest call would lose 2 MB if it leaked one.
our $PADDING = 'x' x 2000;

# The error that $code gives if its nth reply from CQP is withheld, which makes the core panic.
sub panic_at {
    my ( $step, $code ) = @_;
    my $resume = \&CWB::Web::Cache::Core::resume;
    no warnings 'redefine';    ## no critic (ProhibitNoWarnings)
    local *CWB::Web::Cache::Core::resume = sub { --$step ? $resume->(@_) : $resume->( shift, -1, [] ) };
    return error_from($code);
}

# Rust reports a panic on standard error too.
sub quiet_child {
    my ($code) = @_;
    return Child->start( sub { open STDERR, '>', '/dev/null' or die "can't silence errors: $!"; $code->() } );
}

# Tests 100,000 of the calls that $make_calls returns.
# A call is [ how often in a round, what its error starts with, code that takes a serial number ].
sub leaks_nothing {
    my ($make_calls) = @_;
    plan skip_all => 'needs /proc to measure' if !-e '/proc/self/statm';
    my ( $kilobytes, $descriptors ) = quiet_child( sub { _growth( $make_calls->() ) } )->result;
    cmp_ok $kilobytes,   '<',  1024, '100,000 calls, failing ones included, add no memory';
    cmp_ok $descriptors, '<=', 0,    'and no descriptors';
    return;
}

sub _kilobytes_and_descriptors {
    my $pages = ( split q{ }, slurp('/proc/self/statm') )[1];
    opendir my $descriptors, '/proc/self/fd' or die "can't list descriptors: $!";
    return ( $pages * POSIX::sysconf(POSIX::_SC_PAGESIZE) / 1024, scalar( () = readdir $descriptors ) );
}

sub _growth {
    my @calls  = @_;
    my @round  = map { ($_) x $_->[0] } @calls;
    my $serial = 0;
    my $run    = sub {
        my ($count) = @_;
        for my $call ( (@round) x ( $count / @round ) ) {
            my $error = error_from( sub { $call->[2]->( ++$serial ) } );
            die "expected the error '$call->[1]', got '$error'"
              if $call->[1] ne substr $error, 0, length $call->[1] || 1;
        }
        return _kilobytes_and_descriptors();
    };
    die 'a round has 100 calls' if @round != 100;
    my ( $kilobytes, $descriptors ) = $run->(10_000);
    my @after;
    @after = $run->(10_000) for 1 .. 10;
    return ( $after[0] - $kilobytes, $after[1] - $descriptors );
}

1;
