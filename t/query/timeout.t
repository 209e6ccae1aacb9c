#!/usr/bin/env perl

# A query ends at its time limit or at the script's alarm, and CQP answers the next one.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Child;
use File::Path  qw(remove_tree);
use Features    qw(cqp_lacks);
use Site        qw(slurp spew);
use Slow        qw($ENDLESS $QUICK $QUICK_TRUTH $SLOW endless_cqp is_computing wait_until);
use Time::HiRes qw(ualarm);
use Trouble     qw(error_from);
use Visitor     qw(visitor);

my $site = Slow::site();

sub new_visitor {
    my @options = @_;
    remove_tree( $site->cachedir );
    return visitor( $site, -cqp => endless_cqp($site), @options );
}

subtest 'each clause times out, again and again on one CQP' => sub {
    my $visitor = new_visitor( -timeout => 0.2 );
    my @handled;
    $visitor->cqp->set_error_handler( sub { push @handled, "@_" } );

    # After an interrupt in MU, CQP by itself would take the next one for the order to exit.
    my $union    = '(union [word != lemma] ' x 900 . '"last"' . ')' x 900;
    my @requests = (
        [ query    => $ENDLESS ],
        [ MU       => { -query => "MU $union" } ],
        [ MU       => { -query => "MU $union",           -cut      => 7 } ],
        [ subquery => { -query => '"first" expand to s', -subquery => $ENDLESS->{-query} } ],
        [ keyword  => { -query => '"a"', -keyword => 'nearest "none" within 100000 words from match' } ],
        [ sort     => { -query => '"a"', -sort    => 'by word on match .. match[90000]' } ],
    );
    for my $case (@requests) {
        my ( $name, $request ) = @{$case};
        like error_from( sub { $visitor->id($request) } ), qr/\AError: the query timed out after 0.2 s. at /, $name;
        like join( q{|}, splice @handled ), qr/\A[^|]*timed out after 0.2 s[.]\z/,
          'the handler hears that, and only that';
        is_deeply [ $visitor->cqp->exec('Mine = "first"; size Mine') ], [1], 'CQP is unlocked, on the whole corpus';
    }
    is_deeply [ $site->files ], [], 'nothing is stored';
    is $visitor->answer($QUICK), $QUICK_TRUTH, 'the next query is answered';
    like slurp( '/proc/' . $visitor->cqp->{pid} . '/limits' ), qr/^Max cpu time +unlimited/m, 'no limit stays on CQP';
};

subtest 'the limit comes from the call, from new, or from CONFIG' => sub {
    remove_tree( $site->cachedir );
    mkdir $site->cachedir;
    spew( $site->cachedir . '/CONFIG', 'timeout = 100 ms' );
    my $limit_of = sub {
        my ( $new, $call ) = @_;
        my $visitor = visitor( $site, -cqp => endless_cqp($site), -timeout => $new );
        return error_from( sub { $visitor->id( { %{$ENDLESS}, -timeout => $call } ) } ) =~ /after (\S+) s/;
    };
    is_deeply [ map { $limit_of->( @{$_} ) } [], [0.2], [ 0.2, 0.3 ] ], [ 0.1, 0.2, 0.3 ], 'in that order';
    like visitor($site)->id( { %{$SLOW}, -timeout => 0 } ), qr/-1\z/, '0 is no limit';
    like error_from( sub { visitor($site)->id( { %{$QUICK}, -timeout => 'soon' } ) } ), qr/-timeout = "soon"/,
      'a bad value is named';
};

subtest 'a CQP that does not react is ended' => sub {
    my $script = sub {
        my $visitor = new_visitor( -timeout => 0.1 );
        my $pid     = $visitor->cqp->{pid};
        $visitor->cqp->once( before => qr/none/, sub { kill STOP => $pid } );
        my @errors = map {
            error_from( sub { $visitor->id($_) } )
        } $ENDLESS, $QUICK;
        undef $visitor;
        return ( @errors, kill 0, $pid );
    };
    my ( $first, $next, $is_alive ) = Child->run($script);
    like $first, qr/timed out after 0.1 s. CQP did not react .* start a new one/, 'the error says so';
    like $next,  qr/this CQP was ended/,                                          'so does the next call';
    ok !$is_alive, 'the process is gone, and the destructor has returned';
};

