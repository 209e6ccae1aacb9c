#!/usr/bin/env perl

# Several processes on one key: who computes, who waits, and who gets the old value.

use strict;
use warnings;
use lib 't/lib';

use Child;
use Files qw(computing file_cache names new_dir outcome);
use Test::More;
use Time::HiRes ();
use Trouble     qw(error_from when_waiting);
use Waiting     qw(wait_until);

# Longer than the test may take, so that a needless wait fails it.
my @PATIENT = ( -locktimeout => 3600 );

# A lifetime that is over by the next call.
my $INSTANT = 1e-6;

# A child that is waiting to compute the key, with its own name as the value.
sub rival {
    my ( $dir, $name, @options ) = @_;
    my $child = Child->start(
        sub {
            my ($parent) = @_;
            my $cache    = file_cache( $dir, @PATIENT );
            my $compute  = sub {
                scalar $cache->compute( key => sub { $name }, @options );
            };
            return when_waiting( sub { $parent->tell('waiting') }, $compute );
        }
    );
    $child->hear;
    return $child;
}

# A cache whose key is stale, with 'old' as its value.
sub outdated {
    my (@options) = @_;
    my $dir       = new_dir();
    my $cache     = file_cache( $dir, @PATIENT );
    $cache->compute( key => sub { 'old' }, -tags => ['tag'], @options );
    $cache->invalidate( -tag => 'tag' );
    return ( $dir, $cache );
}

sub finish {
    my ( $child, $value ) = @_;
    $child->tell($value);
    return scalar $child->result;
}

subtest 'one process computes, and the others wait for it' => sub {
    my $dir    = new_dir();
    my $first  = computing( $dir, 'key' );
    my @rivals = map { rival( $dir, "rival $_" ) } 1 .. 6;
    my $cache  = file_cache( $dir, @PATIENT );
    is outcome( $cache, 'other' ), 'miss', 'another key does not wait';
    is $cache->get('key'),         undef,  'get does not wait';
    finish( $first, 'first' );
    is_deeply [ map { $_->result } @rivals ], [ ('first') x 6 ], 'all get the one result';
    is_deeply [ names( $dir, 'work' ) ],      [],                'no lock file is left';
};

subtest 'a runner that is killed' => sub {
    my $dir    = new_dir();
    my $first  = computing( $dir, 'key' );
    my @rivals = map { rival( $dir, "rival $_" ) } 1 .. 4;
    $first->kill;
    my %results = map { $_->result => 1 } @rivals;
    like join( q{,}, keys %results ), qr/\Arival \d\z/, 'is replaced by exactly one waiter';
};

subtest 'a runner that hangs' => sub {
    my $dir   = new_dir();
    my $first = computing( $dir, 'key' );
    my $cache = file_cache( $dir, @PATIENT );

    my $interrupted = sub {
        local $SIG{ALRM} = sub { die "timeout\n" };
        my $compute = sub { outcome( $cache, 'key' ) };
        return error_from(
            sub {
                when_waiting( sub { Time::HiRes::alarm(0.02) }, $compute );
            }
        );
    };
    is( Child->run($interrupted), "timeout\n", 'can be left with an alarm' );
    is outcome( $cache, 'key', -wait => 0, -ttl => 0 ),            'miss', 'is not waited for with -wait => 0';
    is outcome( file_cache( $dir, -locktimeout => 0.05 ), 'key' ), 'miss', 'is replaced after -locktimeout';
    is finish( $first, 'late' ),                                   'late', 'still gets its own result';
};

subtest 'by default, a stale value is discarded' => sub {
    my ( $dir, $cache ) = outdated();
    my $first = computing( $dir, 'key' );
    is $cache->get('key'), undef, 'get misses while it is recomputed';
    my $rival = rival( $dir, 'rival' );
    finish( $first, 'new' );
    is $rival->result, 'new', 'compute waits for the new one';
};

subtest 'with -stale' => sub {
    my @stale = ( -stale => 3600 );
    my ( $dir, $cache ) = outdated(@stale);
    is $cache->sweep, 0, 'sweep keeps the old value';
    my $first = computing( $dir, 'key', @stale );
    is $cache->compute( key => sub { 'mine' }, @stale ), 'old', 'others get the old value while one recomputes';
    is $cache->get('key'),                               'old', 'so does get';
    $cache->compute( page => sub { $cache->get('key') } );
    is finish( $first, 'new' ),   'new',  'the one gets the new value';
    is $cache->get('key'),        'new',  'and then all do';
    is outcome( $cache, 'page' ), 'miss', 'what was built from the old value is not kept';

    ( $dir, $cache ) = outdated(@stale);
    is $cache->compute( key => sub { 'mine' }, @stale ), 'mine', 'the first to find it stale recomputes it';

    ( $dir, $cache ) = outdated( -stale => 0.02 );
    $first = computing( $dir, 'key' );
    ok wait_until( sub { !defined $cache->get('key') } ), 'the old value is served only for that long';

    $cache->set( expired => 'old', -ttl => 3600, @stale );
    $first = computing( $dir, 'expired', -ttl => $INSTANT );
    is $cache->get( 'expired', -ttl => $INSTANT ), 'old', 'it also covers a value whose time has run out';
};

subtest 'with -refresh' => sub {
    my $dir   = new_dir();
    my $cache = file_cache( $dir, @PATIENT );
    $cache->compute( key  => sub { 'old' } );
    $cache->compute( page => sub { $cache->get('key') } );
    my $cron = computing( $dir, 'key', -refresh => 1 );
    is $cache->compute( key => sub { 'mine' } ), 'old', 'others hit while a fresh value is recomputed';
    finish( $cron, 'new' );
    is $cache->get('key'),        'new',  'the new value is swapped in';
    is outcome( $cache, 'page' ), 'miss', 'what used the old one is rebuilt';

    error_from(
        sub {
            $cache->compute( key => sub { die "failed\n" }, -refresh => 1 );
        }
    );
    is $cache->get('key'), 'new', 'a refresh that dies leaves the value';
};

subtest 'a change by another process during the computation is not lost' => sub {
    my %change = (
        invalidate => [ undef, sub { $_[0]->invalidate( -tag => 'tag' ) } ],
        remove     => [ undef, sub { $_[0]->remove('key') } ],
        set        => [ 'set', sub { $_[0]->set( key => 'set' ) } ],
    );
    for my $name ( sort keys %change ) {
        my ( $expected, $change ) = @{ $change{$name} };
        my $dir   = new_dir();
        my $child = computing( $dir, 'key', -tags => ['tag'] );
        $change->( file_cache($dir) );
        is_deeply [ finish( $child, 'outdated' ), file_cache($dir)->get('key') ], [ 'outdated', $expected ], $name;
    }
};

done_testing;
