#!/usr/bin/env perl

# A query that is too much for CQP is refused, and one that is just within its limits is not.

use strict;
use warnings;
use lib 't/lib';

use Test::More;

use Backend qw(backend);
use Site;
use Trouble qw(error_from);
use Visitor qw(visitor);

my $site    = Site->new;
my $visitor = visitor($site);

# A kind of query, and the largest number for which CQP 3.5.0 survives it.
my @KINDS = (
    [ sub { qq{"the" []{0,$_[0]} "king"} },                         99 ],
    [ sub { qq{"the" ("old" []){1,$_[0]}} },                        66 ],
    [ sub { join q{|}, ('"the"') x $_[0] },                         199 ],
    [ sub { '"the" ' . '[] ' x $_[0] },                             199 ],
    [ sub { '"the" [pos="NN"' . ' & word != "the"' x $_[0] . ']' }, 1000 ],
);

sub is_refused {
    my ( $argument, $text, $cause ) = @_;
    $visitor->cqp->sent;
    my $error = error_from( sub { $visitor->id( { -query => '"the"', $argument => $text } ) } );
    return is_deeply [ $error =~ /Syntax error in $argument: .*($cause)/, $visitor->cqp->sent ], [$cause],
      "$argument " . substr $text, 0, 50;
}

subtest 'nothing is sent, and the cause is named' => sub {
    is_refused( $_     => $KINDS[0][0]->(100),      'too complex' ) for qw(-query -subquery);
    is_refused( -query => $_->[0]->( $_->[1] + 1 ), 'too complex' ) for @KINDS[ 1 .. 3 ];
    is_refused( -query => $_,                       'too complex' )
      for '[]{99999999999999999999}', '(?longest) []{200,}', '(' . join( q{|}, ('"a"') x 60 ) . '){100}',
      '"a" :OTHER "b" []{0,100}';
    is_refused( -query => $_,                                  'is empty' ) for '[]{0}', '"a" ([]{0} | "b")';
    is_refused( -query => '"a" :OTHER "b"?',                   'is optional' );
    is_refused( -query => '"a"' . ' :OTHER "b"' x 10,          'more than 9 alignment constraints' );
    is_refused( -query => '/m[' . join( q{,}, 1 .. 11 ) . ']', 'more than 10 arguments' );

    is_refused( -query   => $KINDS[4][0]->(1001),                                      'more than 1000 operators' );
    is_refused( -keyword => 'nearest [' . 'pos="NN" & ' x 1001 . 'pos="NN"] within s', 'more than 1000 operators' );
    is_refused( -query   => '[' . 'word="a"&' x 100_000 . 'word="a"]',                 'more than 70000 operators' );
};

subtest 'the largest that CQP takes' => sub {
    plan skip_all => q{these are the real CQP's limits} if backend() ne 'real';
    my @lists =
      ( '"the" [word="king"' . ' | word="queen"' x 5000 . ']', '[pos="NN"' . ' & word != "the"' x 5000 . ']' );
    for my $plans ( 0, 1 ) {
        local $ENV{CWB_CACHE_FORCE_PLANS} = $plans;
        for my $query ( @lists, map { $_->[0]->( $_->[1] ) } @KINDS ) {
            is $visitor->answer( { -query => $query, -version => $plans } ), $site->truth( -query => $query ),
              substr $query, 0, 50;
        }
    }
};

# In a time that grew with the square of the length, this would take longer than any test may.
is_refused( -query => '/m[' . q{"'",} x 200_000 . ']', 'more than 10 arguments' );

done_testing;