subtest 'the CQP of a killed script ends soon after the limit' => sub {
    my $script = Child->start(
        sub {
            my ($parent) = @_;
            my $visitor = new_visitor( -timeout => 2 );
            $parent->tell( $visitor->cqp->{pid} );
            $visitor->id($ENDLESS);
        }
    );
    my $pid = $script->hear;
    wait_until( sub { is_computing($pid) } );
    $script->kill;
    ok is_computing($pid),                        'it outlives the script';
    ok wait_until( sub { !is_computing($pid) } ), 'but not for long';
};

subtest q{the script's own alarm} => sub {
    plan skip_all => $_ for cqp_lacks('show active');
    my $script = sub {
        my @options = @_;
        my $visitor = new_visitor(@options);
        $visitor->cqp->exec('set AutoSave on');
        local $SIG{ALRM} = sub { die "alarm\n" };
        my @errors;
        for my $request ( $ENDLESS, { -query => '"first" expand to s', -subquery => $ENDLESS->{-query} } ) {
            $visitor->cqp->once( before => qr/none/, sub { ualarm 200_000 } );
            push @errors, error_from( sub { $visitor->id($request) } );
        }
        return ( @errors, $visitor->cqp->exec('show active; set AutoSave'), $visitor->answer($QUICK) );
    };
    for my $options ( [], [ -timeout => 100 ] ) {
        my @seen = Child->run( sub { $script->( @{$options} ) } );
        like "@seen", qr/\Aalarm\n alarm\n DEMO .*AutoSave *= *yes \Q$QUICK_TRUTH\E\z/,
          "leaves CQP as it was (@{$options})";
    }
    my $returning = sub {
        my ( $visitor, $alarms ) = ( new_visitor( -timeout => 0.4 ), 0 );
        local $SIG{ALRM} = sub { $alarms++ };
        ualarm 100_000;
        return error_from( sub { $visitor->id($ENDLESS) } ) . $alarms;
    };
    like scalar Child->run($returning), qr/timed out.*\n1\z/, 'a handler that returns runs, and the limit holds';
    my $exiting = sub {
        my $visitor = new_visitor();
        local $SIG{ALRM} = sub { exit 0 };
        $visitor->cqp->once( before => qr/none/, sub { ualarm 200_000 } );
        $visitor->id($ENDLESS);
    };
    is( Child->start($exiting)->status, 0, 'one that exits does not hang in a destructor' );
};

subtest 'an alarm during a slow command that is no query' => sub {
    my $script = sub {
        my $visitor = new_visitor( -timeout => 0.2 );
        my $pid     = $visitor->cqp->{pid};
        local $SIG{ALRM} = sub { die "alarm\n" };
        my $waker;
        my $stall = sub {
            kill STOP => $pid;
            $waker = Child->start( sub { Time::HiRes::sleep(0.5); kill CONT => $pid } );
            ualarm 50_000;
        };
        $visitor->cqp->once( before => qr/\Aset Registry;/, $stall );
        my @errors = map {
            error_from( sub { $visitor->id($_) } )
        } $QUICK, $ENDLESS;
        return ( ( map { s/ at .*|\n//sr } @errors ), $visitor->answer($QUICK) );
    };
    is_deeply [ Child->run($script) ], [ 'alarm', 'Error: the query timed out after 0.2 s.', $QUICK_TRUTH ],
      'leaves CQP ready for the next interrupt';
};

subtest 'an alarm at any moment of a hit or a miss' => sub {
    my $script = sub {
        my ( $cache, $correct ) = ( $site->cache, 0 );
        local $SIG{ALRM}     = sub { die "alarm\n" };
        local $SIG{__WARN__} = sub { die @_ if $_[0] !~ /in cleanup[)] alarm/ };
        for my $step ( 1 .. 300 ) {
            my @request = ( -corpus => 'DEMO', %{$QUICK}, -version => $step % 2 ? $step : 0 );
            eval { ualarm 13 * $step; $cache->query(@request); ualarm 0 };
            ualarm 0;
            $correct += Site::rows( $cache->{cqp}, $cache->query(@request) ) eq $QUICK_TRUTH;
        }
        return $correct;
    };
    is scalar Child->run($script), 300, 'leaves the next answer right';
};

done_testing;
