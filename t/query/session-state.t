#!/usr/bin/env perl

# Whatever state the script's CQP is in, and whichever version it is, no wrong result is given or stored.

use strict;
use warnings;
use lib 't/lib';

use File::Path qw(remove_tree);
use Test::More;

use Backend  qw(backend);
use Entries  qw(original);
use Features qw(cqp_lacks);
use Site     qw(load_original spew);
use Tamper   qw(with_commands_rewritten);
use Trouble  qw(error_from lose_catalogue warnings_from);
use Visitor  qw(visitor);

my $site = Site->new;

sub visitor_after {
    my (@commands) = @_;
    my $visitor = visitor($site);
    $visitor->cqp->exec($_) for @commands;
    return $visitor;
}

sub answer_or_failure {
    my ( $visitor, $request ) = @_;
    my ( undef,    $answer )  = warnings_from(
        sub {
            eval { $visitor->answer($request) } // 'fails';
        }
    );
    return $answer;
}

# A CQP that claims to be of another version.
sub posing_as {
    my ( $version, @commands ) = @_;
    my $cqp = $site->cqp;
    @{$cqp}{qw(major_version minor_version beta_version)} = split /[.]/, $version;
    $cqp->exec($_) for @commands;
    return $cqp;
}

subtest 'stray text on stderr' => sub {
    my $request  = { -query => '"the" [pos="JJ"]? [pos="NN"]?' };
    my $longest  = 'set MatchingStrategy longest';
    my $standard = $site->truth( %{$request} );
    my $truth    = $site->truth( %{$request}, -cqp => visitor_after($longest)->cqp );
    isnt $truth, $standard, 'the strategy matters';

    for my $step ( 1 .. visitor_after($longest)->commands($request) ) {
        remove_tree( $site->cachedir );
        my ( $visitor, $sent ) = ( visitor_after($longest), 0 );
        my $answer = with_commands_rewritten( sub { $_ .= '; dump Stray' if ++$sent == $step },
            sub { answer_or_failure( $visitor, $request ) } );

        # The first command is the cache's own check. A later one may be the query's, whose errors count.
        $answer = $truth if $step > 1 && $answer eq 'fails';
        is_deeply [ $answer, map { answer_or_failure( $_, $request ) } visitor($site),
            $visitor, visitor_after($longest) ],
          [ $truth, $standard, $truth, $truth ], "with command $step stores nothing under other options";
    }

    remove_tree( $site->cachedir );
    visitor($site)->id($request);
    my ( $visitor, $sent ) = ( visitor_after($longest), 0 );
    is with_commands_rewritten(
        sub { $_ .= '; dump Stray' if !$sent++ },
        sub { answer_or_failure( $visitor, $request ) }
      ),
      $truth, "and does not get another strategy's entry served";
};

# A query on an aligned corpus that does not exist fails with a warning that `cqp -c` hides.
my %SILENT_FAILURES = (
    'a subquery after another on the same query' =>
      [ map { +{ -query => '"the" []', -subquery => $_ } } '"king"', '"zebra" :NOPE "x"' ],
    'a subquery after the query alone' =>
      [ { -query => '"the" []' }, { -query => '"the" []', -subquery => '"zebra" :NOPE "x"' } ],
    'a query after another'   => [ map { +{ -query => $_ } } '"king"',                    '"zebra" :NOPE "x"' ],
    'a query with a subquery' => [ map { +{ -query => $_, -subquery => '[]' } } '"king"', '"zebra" :NOPE "x"' ],
);
for my $name ( sort keys %SILENT_FAILURES ) {
    my ( $good, $bad ) = @{ $SILENT_FAILURES{$name} };
    remove_tree( $site->cachedir );
    my $visitor = visitor($site);
    my $id      = $visitor->id($good);
    is_deeply [ ( map { answer_or_failure( $_, $bad ) } $visitor, $visitor, visitor($site) ), $site->files ],
      [ ('fails') x 3, $id ], "$name that fails without a message is an error, and is not stored";
}

subtest 'a query that has worked in this CQP, and then fails without a message' => sub {
    my $text = 'the/DT king/NN';
    my $pair = Site->new( text => $text, aligned => { OTHER => $text } );
    $pair->encode( name => 'OTHER', home => $pair->root . '/other', text => $text );
    my ( $visitor, $request ) = ( visitor($pair), { -query => '"the" :OTHER "king"' } );
    is $visitor->answer($request), "0\t0\t-1\t-1", 'works while the aligned corpus is there';
    unlink $pair->registry . '/other';
    is_deeply [ map { answer_or_failure( $_, $request ) } $visitor, visitor($pair) ], [ ('fails') x 2 ],
      'and not after';
};

