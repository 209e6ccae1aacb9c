#!/usr/bin/env perl

# The word lists, macros and named results that a query refers to are part of its entry's identity.

use strict;
use warnings;
use lib 't/lib';

use File::Path qw(remove_tree);
use Test::More;

use Backend qw(backend);
use Entries qw(entry_bytes original);
use Script;
use Features qw(cqp_lacks);
use Site     qw(load_original spew);
use Tamper   qw(with_commands_rewritten);
use Trouble  qw(error_from lose_catalogue warnings_from);
use Visitor  qw(visitor);

my $site        = Site->new;
my $HAS_REGIONS = !cqp_lacks('<<Name>>');
my $READ_BACK   = qr/\b(?:show (?:macro|var|[\$])|size [\$]|dump )/;

sub cqp_after {
    my (@commands) = @_;
    my $cqp = $site->cqp;
    for my $command ( 'DEMO', @commands ) {
        $cqp->exec($command);
        $cqp->ok or die "'$command' failed: ", $cqp->error_message;
    }
    return $cqp;
}

sub script_after {
    my (@commands) = @_;
    return Script->launch( $site, registry => $site->registry, before_new => [ 'DEMO', @commands ], handler => 'die' );
}

sub outcome {
    my ( $script, $request ) = @_;
    my $reply = $script->ask( query => %{$request} );
    return $reply->{error} // [ $reply->{outcome} eq 'hit' ? 'hit' : 'computed', $reply->{rows} ];
}

# The result of $request differs between the two definitions. @constant are those that stay.
sub is_followed {
    my ( $name, $request, $definitions, @constant ) = @_;
    return subtest $name => sub {
        plan skip_all => 'this CQP has no <<Name>>' if !$HAS_REGIONS && "@{[ %{$request}, @constant ]}" =~ /<</;
        remove_tree( $site->cachedir );
        my @truths = map { $site->truth( %{$request}, -cqp => cqp_after( @constant, $_ ) ) } @{$definitions};
        isnt $truths[0], $truths[1], 'the results differ';

        my $script = script_after(@constant);
        my $turn   = sub { $script->ask( exec => 'DEMO', shift ); outcome( $script, $request ) };
        is_deeply [ map { $turn->($_) } @{$definitions} ], [ map { [ computed => $_ ] } @truths ], 'each is computed';
        is_deeply [ map { $turn->($_) } @{$definitions} ], [ map { [ hit      => $_ ] } @truths ], 'and then hits';
        $script = script_after(@constant);
        is_deeply [ map { $turn->($_) } @{$definitions} ], [ map { [ hit => $_ ] } @truths ], 'also in another process';

        undef $script;
        lose_catalogue( $site->cachedir );
        $script = script_after(@constant);
        is_deeply [ map { $turn->($_)->[1] } reverse @{$definitions} ], [ reverse @truths ],
          'they stay apart without the catalogue';
    };
}

my $WHO    = [ map { qq{define \$who = "$_"} } qw(king queen) ];
my $MACRO  = [ map { qq{define macro who(0) '"$_"'} } qw(king queen) ];
my $PART   = [ map { qq{Part = "$_"} } qw(king queen) ];
my $LISTED = { -query => '[word = $who]' };
my $CALLED = { -query => '/who[]' };
my $NEAR   = 'within right 9 words from match';

is_followed 'a word list', $LISTED, $WHO;
is_followed 'a word list by itself',    { -query => '"the" $who' },                                        $WHO;
is_followed 'a word list in RE()',      { -query => '[word = RE($who) %c]' },                              $WHO;
is_followed 'a word list in -subquery', { -query => '"the" []', -subquery => '[word = $who]' },            $WHO;
is_followed 'a word list in -keyword',  { -query => '"the"', -keyword => "nearest [word = \$who] $NEAR" }, $WHO;
is_followed 'the second of two lists',  { -query => '$det $who' }, $WHO, 'define $det = "the a"';
is_followed 'a word added to a list', $LISTED,
  [ 'define $who = "king"', 'define $who = "king"; define $who += "queen"' ];
