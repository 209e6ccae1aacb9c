package Model::Choices;

# What the model test's scripts ask, define, set and do to their results, drawn at random.

use strict;
use warnings;

use Backend qw(backend new_cqp);

# Any of these is all that it takes to give a name its meaning. The first is every script's to begin with.
my %DEFINITIONS = (
    list => [
        'define $v = "cat"',
        'define $v = "dog owl Hund"',
        'define $v = "the cat"; define $v -= "the"; define $v += "old"',
        'define $v = ""',
    ],
    macro => [ map { "define macro m(0) '$_'" } '"cat"', '[pos="DT"] "dog"?', '[word = $v]', '/inner[word]' ],
    inner => [ map { "define macro inner(1) '$_'" } '[$0 = "dog"]', '[$0 = RE($v)]' ],
    order => [ map { "define macro order(0) '$_'" } 'word',         'pos on matchend[1]' ],
    part  => [ map { "DEMO; Part = $_" } '"the" []',                '"cat"', '[pos="NN"]; cut Part 3' ],
);

# A script has one of these at a time. They change results.
my %OPTIONS = (
    MatchingStrategy    => [qw(standard longest shortest traditional)],
    DefaultNonbrackAttr => [qw(word lemma)],
    StrictRegions       => [qw(on off)],
    HardCut             => [ 0,   2 ],
    HardBoundary        => [ 500, 2 ],
);

# These should change none. Each is named with its usual value.
my %SWITCHES = (
    AutoSave     => 'off',
    Silent       => 'on',
    AutoSubquery => 'off',
    AutoShow     => 'off',
    Optimize     => 'off',
    PrettyPrint  => 'off'
);

my @QUERIES = (
    '"the" []',                     '[word = $v]',
    '[pos="DT"]? [pos="NN"] "of"?', '/m[]',
    '"cat"',                        '<<Part>> []',
    '@[pos="DT"] [] @1[]',          '[pos="NN"] :OTHER "Katze"',
    '"dog" expand to s',            '[] [lemma = RE($v)]',
    qq{"caf\xc3\xa9" []},           '"zebra"',
    '<s> [] [] []',                 'TAB "the" [pos="NN"]',
    '[] []{0,2} "owl"',             '(@"the" | "a")? []+ "dog" within s',
    '[word =',                      '"cat" :NOPE "x"',
    backend() eq 'real' ? ( '"the" []{0,3} [pos="NN"]', 'MU(meet "the" [word = $v] 1 3)', '/region[s]' ) : (),
);
my %CLAUSES = (
    -subquery => [ (q{}) x 12, '[pos="NN"]', '[pos="DT"] !', '$v', '/m[]', '<<Part/>> []', '"zebra" :NOPE "x"' ],
    -keyword  => [ (q{}) x 8,  map { "nearest $_ within right 3 words from match" } '[pos="NN"]', '[word = $v]' ],
    -sort     => [ (q{}) x 5,  'by word', 'by word %cd desc', 'by /order[]', 'by word on keyword' ],
    -cut      => [ (1000) x 6, 0,         3 ],
);

# %s is an id that the cache has given the script.
my @EDITS = (
    'sort %s by pos desc',
    'cut %s 1',
    'reduce %s to 1',
    'set %s keyword nearest [] within left 1 word from match',
    'cut %1$s 2; save %1$s',
    'discard %s',
    '%s',
    'DEMO; Mine = [word = $v]; Mine = %s',
    'OTHER; size %s',
    'dump %s; no such command',
);

sub fit_to_cqp {
    my ($registry) = @_;
    my $cqp = new_cqp($registry);
    return if $cqp->check_version( 3, 4, 31 );

    # Older versions lack <<Name>> and numbered anchors, and the oldest end on a TAB query.
    @{$_} = grep { !/<<|\@1|\ATAB/ } @{$_} for \@QUERIES, $CLAUSES{-subquery};
    $OPTIONS{HardBoundary}[0] = 100 if !$cqp->check_version( 3, 4, 11 );
    return;
}

sub pick {
    my (@choices) = @_;
    return $choices[ rand @choices ];
}

# Early choices are the likelier, so that scripts meet on them.
sub _skewed {
    my (@choices) = @_;
    return $choices[ @choices * rand()**2 ];
}

sub request {
    my %request = ( -query => _skewed(@QUERIES), map { $_ => pick( @{ $CLAUSES{$_} } ) } sort keys %CLAUSES );
    @request{qw(-corpus -query)} = ( 'OTHER', pick( '"der" []', '[word != $v]' ) ) if rand 20 < 1;
    return _sensible(%request);
}

# The same with one clause drawn anew.
sub variant {
    my ($request) = @_;
    my $clause = pick( sort keys %CLAUSES );
    return _sensible( %{$request}, $clause => pick( @{ $CLAUSES{$clause} } ) );
}

sub _sensible {
    my (%request) = @_;
    $request{-cut}  = 0          if $request{-query} =~ /\ATAB/   && !$request{-subquery};
    $request{-sort} = 'by lemma' if $request{-sort}  =~ /keyword/ && !$request{-keyword} && $request{-query} !~ /@/;
    return \%request;
}

sub first_definitions {
    return map { $_ => $DEFINITIONS{$_}[0] } keys %DEFINITIONS;
}

# A name and a command.
sub definition {
    my $name = pick( sort keys %DEFINITIONS );
    return ( $name, _skewed( @{ $DEFINITIONS{$name} } ) );
}

# The names of the definitions that this text reaches, given what each is now.
sub reached {
    my ( $text, $defined ) = @_;
    my %mark = ( list => '$v', macro => '/m[', inner => '/inner[', order => '/order[', part => '<<Part' );
    my @reached;
    for my $name (qw(part order macro inner list)) {
        next if index( $text, $mark{$name} ) < 0;
        push @reached, $name;
        $text .= $defined->{$name};
    }
    return @reached;
}

# The commands that put all options back, and one more that half of the time is empty.
sub option {
    my $name = pick( sort keys %OPTIONS );
    my ( undef, @values ) = @{ $OPTIONS{$name} };
    return ( join( '; ', map { "set $_ $OPTIONS{$_}[0]" } sort keys %OPTIONS ),
        pick( q{}, "set $name " . pick(@values) ) );
}

# The same for the switches.
sub switch {
    my $name = pick( sort keys %SWITCHES );
    return ( usual_switches(), pick( q{}, "set $name " . ( $SWITCHES{$name} eq 'on' ? 'off' : 'on' ) ) );
}

sub usual_switches {
    return join '; ', map { "set $_ $SWITCHES{$_}" } sort keys %SWITCHES;
}

sub edit {
    my ($id) = @_;
    return sprintf pick(@EDITS), $id;
}

1;
