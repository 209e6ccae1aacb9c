#!/usr/bin/env perl

# cwb-cache on a cache that scripts are using.

use strict;
use warnings;
use lib 't/lib';

use IO::Select;
use Test::More;

use Child;
use Command qw(@CHANGING @LOOKING changes_nothing cwb_cache fill json_of two_corpora);
use Files   qw(file_cache);
use Site    qw(rows);
use Visitor qw(visitor);

my $site = two_corpora();
my $dir  = $site->cachedir;
my @REQUESTS =
  map { +{ -query => qq{"$_" []}, -sort => 'by word' } } qw(the queen king garden a of and in was to it he);
my @TRUTHS = map { $site->truth( %{$_} ) } @REQUESTS;

# A worker that makes requests until it is told to stop, and returns the number of wrong answers.
sub worker {
    my ($seed) = @_;
    my $child = Child->start(
        sub {
            my ($parent) = @_;
            my ( $visitor, $files, $wrong ) = ( visitor($site), file_cache($dir), 0 );
            my $orders = IO::Select->new( $parent->handle );
            srand $seed;
            for ( my $count = 0 ; !$orders->can_read(0) ; $count++ ) {    ## no critic (ProhibitCStyleForLoops)
                my $which = int rand @REQUESTS;
                my $value = $files->compute( $which, sub { $TRUTHS[$which] }, -tags => ['films'] );
                $wrong += grep { $_ ne $TRUTHS[$which] } $value, $visitor->answer( $REQUESTS[$which] );
                $parent->tell('running') if !$count;
            }
            return $wrong;
        }
    );
    $child->hear;
    return $child;
}

subtest 'while requests run' => sub {
    fill($site);
    my @workers = map  { worker($_) } 1, 2;
    my @runs    = map  { +{ line => "@{$_}", %{ cwb_cache( @{$_}, $dir ) } } } ( @LOOKING, @CHANGING ) x 3;
    my @bad     = grep { $_->{status} ne '0' || $_->{err} } @runs;
    is_deeply \@bad, [], 'every command succeeds, and check raises no false alarm' or diag explain \@bad;
    $_->tell('stop') for @workers;
    is_deeply [ map { $_->result } @workers ], [ 0, 0 ], 'the scripts get no wrong answer, error or warning';
    is cwb_cache( 'check', $dir )->{status}, 0, 'the cache ends sound';
};

subtest 'with an idle worker' => sub {
    fill($site);
    my $worker = Child->start(
        sub {
            my ($parent) = @_;
            my $visitor  = visitor($site);
            my $id       = $visitor->id( $REQUESTS[0] );
            $parent->tell($id);
            $parent->hear;
            return rows( $visitor->cqp, $id ), $visitor->outcome( $REQUESTS[0] );
        }
    );
    my $id = $worker->hear;
    changes_nothing $dir, sub { cwb_cache( @{$_}, $dir ) for @LOOKING }, 'looking changes nothing';
    is json_of( 'stats', $dir )->{queries}{entries}, 4, 'its entry is counted';
    is_deeply json_of( 'check', $dir )->{findings}, [], 'its files are not taken for leftovers';
    cwb_cache( 'clear', $dir );
    is_deeply [ $site->files, $site->files('data') ], [], 'clear removes its entry too';
    $worker->tell('go on');
    is_deeply [ $worker->result ], [ $TRUTHS[0], [ miss => $TRUTHS[0] ] ], 'it still has its result, and then misses';
};

subtest 'in the middle of a miss' => sub {
    for my $moment (qw(before after)) {
        fill($site);
        my $visitor = visitor($site);
        my @statuses;
        my $operate = sub { push @statuses, cwb_cache( @{$_}, $dir )->{status} for ['check'], @CHANGING };
        $visitor->cqp->once( $moment => qr/\Asave /, $operate );
        is $visitor->answer( $REQUESTS[0] ), $TRUTHS[0], "the answer is right with commands $moment CQP saves it";
        is_deeply \@statuses, [ (0) x ( 1 + @CHANGING ) ], 'and all of them succeed';
    }
};

done_testing;
