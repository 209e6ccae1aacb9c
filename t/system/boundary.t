#!/usr/bin/env perl

# The boundary between Perl and Rust: panics, memory and file descriptors.

use strict;
use warnings;
use lib 't/lib';

use POSIX ();
use Test::More;

use Child;
use CWB::Web::FileCache;
use InstantCQP;
use Site    qw(slurp spew);
use Trouble qw(error_from leftovers);
use Visitor qw(visitor);

my $site = Site->new;
my $THE  = { -query => '"the"' };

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

subtest 'a panic becomes an exception, and leaves the object usable' => sub {
    my $truth = $site->truth( %{$THE} );

    # The two commands around a locked query have no reply of their own.
    my $replies = visitor($site)->commands($THE) - 2;
    for my $step ( 1 .. $replies ) {
        my $request = { %{$THE}, -version => $step };
        my $script  = sub {
            my $visitor = visitor($site);
            return ( panic_at( $step, sub { $visitor->id($request) } ), $visitor->answer($request) );
        };
        my ( $error, $answer ) = quiet_child($script)->result;
        is_deeply [ $error =~ /\AError: (internal error in the cache): .+ line \d+/, $answer, leftovers($site) ],
          [ 'internal error in the cache', $truth, [] ], "at reply $step of a miss";
    }
};

sub kilobytes_and_descriptors {
    my $pages = ( split q{ }, slurp('/proc/self/statm') )[1];
    opendir my $descriptors, '/proc/self/fd' or die "can't list descriptors: $!";
    return ( $pages * POSIX::sysconf(POSIX::_SC_PAGESIZE) / 1024, scalar( () = readdir $descriptors ) );
}

# A call is [ how often in a round, what its error starts with, code that takes a serial number ].
# Returns the growth in kilobytes and in descriptors over 100,000 of them.
sub growth {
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
        return kilobytes_and_descriptors();
    };
    die 'a round has 100 calls' if @round != 100;
    my ( $kilobytes, $descriptors ) = $run->(10_000);
    my @after;
    @after = $run->(10_000) for 1 .. 10;
    return ( $after[0] - $kilobytes, $after[1] - $descriptors );
}

# Long texts, so that even the rarest call would lose 2 MB if it leaked one.
my $PADDING = 'x' x 2000;

sub query_calls {
    my $cqp   = InstantCQP->new( $site->registry );
    my $new   = sub { $site->cache( -cqp => $cqp, -cachesize => 0.1 ) };
    my $cache = $new->();
    my $query = sub { $cache->query( -corpus => 'DEMO', -query => qq{"$PADDING"}, @_ ) };
    return (
        [ 20, q{},               sub { $query->() } ],
        [ 1,  q{},               sub { $query->( -query => qq{"$PADDING@_"} ) } ],
        [ 1,  q{},               sub { $cache->store( 'DEMO:Mine', $PADDING ) } ],
        [ 1,  q{},               sub { $cache->retrieve( $query->() ) // die "no entry\n" } ],
        [ 1,  q{},               sub { $cache->get_metadata( $query->() ) } ],
        [ 1,  q{},               sub { $new->()->query( -corpus => 'DEMO', -query => qq{"$PADDING"} ) } ],
        [ 1,  q{},               sub { $cache->retrieve_matching( "DEMO:None@_", $PADDING ) } ],
        [ 20, q{},               sub { $cache->retrieve("DEMO:None-@_") } ],
        [ 20, 'Error: Syntax',   sub { $query->( -sort => "$PADDING; @_" ) } ],
        [ 30, 'Error: illegal',  sub { $cache->retrieve("$PADDING@_") } ],
        [ 1,  'Error: CQP fail', sub { $query->( -corpus => "FAIL@_" ) } ],
        [ 1,  'Error: CQP fail', sub { $query->( -query  => qq{"FAIL$PADDING@_"} ) } ],
        [ 1,  'the handler',     sub { $query->( -query  => qq{"DIE$PADDING@_"} ) } ],
        [ 1,  'Error: internal', sub { die panic_at( 1, $query ) } ],
    );
}

sub file_calls {
    my $files = CWB::Web::FileCache->new( -cachedir => $site->cachedir, -cachesize => 0.2, -policy => 'lru' );
    my $value = sub { [ $PADDING, { at => 1 } ] };
    return (
        [ 1,  q{}, sub { $files->set( page => $PADDING, -tags => ['pages'] ) } ],
        [ 25, q{}, sub { $files->get('page') // die "no entry\n" } ],
        [ 25, q{}, sub { readline $files->open('page')->fh } ],
        [ 20, q{}, sub { $files->get("$PADDING@_") } ],
        [ 10, q{}, sub { $files->compute( same                        => $value ) } ],
        [ 1,  q{}, sub { $files->compute( "$PADDING@_", $value, -tags => ["tag@_"] ) } ],
        [
            1, q{},
            sub {
                $files->file( "$PADDING@_", sub { spew( shift, $PADDING ) } );
            }
        ],
        [ 1, q{}, sub { $files->invalidate( -tag => 'pages' ) } ],
        [
            1, 'no way',
            sub {
                $files->compute( "$PADDING@_", sub { die "no way\n" } );
            }
        ],
        [
            1,
            'Error: ',
            sub {
                $files->file( "$PADDING@_", sub { } );
            }
        ],
        [ 14, 'Error: ', sub { $files->get( page => -ttl => "$PADDING@_" ) } ],
    );
}

subtest '100,000 calls, failing ones included' => sub {
    plan skip_all => 'needs /proc to measure' if !-e '/proc/self/statm';
    my %children = (
        'query cache' => quiet_child( sub { growth( query_calls() ) } ),
        'file cache'  => quiet_child( sub { growth( file_calls() ) } ),
    );
    for my $cache ( sort keys %children ) {
        my ( $kilobytes, $descriptors ) = $children{$cache}->result;
        cmp_ok $kilobytes,   '<',  1024, "add no memory to the $cache";
        cmp_ok $descriptors, '<=', 0,    'and no descriptors';
    }
};

done_testing;
