package Plans::RandomQuery;

# Draws queries from CQP's grammar, and a corpus with so few words that most of them match.
# The stand-in gets only the part of the grammar that it knows.

use strict;
use warnings;

use Backend qw(backend);

my @WORDS      = ( (qw(a/DT a/DT a/DT b/NN b/NN c/VB/b c/NN d/JJ A/DT/a)) x 3, qw(e/NN e/VB f/JJ), "\x{e9}/NN/e" );
my @STRATEGIES = qw(standard shortest longest traditional);
my $HAS_ALL    = backend() eq 'real';

# The labels that the query has defined so far.
my @labels;

sub pick {
    my (@choices) = @_;
    return $choices[ rand @choices ];
}

# Takes pairs of a weight and code. A negative weight is for the real CQP alone.
sub _draw {
    my (@pairs) = @_;
    my @draws;
    while ( my ( $weight, $code ) = splice @pairs, 0, 2 ) {
        push @draws, ($code) x ( $HAS_ALL ? abs $weight : $weight > 0 && $weight );
    }
    return pick(@draws)->();
}

sub _sometimes {
    my ( $percent, $code ) = @_;
    return rand 100 < ( $HAS_ALL ? abs $percent : $percent ) ? $code->() : q{};
}

sub corpus_text {
    my ($sentences) = @_;
    my $sentence = sub {
        join( q{ }, map { pick(@WORDS) } 0 .. rand 16 ) . "\n";
    };
    return join q{}, map { ( $_ % 7 ? q{} : '= ' . pick(qw(One Two)) . "\n" ) . $sentence->() } 0 .. $sentences - 1;
}

# Commands that set all options that bear on a query.
sub options {
    return join '; ', 'set MatchingStrategy ' . pick(@STRATEGIES), 'set HardBoundary ' . pick( 500, 20, 20, 3 ),
      'set StrictRegions ' . pick(qw(on on off)), 'set DefaultNonbrackAttr ' . pick(qw(word word word lemma)),
      'set HardCut ' . pick( (0) x 30, 4 );
}

# The text before the place of the cut, and that after it.
sub query {
    @labels = ();
    return _draw(
        96 => sub {
            ( _standard(), _sometimes( 8, sub { pick( ' expand to s', ' expand left to s' ) } ) )
        },
        -1 => sub { ( 'MU(meet ' . _test() . q{ } . _test() . ' -2 2)', q{} ) },
        -3 => sub { ( _mistyped( _standard() ),                         q{} ) },
    );
}

sub subquery {
    @labels = ();
    return ( _sometimes( -30, sub { pick( '<match> ', '<match> []? ' ) } ) . _test(), pick( q{}, ' !' ) );
}

sub _mistyped {
    my ($query) = @_;
    my @words   = split q{ }, $query;
    splice @words, rand @words, rand 2, pick( qw{) ( [ | "(" nope="a" <nope> * within [nope="a"] [z.word="a"]}, '::' );
    return "@words";
}

sub _standard {
    return join q{}, _sometimes( 20, sub { '(?' . pick(@STRATEGIES) . ') ' } ), _pattern( 2, pick( 2, 3, 3, 4, 5, 9 ) ),
      _sometimes( @labels ? -97 : -10, \&_global ),
      _sometimes( 40, sub { ' within ' . pick( qw(s s s story), $HAS_ALL ? ( 3, '2 s', '5 words', '1 s' ) : () ) } ),
      _sometimes( 4,  sub { ' :OTHER ' . pick( '"e"',           '! "f"' ) } ),
      _sometimes( -4, \&_selector );
}

sub _selector {
    return ' show ' . pick( @labels, 'match', 'match[-3]', 'match[1]' ) . ' .. ' . pick( 'matchend', 'matchend[2]' );
}

sub _pattern {
    my ( $depth, $longest ) = @_;
    my $sequence = sub {
        join q{ }, map { _item($depth) } 0 .. rand $longest;
    };
    return join ' | ', map { $sequence->() } 1 .. ( $depth == 2 ? pick( (1) x 9, 2 ) : pick( 1, 2, 2, 3 ) );
}

sub _item {
    my ($depth) = @_;
    my $repeat = sub { pick( qw(? ? ? * + {2} {1}), '{0,2}', '{1,3}', '{2,}', $HAS_ALL ? '{,2}' : () ) };
    return _draw(
        60            => sub { _token() . _sometimes( 25, $repeat ) },
        8             => sub { '[]' . pick( '{0,2}', '{1,2}', qw(* + ?), $depth == 2 ? '{0,9}' : () ) },
        10 * !!$depth => sub { '(' . _pattern( $depth - 1, 2 ) . ')' . _sometimes( 35, $repeat ) },
        3             => sub { pick( '<s>',  '<s>',  '<story>', '<story_title="One">' ) },
        -3            => sub { pick( '</s>', '</s>', '<s>?',    '</story>', '<story_title != "o.*"%c>' ) },
        -3            => sub { _marks() . pick( '[::]', '[: ' . _condition(1) . ' :]' ) },
    );
}

sub _token {
    my $test = _test();
    return _marks() . $test;
}

sub _marks {
    my $label = sub { push @labels, pick(qw(x y)); "$labels[-1]:" };
    return _sometimes( 10, sub { pick( q{@}, q{@}, '@1' ) } ) . _sometimes( -12, $label );
}

sub _test {
    return _draw( 5 => \&_value, 4 => sub { '[' . _condition(2) . ']' }, 1 => sub { '[]' } );
}

sub _value {
    return pick( map( { qq{"$_"} } qw(a a a b b c d e f none a|e [bc] .*) ),
        q{'d'}, '"a"%c', '"e"%d', qq{"\x{e9}"}, $HAS_ALL ? '"b"%l' : () );
}

sub _condition {
    my ($depth) = @_;
    my $inner = sub { _condition( $depth - 1 ) };
    return _draw(
        12 => sub { pick(qw(word lemma)) . pick( q{=}, q{=}, ' = ', q{!=} ) . _value() },
        10 => sub {
            'pos' . pick( q{=}, q{=}, q{=}, q{!=} ) . pick( map { qq{"$_"} } qw(DT NN VB JJ NN|VB .B) );
        },
        -1 => sub { pick( 'word = lemma', 'lbound(s)', 'word not contains "a"', '_.story_title = "One"', 's = 5' ) },
        -2 => sub { pick( @labels, 'match' ) . '.word ' . pick( q{=}, q{!=} ) . ' word' },
        $depth
        ? (
            8  => sub { $inner->() . pick( ' & ', ' & ', ' | ' ) . $inner->() },
            -3 => sub { pick( q{}, q{!} ) . '(' . $inner->() . pick( ' & ', ' | ', ' | ', ' -> ' ) . $inner->() . ')' },
            -1 => sub { q{!} . $inner->() },
          )
        : (),
    );
}

# CQP refuses a label that is never used.
sub _global {
    my %used = map { $_ => 1 } @labels ? @labels : 'match';
    return ' :: ' . join pick( ' & ', ' | ' ), map { _constraint($_) } sort keys %used;
}

sub _constraint {
    my ($one) = @_;
    my $other = pick( @labels, qw(match matchend) );
    return pick(
        "$one.word = $other.word",
        "$one.pos != $other.pos",
        qq{$one.story_title = "One"},
        qq{$one.word = "b" | $other.pos = "DT"},
        "distabs($one, $other) < 3",
        $one,
        qq{$one.word = "f" & int(matchend.word) > 1},
        qq{$one.word != "a"},
        "$one.word = matchend.word",
    );
}

1;
