#!/usr/bin/env perl

# A panic at the boundary between Perl and Rust.

use strict;
use warnings;
use lib 't/lib';

use Test::More;

use Boundary qw(panic_at quiet_child);
use Site;
use Trouble qw(leftovers);
use Visitor qw(visitor);

my $site = Site->new;
my $THE  = { -query => '"the"' };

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

done_testing;
