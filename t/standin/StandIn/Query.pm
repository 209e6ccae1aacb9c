package StandIn::Query;

# Parses the small part of the query language that the stand-in knows:
#
#   query      [(?STRATEGY)] pattern [within STRUCTURE] [:CORPUS [!] token] [cut N] [!] [expand [left] to STRUCTURE]
#              TAB token+ [within STRUCTURE] [expand to STRUCTURE]
#   pattern    item+, or several of those joined by |
#   item       element or (pattern), and then perhaps ? or * or + or {N} or {N,} or {N,M}
#   element    <STRUCTURE [= "regex"]>  or  <<RESULT>>  or  <<RESULT/>>  or  [@ or @N] token
#   token      "regex" [%cd]  or  $list  or  []  or  [ATTRIBUTE = or != value, joined by & and |]
#   value      "regex" [%cd]  or  $list  or  RE($list) [%cd]

use strict;
use warnings;

use List::Util qw(first);

use StandIn::Corpus qw(fold);
use StandIn::Error  qw(fail fail_quietly halt);

# Of $session this uses {options}, {workspace} and {lists}.
sub new {
    my ( $class, $tokens, $corpus, $session ) = @_;
    return bless { %{$session}, tokens => $tokens, corpus => $corpus }, $class;
}

# Returns { pattern, has, strategy, within, aligned, cut, keep, expand, only_left, tab }. A pattern has
# {choices}, or {items}, or {item, min, max}, or else is an element. An element has {test}, a function of a
# position. It may have {anchor}, {tag} if it takes up no token, or {ends} if it is a region.
sub parse {
    my ($self) = @_;
    my ( $tokens, $corpus ) = @{$self}{qw(tokens corpus)};
    $corpus->decode($_) for @{$tokens};

    my %query = ( tab => $tokens->take('TAB'), cut => 0 );
    if ( $tokens->peek . $tokens->peek(1) eq '(?' ) {
        $tokens->expect($_) for qw{( ?};
        $query{strategy} = $tokens->expect(qw(standard shortest longest traditional));
        $tokens->expect(')');
    }
    $query{has}     = $self->{has} = {};
    $query{pattern} = $query{tab} ? $self->_sequence( sub { +{ test => $self->token_test } } ) : $self->_pattern;

    $query{within} = $corpus->structure( $tokens->name ) if $tokens->take('within');
    if ( !$query{tab} ) {
        $query{aligned} = $self->_alignment_test if $tokens->take(q{:});
        $query{cut}     = $tokens->integer       if $tokens->take('cut');
        $query{keep}    = $tokens->take(q{!});
    }
    if ( $tokens->take('expand') ) {
        $query{only_left} = $tokens->take('left');
        $tokens->expect('to');
        $query{expand} = $corpus->structure( $tokens->name );
    }
    $tokens->expect_end if $query{tab};
    return \%query;
}

sub token_test {
    my ($self) = @_;
    my $tokens = $self->{tokens};
    return $self->_value_test( $self->{options}{DefaultNonbrackAttr} ) if !$tokens->take('[');
    return sub { 1 }
      if $tokens->take(']');

    # & binds tighter than |, so this is a list of alternatives, each a list of conditions.
    my @alternatives = ( [ $self->_comparison ] );
    while ( my $operator = $tokens->take( q{&}, q{|} ) ) {
        push @alternatives,          [] if $operator eq q{|};
        push @{ $alternatives[-1] }, $self->_comparison;
    }
    $tokens->expect(']');
    return sub {
        my ($position) = @_;
        for my $conditions (@alternatives) {
            return 1 if !first { !$_->($position) } @{$conditions};
        }
        return 0;
    };
}

sub _pattern {
    my ($self) = @_;
    my @choices;
    do {
        push @choices, $self->_sequence( \&_item );
    } while ( $self->{tokens}->take(q{|}) );
    return { choices => \@choices };
}

sub _sequence {
    my ( $self, $item ) = @_;
    my @items;
    do {
        push @items, $self->$item;
    } while ( $self->{tokens}->peek =~ /\A["'[(<@\$]/ );
    return { items => \@items };
}

sub _item {
    my ($self)   = @_;
    my $tokens   = $self->{tokens};
    my $is_group = $tokens->take('(');
    my $item     = $is_group ? $self->_pattern : $self->_element;
    $tokens->expect(')') if $is_group;

    my $sign = $tokens->take(qw(? * + {)) // return $item;
    return { item => $item, min => $sign eq q{+} ? 1 : 0, max => $sign eq q{?} ? 1 : 'Inf' } if $sign ne '{';
    my $min = $tokens->integer;
    my $max = $tokens->take(q{,}) ? $tokens->take_integer // 'Inf' : $min;
    $tokens->expect('}');
    return { item => $item, min => $min, max => $max };
}

sub _element {
    my ($self) = @_;
    my $tokens = $self->{tokens};
    return $self->_start_tag if $tokens->take('<');
    return $self->_region    if $tokens->take('<<');
    my $marker = $tokens->take_like(qr/\A@/);
    my %anchor = (
        q{@}                                         => 'target',
        q{@} . $self->{options}{AnchorNumberTarget}  => 'target',
        q{@} . $self->{options}{AnchorNumberKeyword} => 'keyword',
    );
    my $anchor = $anchor{ $marker // q{} };
    $self->{has}{$anchor} = 1 if $anchor;
    return { test => $self->token_test, anchor => $anchor };
}

sub _start_tag {
    my ($self)  = @_;
    my $tokens  = $self->{tokens};
    my $regions = $self->{corpus}->structure( $tokens->name );
    my $matches = $tokens->take(q{=}) ? $self->_regex : sub { 1 };
    $tokens->expect('>');
    my $test = sub {
        my ($position) = @_;
        my $region = $regions->[$position];
        return $region && $region->{start} == $position && $matches->( $region->{value} // q{} );
    };
    return { test => $test, tag => 1 };
}

sub _region {
    my ($self) = @_;
    my $name   = $self->{tokens}->name;
    my $tag    = $self->{tokens}->expect( '>>', '/>>' ) eq '/>>';
    my %ends;
    push @{ $ends{ $_->{match} } }, $_->{matchend} for @{ $self->{workspace}->find_result($name)->{rows} };
    return { test => sub { $ends{ shift() } }, $tag ? ( tag => 1 ) : ( ends => \%ends ) };
}

# A function of a match.
sub _alignment_test {
    my ($self)  = @_;
    my $tokens  = $self->{tokens};
    my $name    = $tokens->name;
    my $other   = $self->{workspace}->corpus($name) // fail_quietly("System corpus ``$name'' is undefined");
    my $beads   = $self->{corpus}->alignment($name);
    my $negated = $tokens->take(q{!});
    my $test    = ref($self)->new( $tokens, $other, $self )->token_test;
    return sub {
        my ($row) = @_;
        my @beads = grep { $_->[0] <= $row->{matchend} && $_->[1] >= $row->{match} } @{$beads} or return 0;
        return ( $negated xor grep { $test->($_) } $beads[0][2] .. $beads[-1][3] );
    };
}

sub _comparison {
    my ($self)    = @_;
    my $attribute = $self->{tokens}->name;
    my $operator  = $self->{tokens}->expect( q{=}, q{!=} );
    my $test      = $self->_value_test($attribute);
    return $operator eq q{=} ? $test : sub { !$test->(shift) };
}

sub _value_test {
    my ( $self, $attribute ) = @_;
    my $corpus  = $self->{corpus};
    my $list    = $self->{tokens}->take_variable;
    my $matches = $list ? undef : $self->_regex;
    my $values  = $corpus->attribute($attribute) // fail("there is no attribute ``$attribute''");
    return sub { $matches->( $values->[shift] ) }
      if !$list;

    my %wanted  = map { $_ => 1 } $self->{lists}->ids( $list, $corpus, $attribute );
    my $lexicon = $corpus->lexicon($attribute);
    return sub { $wanted{ $lexicon->{ $values->[shift] } } };
}

sub _list_as_regex {
    my ($self) = @_;
    my $list = $self->{tokens}->take_variable // $self->{tokens}->syntax_error;
    $self->{tokens}->expect(')');
    my @words = $self->{lists}->words($list) or fail("Variable $list is empty.");
    return join q{|}, @words;
}

sub _regex {
    my ($self) = @_;
    my $tokens = $self->{tokens};
    my $source = $tokens->take('RE(') ? $self->_list_as_regex() : $tokens->take_string // $tokens->syntax_error;
    my $flags  = $tokens->take_flags                                                   // q{};
    halt('the real CQP would end, because a string ends in a lone backslash') if ( $source =~ s/\\.//gsr ) =~ /\\\z/;

    # Folding the case of the source would turn \W into \w, so that is left to the regex engine.
    my $accents = $flags =~ tr/c//dr;
    my $pattern = ( $flags =~ /c/ ? '(?i)' : q{} ) . fold( $self->{corpus}->decode($source), $accents );
    my $regex   = eval {
        local $SIG{__WARN__} = sub { return };
        qr/\A(?:$pattern)\z/u;
    } // fail("Illegal regular expression: $source");
    my %known;
    return sub {
        my ($value) = @_;
        return $known{$value} //= fold( $value, $accents ) =~ $regex ? 1 : 0;
    };
}

1;
