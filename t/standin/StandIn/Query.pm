package StandIn::Query;

# Parses the small part of the query language that the stand-in knows:
#
#   query      element+ [within STRUCTURE] [cut N] [!] [expand to STRUCTURE]
#              TAB token+ [within STRUCTURE] [expand to STRUCTURE]
#   element    <STRUCTURE [= "regex"]>  or  [@ or @N] token [?]
#   token      "regex" [%cd]  or  []  or  [ATTRIBUTE = or != "regex" [%cd], joined by & and |]

use strict;
use warnings;

use Encode     qw(decode_utf8);
use List::Util qw(first);

use StandIn::Corpus qw(fold);
use StandIn::Error  qw(fail halt);

sub new {
    my ( $class, $tokens, $corpus, $options ) = @_;
    return bless { tokens => $tokens, corpus => $corpus, options => $options }, $class;
}

# Returns { elements, within, cut, keep, expand, tab }. An element has {test}, a function
# of a position, and may have {optional}, {anchor} or, if it is a start tag, {tag}.
sub parse {
    my ($self) = @_;
    my ( $tokens, $corpus ) = @{$self}{qw(tokens corpus)};
    fail('the query is not valid in the encoding of this corpus') if grep { !utf8::decode( my $copy = $_ ) } @{$tokens};

    my %query = ( tab => $tokens->take('TAB'), cut => 0 );
    do {
        push @{ $query{elements} }, $query{tab} ? { test => $self->token_test } : $self->_element;
    } while ( $tokens->peek =~ /\A["'[<@]/ );

    $query{within} = $corpus->structure( $tokens->name ) if $tokens->take('within');
    if ( !$query{tab} ) {
        $query{cut}  = $tokens->integer if $tokens->take('cut');
        $query{keep} = $tokens->take(q{!});
    }
    if ( $tokens->take('expand') ) {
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

sub _element {
    my ($self) = @_;
    my $tokens = $self->{tokens};
    return $self->_start_tag if $tokens->take('<');
    my $marker = $tokens->take_like(qr/\A@/);
    my %anchor = (
        q{@}                                         => 'target',
        q{@} . $self->{options}{AnchorNumberTarget}  => 'target',
        q{@} . $self->{options}{AnchorNumberKeyword} => 'keyword',
    );
    my $test = $self->token_test;
    return { test => $test, anchor => $anchor{ $marker // q{} }, optional => $tokens->take(q{?}) };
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

sub _comparison {
    my ($self)    = @_;
    my $attribute = $self->{tokens}->name;
    my $operator  = $self->{tokens}->expect( q{=}, q{!=} );
    my $test      = $self->_value_test($attribute);
    return $operator eq q{=} ? $test : sub { !$test->(shift) };
}

sub _value_test {
    my ( $self, $attribute ) = @_;
    my $matches = $self->_regex;
    my $values  = $self->{corpus}->attribute($attribute) // fail("there is no attribute ``$attribute''");
    return sub { $matches->( $values->[shift] ) };
}

sub _regex {
    my ($self) = @_;
    my $tokens = $self->{tokens};
    my $source = $tokens->take_string // $tokens->syntax_error;
    my $flags  = $tokens->take_flags  // q{};
    halt('the real CQP would end, because a string ends in a lone backslash') if ( $source =~ s/\\.//gsr ) =~ /\\\z/;

    # Folding the case of the source would turn \W into \w, so that is left to the regex engine.
    my $accents = $flags =~ tr/c//dr;
    my $pattern = ( $flags =~ /c/ ? '(?i)' : q{} ) . fold( decode_utf8($source), $accents );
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