my @REQUESTS = (
    { -query => '"the" []' },
    { -query => '"the" []', -sort     => 'by word desc' },
    { -query => '"the" []', -sort     => 'by word on keyword', -keyword => 'nearest [pos="VB.*"] within 9 words' },
    { -query => '"a" []',   -sort     => 'by word desc' },
    { -query => '"of" []',  -subquery => '[pos="DT"]', -sort => 'by word on match[1]' },
    { -query => '"zebra"',  -sort     => 'by word' },
    { -query => '"zebra"',  -subquery => '[]', -keyword => 'nearest [] within 1 word' },
    { -query => '"zebra"' },
);
my @TRUTHS = map { $site->truth( %{$_} ) } @REQUESTS;

for my $setting (
    'AutoSave on',
    'SaveOnExit on',
    'Silent off',
    'AutoSubquery on',
    'AutoShow on',
    'PrettyPrint on',
    'Macros off',
    'Optimize on'
  )
{
    subtest "set $setting" => sub {
        plan skip_all => $_ for $setting =~ /Optimize/ ? cqp_lacks('exact Optimize') : ();
        remove_tree( $site->cachedir );
        my ($option) = split / /, $setting;
        my $visitor  = visitor_after("set $setting");
        my @shown    = $visitor->cqp->exec("set $option");
        is_deeply [ map { $visitor->answer($_) } @REQUESTS, @REQUESTS ], [ @TRUTHS, @TRUTHS ], 'changes no result';
        is_deeply [ $visitor->cqp->exec("set $option") ],                \@shown,              'and stays set';
        undef $visitor;
        $visitor = visitor($site);
        is_deeply [ map { $visitor->outcome($_) } @REQUESTS ], [ map { [ hit => $_ ] } @TRUTHS ],
          'others hit the entries';
        is_deeply [ $site->files('data') ], [ $site->files ], 'and there is no other file' if $option ne 'SaveOnExit';
    };
}

subtest "a result called Last that another script's AutoSave has put in the cache" => sub {
    remove_tree( $site->cachedir );
    my ( $saver, $visitor ) = map { visitor( $site, -datadir => 'shared' ) } 1, 2;
    $saver->id( $REQUESTS[0] );
    $saver->cqp->exec('set AutoSave on; Mine = "queen"');
    $visitor->id( $REQUESTS[0] );
    $visitor->cqp->set_error_handler('die');
    $site->cache->sweep_cache('-force');
    is answer_or_failure( $visitor, $REQUESTS[3] ), $TRUTHS[3], 'does not fail a query after a sweep';
};

subtest 'set ParseOnly on' => sub {
    plan skip_all => 'the stand-in always runs a query' if backend() ne 'real';
    remove_tree( $site->cachedir );
    my $visitor = visitor($site);
    $visitor->id( $REQUESTS[0] );
    $visitor->cqp->exec('set ParseOnly on');
    answer_or_failure( $visitor, $_ ) for @REQUESTS;
    $visitor = visitor($site);
    is_deeply [ map { $visitor->answer($_) } @REQUESTS ], \@TRUTHS, 'leaves no wrong entry';
};

