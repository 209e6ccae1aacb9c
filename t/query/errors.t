#!/usr/bin/env perl

# A query that CQP rejects reaches the error handler once, croaks with CQP's message, and stores nothing.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Entries  qw(active is_uncached_result);
use Features qw(cqp_lacks);
use Site;
use Waiting qw($PATIENCE);

alarm $PATIENCE;

my $site  = Site->new;
my $cache = $site->cache;
my $cqp   = $cache->{cqp};
my @errors;
$cqp->set_error_handler( sub { push @errors, [@_] } );

sub fails_cleanly {
    my ( $name, $method, @arguments ) = @_;
    return subtest $name => sub {
        my @before = map { [ $site->files($_) ] } qw(index data);
        @errors = ();
        my $place = sprintf 'at %s line %d', __FILE__, __LINE__ + 1;
        my $error = eval { $cache->$method(@arguments); 'no error' } // $@;
        is scalar @errors, 1, 'the handler runs once';
        like $error, qr/\AError: CQP failed: .+ \Q$place\E/s, "the croak is at the caller's line";
        my @lines = grep { length } map { s/\A\s+|\s+\z//gr } map { @{$_} } @errors;
        is_deeply [ grep { index( $error, $_ ) < 0 } @lines ],     [],       "it carries CQP's message";
        is_deeply [ map { [ $site->files($_) ] } qw(index data) ], \@before, 'nothing is stored';
    };
}

my @KING = ( query => ( -corpus => 'DEMO', -query => '"king"' ) );
for my $state ( 'in an empty cache', 'beside a cached result' ) {
    fails_cleanly "a syntax error $state",           @KING, -query    => '[word="king"';
    fails_cleanly "an unknown attribute $state",     @KING, -query    => '[nope="king"]';
    fails_cleanly "a bad regular expression $state", @KING, -query    => '"("';
    fails_cleanly "an unknown corpus $state",        @KING, -corpus   => 'NOPE';
    fails_cleanly "a bad sort $state",               @KING, -sort     => 'by nope';
    fails_cleanly "a bad keyword $state",            @KING, -keyword  => 'nearest';
    fails_cleanly "a bad subquery $state",           @KING, -subquery => '[word=';
  SKIP: {
        skip $_, 1 for cqp_lacks('show active');
        is active($cqp), 'DEMO', 'the corpus is active after a failed subquery';
    }

    my $id = is_uncached_result $site, $cache, { -query => '"king"' }, 'the next query gets its result';
    is $id, 'DEMO:PQ8231647476569993643-1', 'and the id that it would have had anyway';
}

fails_cleanly 'storing a result that CQP does not have', store => 'DEMO:Nothing', 'a line';
is $cache->query( -corpus => 'DEMO', -query => '"the"' ), 'DEMO:PQ8271211367407924568-1',
  'a failed store does not change later ids';

subtest 'an older result of the same name is not taken for the answer' => sub {
    my $id = $cache->query( -corpus => 'DEMO', -query => '"queen" expand to s', -subquery => '"the"' );
    fails_cleanly 'another subquery fails', @KING, -query => '"queen" expand to s', -subquery => '[nope="the"]';
    ok defined $cache->retrieve($id), 'the older entry stays';
};

subtest 'a token that is not valid UTF-8' => sub {
    plan skip_all => 'only the real CQP complains of it' if Backend::backend() ne 'real';
    my $broken = Site->new( text => "caf\x{e9}/NN Dog/NN", charset => 'latin1' );
    my $entry  = $broken->registry . '/demo';
    Site::spew( $entry, Site::slurp($entry) =~ s/latin1/utf8/r );
    my ( $own, @seen ) = $broken->cqp;
    $own->set_error_handler( sub { push @seen, @_ } );
    my $id = $broken->cache( -cqp => $own )->query( -corpus => 'DEMO', -query => '"dog"%cd' );
    is Site::rows( $own, $id ), "1\t1\t-1\t-1", 'does not cost the result';
    like "@seen", qr/invalid UTF8/, 'and the handler hears of it, as with the original';
};

done_testing;
