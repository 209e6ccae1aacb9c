#!/usr/bin/env perl

# A query ends at its time limit or at the script's alarm, and CQP answers the next one.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Child;
use File::Path    qw(remove_tree);
use Features      qw(cqp_lacks);
use POSIX         ();
use ProcessorTime qw(go_by_processor_time is_alive let_compute);
use Site          qw(slurp spew);
use Slow          qw($ENDLESS $QUICK $QUICK_TRUTH alarm_when_computing endless_cqp);
use Time::HiRes   qw(ualarm);
use Trouble       qw(error_from);
use Visitor       qw(visitor);
use Waiting       qw(wait_until);

my $site = Slow::site();

# After an interrupt in MU, CQP by itself would take the next one for the order to exit.
my $UNION = 'MU ' . '(union [word != lemma] ' x 900 . '"last"' . ')' x 900;

sub new_visitor {
    my @options = @_;
    remove_tree( $site->cachedir );
    return visitor( $site, -cqp => go_by_processor_time( endless_cqp($site) ), @options );
}

sub block_signals {
    my $all = POSIX::SigSet->new;
    $all->fillset;
    $all->delset(POSIX::SIGALRM);
    return POSIX::sigprocmask( POSIX::SIG_BLOCK, $all );
}

sub short_error_from {
    my ( $visitor, $request ) = @_;
    return error_from( sub { $visitor->id($request) } ) =~ s/ at .*|\n//sr;
}

# This comes first, because it needs the real clock.
subtest 'a CQP that does not react is ended' => sub {
    my $script = sub {
        remove_tree( $site->cachedir );
        local $CWB::Web::Cache::Interrupt::GRACE = 0;
        my $visitor = visitor( $site, -cqp => endless_cqp($site), -timeout => 0.1 );
        my $pid     = $visitor->cqp->{pid};
        $visitor->cqp->once( after => qr/\Aset QueryLock/, sub { kill STOP => $pid } );
        my @errors = map { short_error_from( $visitor, $_ ) } $ENDLESS, $QUICK;
        undef $visitor;
        return ( @errors, kill 0, $pid );
    };
    my ( $first, $next, $is_alive ) = Child->run($script);
    like $first, qr/timed out after 0.1 s. CQP did not react .* start a new one/, 'the error says so';
    like $next,  qr/this CQP was ended/,                                          'so does the next call';
    ok !$is_alive, 'the process is gone, and the destructor has returned';
};