subtest 'ExternalSortCommand' => sub {
    plan skip_all => 'the stand-in starts no programs' if backend() ne 'real';
    plan skip_all => $_ for cqp_lacks('working ExternalSort');

    # CQP pipes the sort's output through gawk, for which any awk will do.
    spew( $site->root . '/gawk', qq{#!/bin/sh\nexec awk "\$@"\n} );
    chmod 0755, $site->root . '/gawk';
    local $ENV{PATH} = "$ENV{PATH}:" . $site->root;
    remove_tree( $site->cachedir );
    my $request = { -query => '"the" []', -sort => 'by word' };
    my @visitors =
      map { visitor_after( 'set ExternalSort on', "set ExternalSortCommand 'sort -k 2$_ -k 1n '" ) } q{}, 'r';
    my @truths = map { $site->truth( %{$request}, -cqp => $_->cqp ) } @visitors;
    isnt $truths[0], $truths[1], 'changes the order';
    is_deeply [ map { $_->answer($request) } @visitors, @visitors ], [ @truths, @truths ], 'and each has its own entry';
};

subtest 'a look-up that reopens the corpus and finds nothing' => sub {
    my $own     = Site->new;
    my $visitor = visitor($own);
    $visitor->cqp->exec('DEMO; Mine = "king"');
    $visitor->cache->store( 'DEMO:Mine', 'one' );
    $own->encode( text => 'queen/NN' );
    is $visitor->cache->retrieve_matching( 'DEMO:Mine', 'two' ), undef, 'returns undef';
    is_deeply [ $visitor->cqp->exec('Mine = "queen"; size Mine') ], [1], 'and leaves the corpus active';
};

subtest 'AutoSave, and a result that is too large to store' => sub {
    my $own     = Site->new;
    my $visitor = visitor( $own, -cachesize => 0.004 );
    $visitor->cqp->exec('set AutoSave on');
    warnings_from( sub { $visitor->id( { -query => '[]', -sort => 'by word', -cut => 0 } ) } );
    is_deeply [ $own->files('data') ], [], 'leave no file';
};

subtest 'a handler that dies' => sub {
    my %mistakes = (
        -query    => { -query => '[word=' },
        -subquery => { -query => '"the"', -subquery => '[nope="x"]' },
        -keyword  => { -query => '"the"', -keyword  => 'nearest nonsense' },
        -sort     => { -query => '"the"', -sort     => 'by nope' },
        -corpus   => { -query => '"the"', -corpus   => 'NOPE' },
    );
    for my $part ( sort keys %mistakes ) {
        remove_tree( $site->cachedir );
        my $visitor = visitor($site);
        $visitor->cqp->set_error_handler( sub { die "my own page\n" } );
        my ( undef, $error ) = warnings_from(
            sub {
                error_from( sub { $visitor->id( $mistakes{$part} ) } );
            }
        );
        is $error, "my own page\n", "gets a mistake in $part";
        is_deeply [ eval { ( $visitor->cqp->exec('DEMO; Mine = "king"; size Mine'), $visitor->answer( $REQUESTS[1] ) ) }
          ],
          [ 21, $TRUTHS[1] ], 'and the same CQP answers the script and the cache afterwards';
    }
};

subtest 'an upgrade of CQP' => sub {
    remove_tree( $site->cachedir );
    my $request = { -query => '"king"' };
    my $older   = visitor( $site, -cqp => posing_as('3.4.15') );
    my $then    = with_commands_rewritten( sub { s/"king"/"queen"/ }, sub { $older->answer($request) } );
    is $then, $site->truth( -query => '"queen"' ), 'the old version answers a query otherwise';
    is_deeply $older->outcome($request), [ hit => $then ], 'and hits its entry';

    my $newer = visitor( $site, -cqp => posing_as('3.5.1') );
    is_deeply $newer->outcome( { %{$request}, -sort => 'by pos' } ), [ miss => $site->truth( %{$request} ) ],
      'the new version does not sort the old matches';
    is $newer->answer($request),       $site->truth( %{$request} ), 'and gives its own result';
    is $newer->outcome($request)->[0], 'hit',                       'which then hits';
};

# Before 3.4.11 HardBoundary defaulted to 100, and before 3.4.16 there were no AnchorNumber options.
for my $version (qw(3.0.0 3.2.7 3.4.10)) {
    subtest "CQP $version" => sub {
        remove_tree( $site->cachedir );
        my $old = sub { posing_as( $version, 'set HardBoundary 100', @_ ) };
        with_commands_rewritten(
            sub { s/\bset AnchorNumber/set Unknown/g },
            sub {
                my $id = visitor( $site, -cqp => $old->() )->id( $REQUESTS[0] );
                is scalar( my @lines = $site->cache->get_metadata($id) ), 4, "writes the original's four lines";
                if ( load_original() ) {
                    remove_tree( $site->cachedir );
                    original( $site, -cqp => $old->() )->query( -corpus => 'DEMO', %{ $REQUESTS[0] } );
                }
                else { lose_catalogue( $site->cachedir ) }
                is_deeply visitor( $site, -cqp => $old->() )->outcome( $REQUESTS[0] ), [ hit => $TRUTHS[0] ],
                  "hits the original's entry";
                is visitor( $site, -cqp => $old->('set HardBoundary 500') )->outcome( $REQUESTS[0] )->[0], 'miss',
                  'but not with another HardBoundary';

                my $request = { -query => '[pos="DT"]? [pos="NN"]' };
                my @loud    = map { visitor( $site, -cqp => $old->( 'set Silent off', "set MatchingStrategy $_" ) ) }
                  qw(standard traditional);
                my @truths = map { $site->truth( %{$request}, -cqp => $_->cqp ) } @loud;
                $_->cqp->set_error_handler('die') for @loud;
                is_deeply [ map { $_->outcome($request) } @loud, @loud ],
                  [ ( map { [ miss => $_ ] } @truths ), map { [ hit => $_ ] } @truths ],
                  'with Silent off, still caches and still tells the strategies apart';
            }
        );
    };
}

done_testing;
