#!/usr/bin/env perl

# Many requests for one page. Each test would hang if the wrong request waited.

use strict;
use warnings;
use lib 't/lib';

use CGIScript;
use Child;
use Files qw(file_cache new_dir);
use Test::More;
use Trouble qw(when_waiting);
use Waiting qw(wait_until);

my $OPTIONS = '-always => 1, -locktimeout => 999';

sub await_runs {
    my ( $script, $runs ) = @_;
    return wait_until( sub { $script->runs >= $runs } );
}

sub outcomes {
    my @requests = @_;
    return join q{ }, sort map { CGIScript::finish($_)->{outcome} } @requests;
}

subtest 'one request builds a page for all' => sub {
    my $script   = CGIScript->new( 'wait_for "go"; print $HEAD', options => $OPTIONS );
    my @requests = $script->start;
    await_runs( $script, 1 );
    push @requests, map { $script->start_waiting } 1 .. 4;
    $script->allow('go');
    is outcomes(@requests) . q{ } . $script->runs, 'hit hit hit hit miss 1', 'the others get it from the cache';
};

subtest 'a visitor who does not read holds up nobody' => sub {
    my $script = CGIScript->new( 'print $HEAD, "x" x 1e6', options => $OPTIONS );
    my $slow   = $script->start;
    await_runs( $script, 1 );
    is $script->outcomes(1),                    'hit', 'the next gets the page';
    is length CGIScript::finish($slow)->{body}, 1e6,   'and the first still gets all of it';
};

subtest 'the next takes over from one that is killed' => sub {
    my $script = CGIScript->new( 'wait_for "go"; print $HEAD', options => $OPTIONS );
    my $first  = $script->start;
    await_runs( $script, 1 );
    my @others = map { $script->start_waiting } 1 .. 3;
    kill TERM => $first->{pid};
    CGIScript::finish($first);
    await_runs( $script, 2 );
    $script->allow('go');
    is outcomes(@others), 'hit hit miss', 'and builds the page for the rest';
};

subtest 'requests for an uncacheable page do not queue' => sub {
    my %early = (
        'its head'     => '$| = 1; print "Set-Cookie: a=b\n$HEAD"',
        'its own word' => 'CWB::Web::PageCache->depend_on( -ttl => 0 ); print $HEAD',
    );
    for my $name ( sort keys %early ) {
        my $script   = CGIScript->new( "$early{$name}; wait_for 'go'", options => $OPTIONS );
        my @requests = map { $script->start } 1 .. 4;
        await_runs( $script, 4 );
        $script->allow('go');
        is outcomes(@requests), 'miss miss miss miss', "all run at once when $name shows it";
    }

    my $script = CGIScript->new( 'print $HEAD; wait_for $ENV{GATE}; exit $ENV{FAIL}', options => $OPTIONS );
    my $first  = $script->start( GATE => 'first', FAIL => 1 );
    await_runs( $script, 1 );
    my @others = map { $script->start_waiting( GATE => 'others', FAIL => 1 ) } 1 .. 3;
    $script->allow('first');
    await_runs( $script, 4 );
    $script->allow('others');
    is outcomes( $first, @others ),                        'miss miss miss miss', 'or after the first has ended';
    is $script->outcomes( 2, GATE => 'first', FAIL => 0 ), 'miss hit',            'the page is stored once it can be';
};

subtest 'Plack' => sub {
    plan skip_all => 'needs Plack' if !eval { require Plack::Middleware; require Plack::Middleware::CWB::PageCache };
    for my $case ( [ 200, 'first first first' ], [ 500, 'first second third' ] ) {
        my ( $status, $expected ) = @{$case};
        my $dir   = new_dir();
        my $visit = sub {
            my ($parent) = @_;
            my $app = Plack::Middleware::CWB::PageCache->wrap(
                sub { $parent->tell('building'); return [ $status, [], [ $parent->hear ] ] },
                cache => file_cache( $dir, -locktimeout => 999 ) );
            return when_waiting( sub { $parent->tell('waiting') },
                sub { $app->( { REQUEST_METHOD => 'GET' } )->[2][0] } );
        };
        my ( @visitors, @states );
        for ( 1 .. 3 ) {
            push @visitors, Child->start($visit);
            push @states,   scalar $visitors[-1]->hear;
        }
        is "@states", 'building waiting waiting', 'one builds';
        $visitors[0]->tell('first');
        if ( $status != 200 ) {
            $_->hear for @visitors[ 1, 2 ];
            $visitors[1]->tell('second');
            $visitors[2]->tell('third');
        }
        is join( q{ }, map { scalar $_->result } @visitors ), $expected, "and with status $status they get: $expected";
    }
};

done_testing;