is_followed 'a list that is or is not empty', $LISTED, [ 'define $who = ""', 'define $who = "king"' ];

my $FILLER = join q{ }, map { "word$_" } 1 .. 300;
is_followed 'the last word of a long list', $LISTED, [ map { qq{define \$who = "$FILLER $_"} } qw(king queen) ];

is_followed 'a macro', $CALLED, $MACRO;
is_followed 'a macro in -subquery', { -query => '"the" []', -subquery => '/who[]' },               $MACRO;
is_followed 'a macro in -keyword',  { -query => '"the"',    -keyword  => "nearest /who[] $NEAR" }, $MACRO;
is_followed 'a macro in -sort',     { -query => '"the" []', -sort     => 'by /key[]' },
  [ map { qq{define macro key(0) '$_'} } qw(word pos) ];
is_followed 'a macro three levels down', { -query => '/a[]' }, $MACRO, q{define macro b(0) '/who[]'},
  q{define macro a(0) '"the" /b[]'};
is_followed 'a macro whose namesake takes another number of arguments', { -query => '/who[the] /who[]' }, $MACRO,
  q{define macro who(1) '"$0"'};
is_followed 'a word list in a macro',       { -query => '/a[]' }, $WHO, q{define macro a(0) '[word = $who]'};
is_followed 'a word list in an argument',   { -query => q{/a['[word = $who]']} }, $WHO,   q{define macro a(1) '$0'};
is_followed 'a macro named by an argument', { -query => '/a[who]' },              $MACRO, q{define macro a(1) '/$0[]'};
is_followed 'two spaces in the body of a macro', $CALLED,
  [ map { qq{define macro who(0) '<story_title="The${_}Garden"> []'} } q{ }, q{  } ];

is_followed 'a named result',                { -query => '"the" <<Part>>' },                    $PART;
is_followed 'the start of a named result',   { -query => '<<Part/>> [] []' },                   $PART;
is_followed 'a named result in -subquery',   { -query => '"the" []', -subquery => '<<Part>>' }, $PART;
is_followed 'a named result in a macro',     { -query => '/a[]' },     $PART, q{define macro a(0) '<<Part>>'};
is_followed 'a named result that is edited', { -query => '<<Part>>' }, [ 'Part = "king"', 'Part = "king"; cut Part 3' ];
is_followed 'a named result of the same size', { -query => '<<Part>>' }, [ map { "$_ cut 2" } @{$PART} ];

