package Bench;

# Timing and reporting for the benchmarks.

use 5.014;
use warnings;

use Exporter    qw(import);
use List::Util  qw(shuffle);
use Time::HiRes qw(clock_gettime CLOCK_MONOTONIC);

our @EXPORT_OK = qw(duration median_times percentile perl_process report seconds_for table target);

my @targets;

sub seconds_for {
    my ($code) = @_;
    my $start = clock_gettime(CLOCK_MONOTONIC);
    $code->();
    return clock_gettime(CLOCK_MONOTONIC) - $start;
}

sub percentile {
    my ( $share, @values ) = @_;
    return ( sort { $a <=> $b } @values )[ int( $share * $#values + 0.5 ) ];
}

# Takes NAME => [CALLS, CODE] pairs, and returns seconds per call by name.
# The contenders take turns in each round, so that a slow spell of the machine hits them all.
# A figure is the median over the rounds of the mean over CALLS calls.
sub median_times {
    my ( $rounds, %contender ) = @_;
    my %times;
    for my $round ( 1 .. $rounds ) {
        for my $name ( shuffle sort keys %contender ) {
            my ( $calls, $code ) = @{ $contender{$name} };
            push @{ $times{$name} }, seconds_for(
                sub {
                    for my $call ( 1 .. $calls ) { $code->() }
                }
            ) / $calls;
        }
    }
    return map { $_ => percentile( 0.5, @{ $times{$_} } ) } keys %times;
}

# Code that runs a new perl with the built modules on its path, and returns its output.
sub perl_process {
    my ( $program, @arguments ) = @_;
    return sub {
        open my $output, q{-|}, $^X, '-Iblib/arch', '-e', $program, @arguments or die "can't run perl: $!\n";
        my $text = do { local $/ = undef; <$output> };
        close $output or die "a benchmark's process failed: $program\n";
        return $text;
    };
}

sub duration {
    my ($seconds) = @_;
    my ( $number, $unit ) =
      $seconds < 1e-3 ? ( $seconds * 1e6, 'us' ) : $seconds < 1 ? ( $seconds * 1e3, 'ms' ) : ( $seconds, 's' );
    return sprintf '%.*f %s', ( $number < 10 ? 2 : $number < 100 ? 1 : 0 ), $number, $unit;
}

sub table {
    my ( $title, $headings, @rows ) = @_;
    say "### $title\n";
    say '| ', join( ' | ', @{$_} ), ' |' for $headings, [ ('---') x @{$headings} ], @rows;
    say q{};
    return;
}

# $bound is 'at least' or 'at most'.
sub target {
    my ( $case, $measured, $bound, $goal, $unit ) = @_;
    my $is_met = $bound eq 'at least' ? $measured >= $goal : $measured <= $goal;
    my $figure = sprintf '%.*f', ( $measured < 10 ? 2 : $measured < 100 ? 1 : 0 ), $measured;
    $unit //= 'x';
    push @targets, [ $case, "$figure$unit", "$bound $goal$unit", $is_met ? 'met' : '**missed**' ];
    return;
}

sub report {
    my ($title) = @_;
    table( $title, [qw(case measured target result)], splice @targets );
    return;
}

1;
