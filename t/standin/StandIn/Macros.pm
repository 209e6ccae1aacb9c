package StandIn::Macros;

# The macros of one CQP process. There are no built-in ones.

use strict;
use warnings;

use StandIn::Error qw(complain fail);
use StandIn::Tokens;

my $MOST_CALLS = 2000;

sub new {
    my ($class) = @_;
    return bless {}, $class;
}

# These two take the tokens after `define macro` and `show macro`.
sub define {
    my ( $self, $tokens, $options ) = @_;
    my $signature = sprintf '%s(%d)', _name_and_count($tokens);
    my $body      = $tokens->take_string // $tokens->syntax_error;
    complain("WARNING Macro $signature redefined") if exists $self->{$signature} && $options->{Silent} eq 'no';
    $self->{$signature} = $body;
    return;
}

sub show {
    my ( $self, $tokens ) = @_;
    my ( $name, $count )  = _name_and_count($tokens);
    my $body = $self->{"$name($count)"} // return "Macro $name($count) not defined.";
    return "/$name\[" . join( q{, }, map { "<$_>" } 0 .. $count - 1 ) . '] = ', $body =~ s/[\$]([0-9])/<$1>/gr;
}

# Replaces each /name[arguments] in $tokens with the macro's body.
sub expand {
    my ( $self, $tokens ) = @_;
    my ( @done, $calls );
    while ( @{$tokens} ) {
        if ( $tokens->peek ne q{/} || $tokens->peek(2) ne '[' ) {
            push @done, shift @{$tokens};
            next;
        }
        my ( undef, $name ) = splice @{$tokens}, 0, 3;
        my @arguments;
        while ( !$tokens->take(']') ) {
            $tokens->expect(q{,}) if @arguments;
            push @arguments, $tokens->take_string // $tokens->take_like(qr/\A[\w-]/) // $tokens->syntax_error;
        }
        my $signature = sprintf '%s(%d)', $name, scalar @arguments;
        my $body      = $self->{$signature} // fail("Macro $signature is not defined.");
        fail("Macro $signature calls itself.") if ++$calls > $MOST_CALLS;
        unshift @{$tokens}, StandIn::Tokens::split_text( $body =~ s/[\$]([0-9])/$arguments[$1]/gr );
    }
    @{$tokens} = @done;
    return;
}

sub _name_and_count {
    my ($tokens) = @_;
    my $name = $tokens->name;
    $tokens->expect('(');
    my $count = $tokens->integer;
    $tokens->expect(')');
    return ( $name, $count );
}

1;