SKIP: {
    skip 'the stand-in has no built-in macros, macro files or lists from files', 6 if backend() ne 'real';
    is_followed 'a built-in macro that is redefined', { -query => '/region[s]' },
      [ q{define macro region(1) '<$0> []'}, q{define macro region(1) '<$0> [] []'} ];

    my $from_file = sub {
        my ( $command, @contents ) = @_;
        my @paths = map { $site->root . "/definition$_" } 0 .. $#contents;
        spew( $paths[$_], $contents[$_] ) for 0 .. $#contents;
        return [ map { "$command < '$_'" } @paths ];
    };
    is_followed 'a macro from a file, with a named argument', { -query => '/who[word]' },
      $from_file->( 'define macro', map { qq{MACRO who(\$0=Att)\n  # a comment\n  [\$0 = "$_"]\n;\n} } qw(king queen) );
    is_followed 'a list from a file, in which a word may hold spaces', $LISTED,
      $from_file->( 'define $who', "king\nqueen\n", "king        queen\n" );
    for my $word ( q{"}, q{a\\} ) {
        subtest "a space after $word at the end of a line" => sub {
            my $other  = Site->new( text => "$word/X" );
            my $reader = visitor($other);
            my @counts;
            for my $definition ( @{ $from_file->( 'define $who', "$word \n", "$word\n" ) } ) {
                $reader->cqp->exec($definition);
                push @counts, map { ( $_->[0], length $_->[1] ? 1 : 0 ) } map { $reader->outcome($LISTED) } 1, 2;
            }
            is "@counts", 'miss 0 hit 0 miss 1 hit 1', 'makes another list';
        };
    }
    is_followed 'a list in an MU query', { -query => 'MU(meet "the" [word = $who] 1 1)' }, $WHO;
}

subtest 'a query that refers to no definition' => sub {
    remove_tree( $site->cachedir );
    my $request = { -query => '"king$|/who[.]|<<Part>>|\$who"', -sort => 'by word on match[1]' };
    my $visitor = visitor( $site, -cqp => cqp_after( $WHO->[0], $MACRO->[0], $PART->[0] ) );
    is_deeply [ grep { /$READ_BACK/ } map { $visitor->commands($request) } 1, 2 ], [],
      'reads none, whatever its strings hold';
    my $id = $visitor->id($request);
    is visitor($site)->outcome($request)->[0], 'hit', 'and hits in a CQP that has none';

  SKIP: {
        skip 'CWB_CACHE_ORIGINAL does not name the original module', 1 if !load_original();
        my $files = sub {
            [ map { entry_bytes( $site, $_, $id ) } qw(index data) ]
        };
        my $ours = $files->();
        remove_tree( $site->cachedir );
        original($site)->query( -corpus => 'DEMO', %{$request} );
        is_deeply $ours, $files->(), "its files are the original's, byte for byte";
    }
};

subtest 'a definition that the query does not refer to' => sub {
    remove_tree( $site->cachedir );
    my $script = script_after( $WHO->[0] );
    outcome( $script, $LISTED );
    $script->ask( exec => 'define $other = "x"', $MACRO->[1], $PART->[1] );
    is outcome( $script, $LISTED )->[0], 'hit', 'makes no difference';
};

subtest 'a re-sort' => sub {
    remove_tree( $site->cachedir );
    my $sorted  = { %{$LISTED}, -sort => 'by word on match[1]' };
    my $visitor = visitor( $site, -cqp => cqp_after( $WHO->[0] ) );
    my $truth   = sub { $site->truth( %{$sorted}, -cqp => cqp_after(@_) ) };
    $visitor->id($LISTED);
    is_deeply $visitor->outcome($sorted), [ hit => $truth->( $WHO->[0] ) ], 'reuses the matches of the same list';
    $visitor->cqp->exec( $WHO->[1] );
    is_deeply $visitor->outcome($sorted), [ miss => $truth->( $WHO->[1] ) ], 'and not those of another';
};

subtest 'with -version the caller vouches for the definitions' => sub {
    remove_tree( $site->cachedir );
    my $request = { -query => '/who[] $who', -version => 1 };
    my $visitor = visitor( $site, -cqp => cqp_after( 'define $who = "had said"', $MACRO->[0] ) );
    my $answer  = $visitor->answer($request);
    isnt $answer, q{}, 'there are matches';
    is_deeply [ grep { /$READ_BACK/ } $visitor->commands($request) ], [],                 'a hit reads none';
    is_deeply visitor($site)->outcome($request),                      [ hit => $answer ], 'and needs none';
    $visitor->cqp->exec( $MACRO->[1] );
    is $visitor->outcome( { %{$request}, -version => 2 } )->[0], 'miss', 'another version is a miss';
};

subtest 'a name that is not defined' => sub {
    for my $query ( '[word = $nobody]', '/nobody[]', '<<Nobody>>', '/a[]' ) {
        remove_tree( $site->cachedir );
        my ( $cache, @seen ) = $site->cache( -cqp => cqp_after(q{define macro a(0) '[word = $nobody]'}) );
        $cache->{cqp}->set_error_handler( sub { push @seen, @_ } );
        my ( undef, $error ) = warnings_from(
            sub {
                error_from( sub { $cache->query( -corpus => 'DEMO', -query => $query ) } );
            }
        );
        like $error, qr/\AError: CQP failed/, "$query fails";

        my ( $bare, @expected ) = cqp_after(q{define macro a(0) '[word = $nobody]'});
        $bare->set_error_handler( sub { push @expected, @_ } );
        $bare->exec_query("A = $query cut 9");
        is scalar( grep { /CQP Error/ } @seen ), scalar( grep { /CQP Error/ } @expected ),
          "the handler sees the query's errors and no others";
        is_deeply [ $site->files ], [], 'nothing is stored';
    }
};

subtest 'a list that was defined for an entry, and is not in this CQP' => sub {
    remove_tree( $site->cachedir );
    outcome( script_after( $WHO->[0] ), $LISTED );
    is outcome( script_after(), $LISTED ), "the handler died\n", 'is an error, as in a fresh CQP';
};

subtest 'reading back' => sub {
    plan skip_all => 'this CQP has no <<Name>>' if !$HAS_REGIONS;
    remove_tree( $site->cachedir );
    my $script = script_after(
        'define $who = "queen zebra king"',
        'define $none = ""',
        q{define macro who(0) '$who'},
        'Part = "the" []',
        'sort Part by word desc'
    );
    my $view = sub {
        $script->ask( exec => 'show $who; size $none', 'show macro who(0)', 'dump DEMO:Part' )->{lines};
    };
    my $before = $view->();
    for my $outcome (qw(miss hit)) {
        my $reply = $script->ask( query => -query => '<<Part/>> [word != $none] /who[]' );
        is_deeply [ @{$reply}{qw(outcome handled warnings)} ], [ $outcome, 0, [] ],
          "for a $outcome reaches neither the error handler nor stderr";
        is_deeply $view->(), $before, 'and leaves what the script defined as it was';
    }
};

subtest 'a definition that cannot be read back' => sub {
    for my $case ( [ $WHO, $LISTED ], [ $MACRO, $CALLED ], $HAS_REGIONS ? [ $PART, { -query => '<<Part>>' } ] : () ) {
        my ( $definitions, $request ) = @{$case};
        remove_tree( $site->cachedir );
        my $visitor = visitor( $site, -cqp => cqp_after() );
        $visitor->cqp->set_error_handler('die');
        my $answer_after = sub { $visitor->cqp->exec(shift); $visitor->answer($request) };
        my ( undef, @answers ) = with_commands_rewritten(
            sub { s/\bshow (?=macro|var|[\$])|\bdump (?=(?:DEMO:)?Part)/no such command /g },
            sub {
                warnings_from(
                    sub {
                        map { $answer_after->($_) } @{$definitions};
                    }
                );
            }
        );
        is_deeply [ @answers, $site->files ], [ map { $site->truth( -query => qq{"$_"} ) } qw(king queen) ],
          "$request->{-query} is computed each time, and not stored";
    }
};

subtest 'a list of more than 10,000 words' => sub {
    plan skip_all => 'the stand-in reads no list from a file' if backend() ne 'real';
    my $path = $site->root . '/long-list';
    spew( $path, map { "$_\n" } 'king', map { "word$_" } 1 .. 10_000 );
    my $visitor = visitor( $site, -cqp => cqp_after("define \$who < '$path'") );
    my ( $warnings, $answer ) = warnings_from( sub { $visitor->answer($LISTED) } );
    is $answer, $site->truth( -query => '"king"' ), 'is answered';
    like $warnings, qr/who has more than 10000 words; .* pass -version/, 'with advice';
};

subtest 'a macro that calls itself' => sub {
    my $script = script_after( q{define macro who(0) '/other[]'}, q{define macro other(0) '/who[]'} );
    is outcome( $script, $CALLED ), "the handler died\n", 'is an error, and no endless reading';
};

subtest 'a query with many macro calls' => sub {
    my $script = script_after( q{define macro none(0) ' '}, q{define macro some(0) '} . '/none[] ' x 40 . q{'} );
    my ( $request, $truth ) = ( { -query => '"king" ' . '/some[] ' x 40 }, $site->truth( -query => '"king"' ) );
    is_deeply [ map { outcome( $script, $request ) } 1, 2 ], [ map { [ $_ => $truth ] } qw(computed hit) ], 'is cached';
};

subtest 'a macro that makes a query too complex for CQP' => sub {
    my $visitor = visitor( $site, -cqp => cqp_after(q{define macro gap(1) '[]{0,$0}'}) );
    like error_from( sub { $visitor->id( { -query => '"the" /gap[100] "king"' } ) } ), qr/-query: too complex/,
      'is refused';
};

subtest 'an id from the cache as a region' => sub {
    plan skip_all => 'this CQP has no <<Name>>' if !$HAS_REGIONS;
    remove_tree( $site->cachedir );
    my @answers;
    for my $visitor ( map { visitor($site) } 1, 2 ) {
        my $name = $visitor->id( { -query => '"king"' } ) =~ s/\ADEMO://r;
        push @answers, $visitor->outcome( { -query => qq{"the" <<$name>>} } );
    }
    is_deeply \@answers, [ map { [ $_ => $site->truth( -query => '"the" "king"' ) ] } qw(miss hit) ],
      'is a miss and then a hit';
};

subtest 'a structure in double angle brackets' => sub {
    plan skip_all => 'needs a real CQP that has <<name>>' if backend() ne 'real' || !$HAS_REGIONS;
    remove_tree( $site->cachedir );
    my ( $script, $request ) = ( script_after(), { -query => '<<s>>' } );
    is_deeply [ map { outcome( $script, $request ) } 1, 2 ],
      [ map { [ $_, $site->truth( %{$request} ) ] } qw(computed hit) ],
      'is no named result, and is cached';
};

# CQP keeps the lexicon ids that it has looked up for a list.
my %USES_LIST = (
    'in the query'              => { -query => '[word = $v]' },
    'with -version'             => { -query => '[word = $v]', -version => 1 },
    'in a macro'                => { -query => '/listed[]' },
    'in a macro, with -version' => { -query => '/listed[]', -version  => 1 },
    'in -subquery'              => { -query => '[]',        -subquery => '[word = $v]' },
    'in -keyword'               => { -query => '"dog"',     -keyword  => 'nearest [word = $v] within 3 words' },
);
for my $where ( sort keys %USES_LIST ) {
    my $tiny   = Site->new( text => 'cat/NN dog/NN dog/NN' );
    my $launch = sub {
        my $cqp = $tiny->cqp;
        $cqp->exec(q{define $v = "cat"; define macro listed(0) '[word = $v]'});
        return $cqp;
    };
    my ( $visitor, $request ) = ( visitor( $tiny, -cqp => $launch->() ), $USES_LIST{$where} );
    $visitor->id($request);
    $tiny->encode( text => 'dog/NN dog/NN dog/NN cat/NN' );

    # The corpus is opened again for a query that has no list.
    $visitor->id( { -query => '"dog"' } );
    my $truth = $tiny->truth( %{$request}, -cqp => $launch->() );
    is_deeply [ map { $_->answer($request) } $visitor, visitor( $tiny, -cqp => $launch->() ) ], [ $truth, $truth ],
      "a list $where finds its words after the corpus is encoded again";
}

subtest q{the script's own query with a list, after the cache has reopened the corpus} => sub {
    my $own     = Site->new( text => 'cat/NN dog/NN dog/NN' );
    my $visitor = visitor($own);
    $visitor->cqp->exec('DEMO; define $v = "cat"; Mine = [word = $v]');
    $own->encode( text => 'dog/NN dog/NN dog/NN cat/NN' );
    $visitor->id( { -query => '"dog"' } );
    is_deeply [ $visitor->cqp->exec('Mine = [word = $v]; dump Mine') ], ["3\t3\t-1\t-1"], 'finds the listed word';
};

subtest 'a list that the script has used on a namesake in another registry' => sub {
    my ( $before, $after ) = map { Site->new( text => $_ ) } 'cat/NN dog/NN', 'dog/NN dog/NN cat/NN';
    my $cqp = $before->cqp;
    $cqp->exec( 'define $v = "cat"; DEMO; Mine = $v; ' . q{set Registry '} . $after->registry . q{'} );
    is visitor( $after, -cqp => $cqp )->answer( { -query => '$v' } ), "2\t2\t-1\t-1", 'finds its words';
};

done_testing;
