#!/usr/bin/env perl

# Trailing clauses, comments and text beyond ASCII in queries.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Backend  qw(backend);
use Encode   qw(encode_utf8);
use Entries  qw(entry_bytes named);
use Features qw(cqp_cannot_run cqp_lacks);
use Recorder;
use Site    qw(rows);
use Waiting qw($PATIENCE);

alarm $PATIENCE;

my $site   = Site->new;
my $oracle = $site->cqp;
my $cqp    = Recorder->new( $site->cqp );
my $cache  = $site->cache( -cqp => $cqp );

# Tests that a request gives the uncached result of $plain, which must have matches, and then hits.
sub means {
    my ( $request, $plain ) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return Test::More->builder->skip($_) for cqp_cannot_run( values %{$request} );
    my $name  = join( q{ }, map { "$_ $request->{$_}" } sort keys %{$request} ) =~ s/\r/\\r/gr =~ s/\n/\\n/gr;
    my $truth = $site->truth( -cqp => $oracle, %{$request}, %{ $plain // {} } ) or die "no matches for $name";
    my $id    = eval { $cache->query( -corpus => 'DEMO', %{$request} ) }        or return fail("$name: $@");
    my $rows  = rows( $cqp, $id );
    $cqp->commands;
    my $again = $cache->query( -corpus => 'DEMO', %{$request} );
    return is_deeply [ $rows, $again, $cqp->queries ], [ $truth, $id, 0 ], $name;
}

my @SENTENCES = ( -query => '"king" expand to s' );

subtest 'how a subquery may end' => sub {
    means( { @SENTENCES, -subquery => $_ } )
      for '"the" within s!', '"the"%c!', '"the" %cd ! ', '"the";', "\"the\" ; ;\n", '"queen" !;', '"the" cut 2',
      '"queen" cut 2 !', '"queen" expand to story', '"queen" ! expand to story', '"!|queen"', 'TAB "the" "queen"';
    means( { @SENTENCES, -subquery => '"the"%c!',      -cut => 2 }, { -subquery => '"the"%c cut 2 !' } );
    means( { @SENTENCES, -subquery => '"the";',        -cut => 2 }, { -subquery => '"the" cut 2' } );
    means( { @SENTENCES, -subquery => '"queen" cut 9', -cut => 1 }, { -subquery => '"queen" cut 1' } );
    means( { -query => '"king" cut 3', -subquery => '[]' } );
};

subtest 'forms that the original could run keep its metadata' => sub {
    my %line = (
        '"queen"'            => '"queen" cut 81920',
        '"queen" '           => '"queen" cut 81920',
        '"queen"!'           => '"queen"cut 81920 !',
        "\"queen\"  !\n"     => '"queen" cut 81920 !',
        '[word="queen"]!'    => '[word="queen"]cut 81920 !',
        '"queen" within s !' => '"queen" within s cut 81920 !',
    );
    for my $subquery ( sort keys %line ) {
        my $id = $cache->query( -corpus => 'DEMO', @SENTENCES, -subquery => $subquery );
        is entry_bytes( $site, index => $id ), qq{"king" expand to s\n$line{$subquery}\n\n\n}, $line{$subquery};
    }
};

subtest 'how a query may end' => sub {
    means( { -query => $_ } )
      for '"the" cut 5', '"the"cut 5;', '"the" cut 0', '"the" !', '"the"%c!', '"the" within s cut 5 !',
      '"king" expand to s', '"king" cut 2 expand to s', '"king" ! expand to s', 'TAB "the" "king"',
      'TAB "the" "king" within s', '"cut|expand|king"', '[word="king" | word="cut 1"]';
};

subtest 'the lower of two limits counts' => sub {
    my @cases = (
        [ '"the" cut 5',        3, '"the" cut 3' ],
        [ '"the" cut 5',        9, '"the" cut 5' ],
        [ '"the" cut 5',        0, '"the" cut 5' ],
        [ '"the" cut 0',        4, '"the" cut 4' ],
        [ '"the"!',             2, '"the" cut 2' ],
        [ '"king" expand to s', 2, '"king" cut 2 expand to s' ],
    );
    means( { -query => $_->[0], -cut => $_->[1] }, { -query => $_->[2] } ) for @cases;
};

subtest 'a TAB query takes no cut of its own' => sub {
    plan skip_all => $_ for cqp_lacks('TAB');
    my @table = split /\n/, $site->truth( -query => 'TAB "the" "king"' );
    cmp_ok scalar @table, '>', 2, 'the TAB query has matches to lose';
    is rows( $cqp, $cache->query( -corpus => 'DEMO', -query => 'TAB "the" "king"', -cut => 2 ) ),
      join( "\n", @table[ 0, 1 ] ), 'a TAB query keeps its first matches';
};

subtest 'syntax that only the real CQP has' => sub {
    plan skip_all => 'needs the real CQP' if backend() ne 'real';
    my $meet = 'MU(meet "king" "the" -1 -1)';
    means( { -query => $_ } )
      for $meet, "$meet !", "$meet cut 2", "$meet expand to s", '"king" expand left to 2 s',
      '"the" []{0,2} "king" within 5!',
      'a:[] "king" :: a.word = "the" cut 2', '[!(word="the")] "king"';
    means( { -query => "$meet expand to s", -cut => 2 }, { -query => "$meet cut 2 expand to s" } );
    means( { @SENTENCES, -subquery => "$meet!" } );
};

subtest 'comments are ignored' => sub {
    means( { -query => $_ }, { -query => '"the" "king"' } )
      for '"the" "king" # note', '"the" "king"#', qq{"the" # article\n"king" # noun\n}, qq{# it's "odd\r\n"the" "king"},
      '"the" "king"; # done', qq{"the" # cut 1; !\n"king"};
    means( { -query => '"the" cut 2 # few' },                     { -query => '"the" cut 2' } );
    means( { @SENTENCES, -subquery => '"queen" ! # filter' },     { -subquery => '"queen" !' } );
    means( { @SENTENCES, -subquery => '# none' },                 { -subquery => q{} } );
    means( { -query => '[pos="NN"]', -sort => 'by word # desc' }, { -sort => 'by word' } );
    my $keyword = 'nearest "the" within left 2 words from match';
    means( { -query => '"king"', -keyword => "$keyword # article" }, { -keyword => $keyword } );
    means( { -query => $_ } ) for '"#"', q{'#' "7"}, q{"""|#"};
    means( { -query => '"#" # the sign' }, { -query => '"#"' } );
};

subtest 'characters above 255' => sub {
    my ( $war, $peace, $face ) = ( "\x{432}\x{43e}\x{439}\x{43d}\x{430}", "\x{43c}\x{438}\x{440}", "\x{1f600}" );
    my $russian = Site->new( text => "$war/NN $face/SYM $peace/NN caf\x{e9}/NN $peace/NN\n" );
    my $encoder = $russian->cqp;
    $encoder->activate('DEMO');
    my $recorder = Recorder->new($encoder);
    my $own      = $russian->cache( -cqp => $recorder );

    my @cases = (
        [ 'a query',      { -query => qq{"$peace"} },                  1, "2\t2\t-1\t-1\n4\t4\t-1\t-1" ],
        [ 'with Latin-1', { -query => qq{"$peace" "caf\x{e9}"} },      1, "2\t3\t-1\t-1" ],
        [ 'an emoji',     { -query => qq{"$face"} },                   1, "1\t1\t-1\t-1" ],
        [ 'a subquery',   { -query => '[]', -subquery => qq{"$war"} }, 2, "0\t0\t-1\t-1" ],
        [ 'a keyword', { -query => '[pos="SYM"]', -keyword => qq{nearest "$war" within 2 words} }, 1, "1\t1\t-1\t0" ],
    );
    for my $case (@cases) {
        my ( $name, $request, $queries, $rows ) = @{$case};
        my @ids = map { $own->query( -corpus => 'DEMO', %{$request} ) } 1 .. 3;
        is_deeply [ @ids, $recorder->queries ], [ ( $ids[0] ) x 3, $queries ], "$name: one miss, two hits";
        is rows( $encoder, $ids[0] ), $rows, "$name: the result";
    }
    is scalar $own->index_files, scalar @cases, 'each has one entry';

    my $id = $own->store( named( $own, 'R', '[]' ), "$war  $peace" );
    is $own->retrieve_matching( 'DEMO:R', "$war $peace" ), $id, 'metadata with such characters matches';
    is_deeply [ $own->get_metadata($id) ], [ encode_utf8("$war $peace") ], 'and is read back as UTF-8 bytes';
};

done_testing;