subtest 'each clause times out, again and again on one CQP' => sub {
    my $visitor = new_visitor( -timeout => 0.2 );
    my @handled;
    $visitor->cqp->set_error_handler( sub { push @handled, "@_" } );
    my @requests = (
        [ query    => $ENDLESS ],
        [ MU       => { -query => $UNION } ],
        [ MU       => { -query => $UNION,                -cut      => 7 } ],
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
};

subtest 'a script whose server has blocked its signals' => sub {
    my $script = sub {
        block_signals();
        my $visitor = new_visitor( -timeout => 0.2 );
        POSIX::sigprocmask( POSIX::SIG_BLOCK, undef, my $mask = POSIX::SigSet->new );
        return ( short_error_from( $visitor, $ENDLESS ), $visitor->answer($QUICK), $mask->ismember(POSIX::SIGINT) );
    };
    is_deeply [ Child->run($script) ], [ 'Error: the query timed out after 0.2 s.', $QUICK_TRUTH, 1 ],
      'keeps its CQP through a time-out, and keeps its mask';
};

subtest 'a query that keeps to its limit' => sub {
    my $visitor = new_visitor( -timeout => 600 );
    my $limits  = sub { slurp( '/proc/' . $visitor->cqp->{pid} . '/limits' ) };
    my ( $before, $during ) = $limits->();
    $visitor->cqp->once( after => qr/"first"/, sub { $during = $limits->(); $ProcessorTime::SKIPPED += 1000 } );
    is $visitor->answer($QUICK), $QUICK_TRUTH, 'is answered, also if the script gets round to that too late';
    is $during,                  $before,      'and the kernel has no limit for CQP';
};

subtest 'a time-out on a corpus of 500 million tokens' => sub {
    my $large = Slow::site();
    truncate $large->home . '/word.corpus', 4 * 500_000_000 or plan skip_all => "can't pad a corpus: $!";
    my $visitor =
      visitor( $large, -cqp => go_by_processor_time( endless_cqp($large) ), -timeout => 0.2, -planner => 0 );
    is short_error_from( $visitor, { -query => '"a" []* "none"' } ), 'Error: the query timed out after 0.2 s.',
      'leaves CQP alive';
    my ($kilobytes) = slurp( '/proc/' . $visitor->cqp->{pid} . '/status' ) =~ /^VmHWM:\s*([0-9]+)/m;
    cmp_ok $kilobytes, '<', 500_000, 'without listing those positions, which would take 2 GB';
};

subtest 'the limit comes from the call, from new, or from CONFIG' => sub {
    remove_tree( $site->cachedir );
    mkdir $site->cachedir;
    spew( $site->cachedir . '/CONFIG', 'timeout = 100 ms' );
    my $limit_of = sub {
        my ( $new, $call ) = @_;
        my $visitor = visitor( $site, -cqp => go_by_processor_time( endless_cqp($site) ), -timeout => $new );
        return error_from( sub { $visitor->id( { %{$ENDLESS}, -timeout => $call } ) } ) =~ /after (\S+) s/;
    };
    is_deeply [ map { $limit_of->( @{$_} ) } [], [0.2], [ 0.2, 0.3 ] ], [ 0.1, 0.2, 0.3 ], 'in that order';
    my $unlimited = sub {
        my $visitor = visitor( $site, -cqp => go_by_processor_time( endless_cqp($site) ) );
        my ( $script, $pid ) = ( $$, $visitor->cqp->{pid} );
        my $alarm = Child->start( sub { let_compute( $pid, 0.4 ); kill ALRM => $script } );
        local $SIG{ALRM} = sub { die "still running\n" };
        return short_error_from( $visitor, { %{$ENDLESS}, -timeout => 0 } );
    };
    is scalar Child->run($unlimited), 'still running', '0 is no limit';
    like error_from( sub { visitor($site)->id( { %{$QUICK}, -timeout => 'soon' } ) } ), qr/-timeout = "soon"/,
      'a bad value is named';
};

subtest 'the CQP of a killed script' => sub {
    my $script = Child->start(
        sub {
            my ($parent) = @_;
            block_signals();
            my $visitor = new_visitor();
            $parent->tell( $visitor->cqp->{pid} );
            $visitor->id($ENDLESS);
        }
    );
    my $pid = $script->hear;
    let_compute($pid);
    $script->kill;
    ok wait_until( sub { !is_alive($pid) } ), 'ends with it, also without a time limit';
};

subtest 'a progress handler that cancels by dying' => sub {
    for my $options ( [], [ -timeout => 600 ] ) {
        my ( $visitor, $calls ) = ( new_visitor( @{$options} ), 0 );
        $visitor->cqp->progress_on;
        $visitor->cqp->set_progress_handler( sub { $calls++; die "cancelled\n" } );
        is_deeply [ ( map { short_error_from( $visitor, $ENDLESS ) } 1, 2 ), $calls ], [ ('cancelled') x 2, 2 ],
          "is called once for each query (@{$options})";
        $visitor->cqp->set_progress_handler(undef);
        is $visitor->answer($QUICK), $QUICK_TRUTH, 'and the next query is answered';
    }
    my $visitor = new_visitor( -timeout => 0.2 );
    $visitor->cqp->progress_on;
    $visitor->cqp->set_progress_handler( sub { die "not my query\n" if $visitor->cqp->{command} !~ /none/ } );
    like short_error_from( $visitor, $ENDLESS ), qr/timed out/, q{it hears nothing of the cache's own commands};
    $visitor->cqp->set_progress_handler(undef);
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
            my $alarm;
            $visitor->cqp->once( before => qr/none/, sub { $alarm = alarm_when_computing( $visitor->cqp ) } );
            push @errors, error_from( sub { $visitor->id($request) } );
        }
        return ( @errors, $visitor->cqp->exec('show active; set AutoSave'), $visitor->answer($QUICK) );
    };
    for my $options ( [], [ -timeout => 600 ] ) {
        my @seen = Child->run( sub { $script->( @{$options} ) } );
        like "@seen", qr/\Aalarm\n alarm\n DEMO .*AutoSave *= *yes \Q$QUICK_TRUTH\E\z/,
          "leaves CQP as it was (@{$options})";
    }
    my $returning = sub {
        my ( $visitor, $alarms ) = ( new_visitor( -timeout => 600 ), 0 );
        local $SIG{ALRM} = sub { $alarms++; $ProcessorTime::SKIPPED += 600 };
        my $alarm = alarm_when_computing( $visitor->cqp );
        return error_from( sub { $visitor->id($ENDLESS) } ) . $alarms;
    };
    like scalar Child->run($returning), qr/timed out.*\n1\z/, 'a handler that returns runs, and the limit holds';
    my $exiting = sub {
        my $visitor = new_visitor();

        # CWB::CQP's handler would change the exit status.
        $SIG{CHLD} = 'DEFAULT';    ## no critic (RequireLocalizedPunctuationVars)
        local $SIG{ALRM} = sub { exit 0 };
        my $alarm = alarm_when_computing( $visitor->cqp );
        $visitor->id($ENDLESS);
    };
    is( Child->start($exiting)->status, 0, 'one that exits does not hang in a destructor' );
};

subtest 'an alarm during a slow command that is no query' => sub {
    my $script = sub {
        my $visitor = new_visitor( -timeout => 0.2 );
        my $pid     = $visitor->cqp->{pid};
        local $SIG{ALRM} = sub { die "alarm\n" };

        # CQP stands still from before the command until the cache has long been waiting for it.
        my $now   = \&CWB::Web::Cache::Interrupt::_now;    ## no critic (ProtectPrivateVars)
        my $looks = 0;
        no warnings 'redefine';                            ## no critic (ProhibitNoWarnings)
        local *CWB::Web::Cache::Interrupt::_now = sub {    ## no critic (ProtectPrivateVars)
            $ProcessorTime::SKIPPED += 5 if ++$looks == 4;
            kill CONT => $pid if $looks == 6;
            return $now->();
        };
        $visitor->cqp->once( before => qr/\Aset Registry;/, sub { kill STOP => $pid; ualarm 50_000 } );
        return ( ( map { short_error_from( $visitor, $_ ) } $QUICK, $ENDLESS ), $visitor->answer($QUICK) );
    };
    is_deeply [ Child->run($script) ], [ 'alarm', 'Error: the query timed out after 0.2 s.', $QUICK_TRUTH ],
      'leaves CQP ready for the next interrupt';
};

subtest 'an alarm at any moment of a hit or a miss' => sub {
    my $script = sub {
        my ( $cache, $correct ) = ( $site->cache( -cqp => go_by_processor_time( $site->cqp ) ), 0 );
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
