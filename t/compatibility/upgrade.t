#!/usr/bin/env perl

# What an earlier release has stored goes on hitting, unless it may be wrong.
# An entry is tied to its corpus's files on this machine, so that release has to be run:
# CWB_CACHE_PREVIOUS names its blib directory.

use strict;
use warnings;
use lib 't/lib';

use Data::Dumper;
use Test::More;

use Backend qw(perl_includes);
use Site;
use Trouble ();
use Visitor qw(visitor);

my $previous = $ENV{CWB_CACHE_PREVIOUS} or plan skip_all => 'CWB_CACHE_PREVIOUS does not name an earlier build';
my $site     = Site->new;

# Each is a command for CQP and a request.
my @SOUND = (
    [ 'DEMO', { -query => '"king"' } ],
    [ 'DEMO', { -query => '"the" []',   -sort => 'by word desc', -keyword => 'nearest [pos="NN"] within 3 words' } ],
    [ 'DEMO', { -query => '"of" [] []', -subquery => '[pos="NN"]' } ],
    [ 'DEMO',                         { -query => '<story_title="The  Garden"> []' } ],
    [ 'set MatchingStrategy longest', { -query => '[pos="NN"] "of"?' } ],
    [ 'DEMO',                         { -query => '"queen" []', -version => 1 } ],
);
my @DOUBTFUL = (
    [ 'define $who = "king"',          { -query => '$who []', -version => 1 } ],
    [ 'define $who = "king"',          { -query => '[word = $who]' } ],
    [ q{define macro who(0) '"king"'}, { -query => '/who[]' } ],
    [ 'define $who = "king"',          { -query => '"the" []', -subquery => '$who' } ],
);

my $program = <<'END';
my $site = bless { root => shift }, 'Site';
for ( @{ eval shift } ) {
    my $cache = $site->cache;
    $cache->{cqp}->exec( $_->[0] );
    $cache->query( -corpus => 'DEMO', %{ $_->[1] } );
}
my $cache = $site->cache;
$cache->{cqp}->exec('DEMO; Mine = "queen"');
$cache->store( 'DEMO:Mine', 'queens' );
END
{
    local $SIG{CHLD} = 'DEFAULT';
    local $Data::Dumper::Terse = 1;
    is
      system( $^X, "-I$previous/arch", "-I$previous/lib", '-It/lib', perl_includes(), '-MSite', '-e', $program,
        $site->root, Dumper( [ @SOUND, @DOUBTFUL ] )
      ),
      0, 'the earlier release fills a cache';
}

sub is_outcome {
    my ( $outcome, $command, $request, $name ) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my ( $visitor, $cqp ) = ( visitor($site), $site->cqp );
    $_->exec($command) for $visitor->cqp, $cqp;
    return is_deeply $visitor->outcome($request), [ $outcome => $site->truth( %{$request}, -cqp => $cqp ) ], $name;
}

for my $when ( 'at first', 'after a chmod' ) {
    is_outcome( hit => @{$_}, "$_->[1]{-query} hits $when" ) for @SOUND;
    is $site->cache->retrieve_matching( 'DEMO:Mine', 'queens' ), 'DEMO:Mine-1', "a stored result is found $when";
    chmod 0444, glob q{'} . $site->home . q{/*'};
}

for my $case (@DOUBTFUL) {
    my ( $command, $request ) = @{$case};
    is_outcome(
        miss => $command =~ s/king/queen/r,
        $request, "$request->{-query}, which needs $command, is computed again"
    );
}

$site->encode( text => 'the/DT king/NN' );
is_outcome( miss => @{ $SOUND[0] }, 'a new edition of the corpus is a miss' );

done_testing;
