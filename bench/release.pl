#!/usr/bin/env perl

# A hit in this build, against one in an earlier release. CWB_CACHE_PREVIOUS names its blib.
# The two can't be loaded together, so each runs in a worker of its own, and they take turns.

use 5.014;
use warnings;

use lib        qw(t/lib bench/lib);
use Bench      qw(duration median_times perl_process report table target);
use File::Temp qw(tempdir);
use IPC::Open2 qw(open2);

my $EARLIER = $ENV{CWB_CACHE_PREVIOUS} // die "Set CWB_CACHE_PREVIOUS to the blib of an earlier release.\n";
my %BUILD   = ( earlier => "$EARLIER/arch", now => 'blib/arch' );
my $ROOT    = tempdir( CLEANUP => 1 );
my $BATCH   = 50;

my $WORKER = <<'PERL';
use CWB::Web::Cache;
my ( $registry, $dir, $datadir, $batch, @words ) = @ARGV;
my $cache = CWB::Web::Cache->new( -cqp => CWB::CQP->new("-r $registry"), -cachedir => $dir, -datadir => $datadir );
$| = 1;
while (<STDIN>) {
    $cache->query( -corpus => 'KJV', -query => qq{"$words[ $_ % @words ]"} ) for 1 .. $batch;
    print "done\n";
}
PERL

my @words = split q{ },
  perl_process( 'use lib qw(t/lib bench/lib); use Bible; print join " ", Bible::encode(@ARGV)',
    "$ROOT/registry", "$ROOT/kjv" )->();

# Code that has a new worker ask for a batch of results.
sub worker {
    my ( $build, $datadir, $number ) = @_;
    my @arguments = ( "$ROOT/registry", "$ROOT/$build-$datadir-$number", $datadir, $BATCH, @words[ 0 .. 9 ] );
    open2( my $from, my $to, $^X, "-I$BUILD{$build}", '-e', $WORKER, @arguments );
    return sub { print {$to} "go\n"; readline $from or die "a worker has failed\n" };
}

my @rows;
for my $datadir (qw(shared private)) {

    # Several workers each, because a process keeps its luck with memory and processors.
    my %contender;
    for my $build ( sort keys %BUILD ) {
        my @workers = map { worker( $build, $datadir, $_ ) } 1 .. 4;
        my $batches = sub { $_->() for @workers };
        $batches->();
        $contender{$build} = [ 1, $batches ];
    }
    my %time = median_times( 61, %contender );
    push @rows, [ $datadir, map { duration( $time{$_} / 4 / $BATCH ) } qw(earlier now) ];
    target( "hit, $datadir: against the earlier release", $time{now} / $time{earlier}, 'at most', 1 );
}
table( 'A hit among 10 entries', [qw(datadir earlier now)], @rows );
report('Targets against the earlier release');
