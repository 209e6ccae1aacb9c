package StandIn::Tokens;

# Splits CQP text into commands, each a queue of tokens that the parsers take from.

use strict;
use warnings;

use StandIn::Error qw(fail halt);

my $WORD = qr/[A-Za-z_][A-Za-z0-9_.-]*/;
my $SIGN = qr{[!+-]=|[.][.]|<<|/?>>|.}s;

# These cannot name a result or an attribute.
my %RESERVED = map { $_ => 1 } qw(
  asc ascending by cat count cut define desc descending discard dump expand from group info left macro match
  matchend keyword target MU NULL on reduce reverse right save set show size sort TAB tabulate to undump unlock
  within
);

sub commands {
    my ( $class, $text ) = @_;
    my @commands = ( [] );
    for my $token ( split_text($text) ) {
        if ( $token eq q{;} ) { push @commands, [] }
        else                  { push @{ $commands[-1] }, $token }
    }
    return map { bless $_, $class } grep { @{$_} } @commands;
}

sub split_text {
    my ($text) = @_;
    my @tokens;
    while ( $text =~ /\G(?:\s|#.*\n)*+(?=\S)/agc ) {
        push @tokens, _next_token( \$text );
        halt('the real CQP would hang, because a # comment swallows the final ;') if $tokens[-1] eq q{#};
    }
    return @tokens;
}

sub _next_token {
    my ($text) = @_;
    my $length = _string_length( $text, pos ${$text} );
    my $shape  = $length ? qr/.{$length}/s : qr/(?:match|matchend|target|keyword)(?=[.][.])|$WORD(?::$WORD)?/;
    return ${$text} =~ /\G(RE[(]|$shape|-?[0-9]+|%[a-z]+|\@[0-9]|[\$]$WORD|$SIGN)/gcs ? $1 : undef;
}

# CQP takes the longest reading of a string, and a backslash may count as an escape or as
# an ordinary character. Perl's regexes take the first reading, so this follows all of them.
sub _string_length {
    my ( $text, $start ) = @_;
    my $quote = substr ${$text}, $start, 1;
    return 0 if $quote ne q{"} && $quote ne q{'};
    my ( $length, %reached ) = ( 0, $start + 1 => 1 );
    for my $at ( $start + 1 .. length( ${$text} ) - 1 ) {
        last if !%reached;
        next if !delete $reached{$at};
        my $pair = substr ${$text}, $at, 2;
        $length             = $at - $start + 1 if $pair =~ /\A$quote/;
        $reached{ $at + 1 } = 1                if $pair =~ /\A[^$quote\r]/;
        $reached{ $at + 2 } = 1                if $pair =~ /\A(?:$quote$quote|\\[^\r])/;
    }
    return $length;
}

sub peek {
    my ( $self, $ahead ) = @_;
    return $self->[ $ahead // 0 ] // q{};
}

sub at_name {
    my ($self) = @_;
    return $self->peek =~ /\A$WORD/ && !$RESERVED{ $self->peek };
}

# Each take_* returns the next token if it is of that kind, and undef otherwise.

sub take {
    my ( $self, @choices ) = @_;
    return ( grep { $_ eq $self->peek } @choices ) ? shift @{$self} : undef;
}

sub take_like {
    my ( $self, $pattern ) = @_;
    return $self->peek =~ $pattern ? shift @{$self} : undef;
}

sub take_name {
    my ($self) = @_;
    return $self->at_name ? shift @{$self} : undef;
}

sub take_integer {
    my ($self) = @_;
    return $self->take_like(qr/\A-?[0-9]+\z/);
}

sub take_variable {
    my ($self) = @_;
    return $self->take_like(qr/\A[\$]./);
}

sub take_flags {
    my ($self) = @_;
    return $self->take_like(qr/\A%[cd]+\z/);
}

sub take_string {
    my ($self) = @_;
    my $token  = $self->take_like(qr/\A["']./s) // return undef;
    my $quote  = substr $token, 0, 1;
    return substr( $token, 1, -1 ) =~ s{(\\.)|$quote$quote}{$1 // $quote}gser;
}

sub expect {
    my ( $self, @choices ) = @_;
    return $self->take(@choices) // $self->syntax_error;
}

sub name {
    my ($self) = @_;
    return $self->take_name // $self->syntax_error;
}

sub integer {
    my ($self) = @_;
    return $self->take_integer // $self->syntax_error;
}

# An anchor with its offset, such as match[-5].
sub anchor {
    my ($self) = @_;
    my %anchor = ( field => $self->expect(qw(match matchend target keyword)), offset => 0 );
    if ( $self->take('[') ) {
        $anchor{offset} = $self->integer;
        $self->expect(']');
    }
    return \%anchor;
}

# Both ends of "anchor .. anchor". A single anchor is both.
sub anchor_range {
    my ($self) = @_;
    my $from = $self->anchor;
    return ( $from, $self->take(q{..}) ? $self->anchor : $from );
}

sub expect_end {
    my ($self) = @_;
    $self->syntax_error if @{$self};
    return;
}

sub syntax_error {
    my ($self) = @_;
    return fail( 'CQP Syntax Error: syntax error, unexpected ' . ( $self->[0] // q{';'} ) );
}

1;
