#!/usr/bin/env perl

# What makes two requests different, beyond the four lines that the original compares.

use strict;
use warnings;
use lib 't/lib';

use File::Path qw(remove_tree);
use Test::More;

use Backend  qw(encode_corpus);
use Features qw(cqp_cannot_run);
use Site     qw(load_original);
use Trouble  qw(lose_catalogue);
use Visitor  qw(visitor);

my $site = Site->new;

# Each case is [ a CQP, a request ]. Both are misses at first, and both are hits afterwards.
sub are_kept_apart {
    my ( $name, @cases ) = @_;
    my @truths = map { $site->truth( %{ $_->[1] }, -cqp => $_->[0] ) } @cases;
    my $ask    = sub {
        map { visitor( $site, -cqp => $_->[0] )->outcome( $_->[1] ) } @cases;
    };
    return subtest $name => sub {
        isnt $truths[0], $truths[1], 'the results differ';
        remove_tree( $site->cachedir );
        is_deeply [ $ask->() ], [ map { [ miss => $_ ] } @truths ], 'each is computed';
        is_deeply [ $ask->() ], [ map { [ hit  => $_ ] } @truths ], 'each then hits its own entry';
        lose_catalogue( $site->cachedir );
        is_deeply [ map { $_->[1] } $ask->() ], \@truths, 'also without the catalogue';

        remove_tree( $site->cachedir );
        my ( $cqp, $sorted ) = ( $cases[1][0], { %{ $cases[1][1] }, -sort => 'by word desc' } );
        visitor( $site, -cqp => $cases[0][0] )->id( $cases[0][1] );
        is visitor( $site, -cqp => $cqp )->answer($sorted), $site->truth( %{$sorted}, -cqp => $cqp ),
          "one is not made by sorting the other's matches";
    };
}

sub cqp_with {
    my ($command) = @_;
    my $cqp = $site->cqp;
    $cqp->exec($command);
    $cqp->ok or die "'$command' failed";
    return $cqp;
}

my $THE            = { -query => '"the"' };
my $OTHER_REGISTRY = $site->root . '/other registry';
encode_corpus( registry => $OTHER_REGISTRY, home => $site->root . '/other', text => 'not/RB the/DT same/JJ' );

are_kept_apart( 'one corpus name in two registries', [ $site->cqp, $THE ], [ $site->cqp($OTHER_REGISTRY), $THE ] );
are_kept_apart(
    'two registries in either order',
    map { [ cqp_with( q{set Registry '} . join( q{:}, @{$_} ) . q{'} ), $THE ] } [ $site->registry, $OTHER_REGISTRY ],
    [ $OTHER_REGISTRY, $site->registry ]
);

subtest 'the registry of one CQP is changed between calls' => sub {
    remove_tree( $site->cachedir );
    my $visitor = visitor($site);
    $visitor->id($THE);
    $visitor->cqp->exec("set Registry '$OTHER_REGISTRY'");
    is_deeply $visitor->outcome($THE), [ miss => "1\t1\t-1\t-1" ], 'query answers from the new one';
};

subtest 'an id from another registry' => sub {
    remove_tree( $site->cachedir );
    my $id = visitor($site)->id($THE);
    is $site->cache( -cqp => $site->cqp($OTHER_REGISTRY) )->retrieve($id), undef, 'finds nothing';
    is visitor($site)->outcome($THE)->[0],                                 'hit', 'and its entry stays';
};

my %SHOWS_OPTION = (
    'MatchingStrategy traditional' => '[pos="DT"]? [pos="NN"]',
    'MatchingStrategy shortest'    => '[pos="DT"]? [pos="NN"]',
    'MatchingStrategy longest'     => '[pos="NN"] "of"?',
    'DefaultNonbrackAttr lemma'    => '"be"',
    'AnchorNumberKeyword 2'        => '@1[pos="DT"] @2"elephant"',
    'HardCut 3'                    => '"the" cut 50',
);
for my $option ( sort keys %SHOWS_OPTION ) {
    my $request = { -query => $SHOWS_OPTION{$option} };
  SKIP: {
        skip $_, 1 for cqp_cannot_run( $request->{-query} );
        are_kept_apart( "set $option", [ $site->cqp, $request ], [ cqp_with("set $option"), $request ] );
    }
}

