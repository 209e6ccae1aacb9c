#!/usr/bin/env perl

# The short form of scripts/plans, and proof that it notices a distance that is off by one.

use strict;
use warnings;
use lib 't/lib';

use Test::More;

use Features qw(cqp_lacks);
use Sabotage qw(run_script);

plan skip_all => $_ for cqp_lacks('<<Name>>');

my ( $status, $summary ) = run_script( 'scripts/plans', q{}, '--queries', 500 );
is $status, 0, 'random queries give what a plain CQP gives' or diag $summary;
like $summary, qr/[1-9]\d+ have matches and [1-9]\d+ reach their cut/, 'also at the cut';

# Each run of starts loses its first or its last one, on the way to CQP.
my $OFF_BY_ONE = <<'PERL';
use lib 't/lib'; use Backend qw(slurp spew);
my $real = \&CWB::CQP::exec;
*CWB::CQP::exec = sub {
    my ($file) = $_[1] =~ m{'([^']*/starts)'} or goto &$real;
    my %is_start = map { $_ => 1 } slurp($file) =~ /^(\d+)\t/mg;
    my @kept = sort { $a <=> $b } grep { $is_start{ $_ + STEP } } keys %is_start;
    spew( $file, map { "$_\n" } scalar @kept, map { "$_\t$_" } @kept );
    &$real;
    return scalar keys %is_start;
};
PERL
for my $end ( [ greatest => -1 ], [ least => 1 ] ) {
    ( $status, $summary ) = run_script( 'scripts/plans', $OFF_BY_ONE =~ s/STEP/$end->[1]/r, '--queries', 40 );
    ok( $status eq '1' && $summary =~ /^differ +[1-9]/m, "the $end->[0] distance off by one fails the run" )
      or diag $summary;
}

done_testing;
