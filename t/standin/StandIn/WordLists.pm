package StandIn::WordLists;

# The word lists of one CQP process: `define $name`, `show $name`, and their use in a query.

use strict;
use warnings;

use List::Util qw(first);

use StandIn::Error qw(fail);

my $COLUMN = 12;
my $WIDTH  = 72;
my $INDENT = q{ } x 4;
my $SAMPLE = 44;

sub new {
    my ($class) = @_;
    return bless [], $class;
}

# Takes the tokens after `define $name`. A removed word leaves a gap, which the next new one fills.
sub define {
    my ( $self, $name, $tokens ) = @_;
    my $operator = $tokens->expect(qw(= += -=));
    my $source   = $tokens->take_variable;
    my $text     = $source ? undef : $tokens->take_string // $tokens->syntax_error;
    push @{$self}, { name => $name, slots => [] } if !$self->_find($name) && ( !$source || $operator eq q{=} );
    my $list = $self->_list($name);
    %{$list} = ( name => $name, slots => [] ) if $operator eq q{=};

    my $slots = $list->{slots};
    for my $word ( $source ? $self->words($source) : $text =~ /([^ \t]+)/g ) {
        my $at = first { ( $slots->[$_] // q{} ) eq $word } 0 .. $#{$slots};
        if ( $operator eq q{-=} ) {
            undef $slots->[$at] if defined $at;
        }
        else {
            next if defined $at;
            $slots->[ first { !defined $slots->[$_] } 0 .. @{$slots} ] = $word;
        }
        delete $list->{looked_up};
    }
    return;
}

sub words {
    my ( $self, $name ) = @_;
    return grep { defined } @{ $self->_list($name)->{slots} };
}

# The lexicon ids of the words. CQP keeps them for as long as the list is used with a corpus and
# an attribute of the same names, although that corpus may have been opened again with other data.
sub ids {
    my ( $self, $name, $corpus, $attribute ) = @_;
    my $list = $self->_list($name);
    my $key  = "$corpus->{name} $attribute";
    if ( ( $list->{looked_up} // q{} ) ne $key || !@{ $list->{ids} } ) {
        my $lexicon = $corpus->lexicon($attribute);
        $list->{ids}       = [ map { $lexicon->{ $corpus->decode($_) } // () } $self->words($name) ];
        $list->{looked_up} = $key;
    }
    return @{ $list->{ids} };
}

# These two return text, which for an empty list does not end in a newline.
sub show {
    my ( $self, $name ) = @_;
    return _columns( $name, $self->words($name) );
}

sub show_all {
    my ($self) = @_;
    my $text = q{};
    for my $name ( map { $_->{name} } @{$self} ) {
        my @words = $self->words($name);
        $text .= _columns( $name, @words > $SAMPLE ? ( @words[ 0 .. $SAMPLE - 1 ], '...' ) : @words );
    }
    return $text;
}

sub _columns {
    my ( $name, @words ) = @_;
    my ( $text, $line )  = ( "$name = \n$INDENT", q{} );
    for my $word (@words) {
        if ( length( $line . $word ) > $WIDTH ) {
            $text .= ( length $line ? "$line\n" : "\r" ) . $INDENT;
            $line = q{};
        }
        $line .= $word;
        $line .= q{ } x ( $COLUMN - length($line) % $COLUMN ) if length $line < $WIDTH;
    }
    return $text . ( length $line ? "$line\n" : "\r" );
}

sub _find {
    my ( $self, $name ) = @_;
    return first { $_->{name} eq $name } @{$self};
}

sub _list {
    my ( $self, $name ) = @_;
    return $self->_find($name) // fail( substr( $name, 1 ) . ': no such variable' );
}

1;