subtest 'the matching strategy of one CQP is changed between calls' => sub {
    remove_tree( $site->cachedir );
    my ( $visitor, $request ) = ( visitor($site), { -query => '[pos="DT"]? [pos="NN"]' } );
    my $standard = $visitor->answer($request);
    $visitor->cqp->exec('set MatchingStrategy traditional');
    is_deeply $visitor->outcome($request),
      [ miss => $site->truth( %{$request}, -cqp => cqp_with('set MatchingStrategy traditional') ) ], 'it is a miss';
    $visitor->cqp->exec('set MatchingStrategy standard');
    is_deeply $visitor->outcome($request), [ hit => $standard ], 'and a hit when it is changed back';
};

subtest "the original's entries" => sub {
    plan skip_all => 'CWB_CACHE_ORIGINAL does not name the original module' if !load_original();
    remove_tree( $site->cachedir );
    CWB::Web::Cache::Original->new( -cqp => $site->cqp, -cachedir => $site->cachedir )
      ->query( -corpus => 'DEMO', %{$THE} );
    is_deeply visitor( $site, -cqp => $site->cqp($OTHER_REGISTRY) )->outcome($THE), [ miss => "1\t1\t-1\t-1" ],
      'are not served for another registry';
    is visitor( $site, -cqp => cqp_with('set MatchingStrategy longest') )->outcome($THE)->[0], 'miss',
      'or another strategy';
    is visitor($site)->outcome( { %{$THE}, -version => 1 } )->[0], 'miss', 'or a version';
    is visitor($site)->outcome($THE)->[0],                         'hit',  'but for their own request';
};

my %WITH_TITLE = (
    'query'    => sub { +{ -query => qq{<story_title="@_"> []} } },
    'subquery' => sub { +{ -query => '"The" expand to story', -subquery => qq{<story_title="@_"> []} } },
);
for my $part ( sort keys %WITH_TITLE ) {
    for my $title ( 'The  Garden', "The\tGarden" ) {
        my @cases = map { [ $site->cqp, $WITH_TITLE{$part}->($_) ] } 'The Garden', $title;
        are_kept_apart( ( $title =~ /\t/ ? 'a tab' : 'two spaces' ) . " in a string of the $part", @cases );
    }
}

sub activated {
    my $cqp = $site->cqp;
    $cqp->activate('DEMO');
    return $cqp;
}
are_kept_apart( 'an em space in a character string',
    map { [ activated(), $WITH_TITLE{query}->("The${_}Garden|\x{100}") ] } q{ }, "\x{2003}" );

subtest 'spaces outside strings' => sub {
    my $visitor = visitor($site);
    is $visitor->id( { -query => qq{"the" \t\n  "king"} } ), $visitor->id( { -query => '"the" "king"' } ),
      'make no difference';
};

subtest '-version' => sub {
    remove_tree( $site->cachedir );
    my $visitor  = visitor($site);
    my @versions = ( undef, 0, 1, '1 ', 'a b', 'a  b', "a\nb", 'a%20b', "\x{e9}", "\x{263a}", 'v' x 100_000 );
    my $kinds    = sub {
        [ map { $visitor->outcome( { %{$THE}, -version => $_ } )->[0] } @versions ];
    };
    is_deeply $kinds->(), [ ('miss') x @versions ], 'each new one is a miss';
    is_deeply $kinds->(), [ ('hit') x @versions ],  'and then a hit';
    is $visitor->outcome( { %{$THE}, -version => 2, -sort => 'by pos' } )->[0], 'miss',
      "another version's matches are not reused";
    is $visitor->outcome( { %{$THE}, -version => 1, -sort => 'by pos' } )->[0], 'hit', 'its own are';
    unlike join( "\n", $visitor->commands( { %{$THE}, -version => 'secret' } ) ), qr/secret/, 'it is not sent to CQP';
};

subtest 'a script that has activated a corpus in another encoding' => sub {
    plan skip_all => 'the stand-in knows only UTF-8' if Backend::backend() ne 'real';
    my $latin = Site->new;
    my $entry = Site::slurp( $latin->registry . '/demo' );
    Site::spew( $latin->registry . '/other', $entry =~ s/utf8/latin1/r =~ s/^ID\s+demo/ID other/mr );
    my @sizes;
    for my $active (qw(DEMO OTHER)) {
        my $cqp = $latin->cqp;
        $cqp->activate($active);
        my $id = $latin->cache( -cqp => $cqp )->query( -corpus => 'OTHER', -query => qq{"caf\x{e9}"} );
        push @sizes, $cqp->exec("size $id");
    }

    # The data is in UTF-8, whatever the registry says of OTHER.
    is_deeply \@sizes, [ 4, 0 ], 'does not decide what other scripts get';
};

done_testing;
