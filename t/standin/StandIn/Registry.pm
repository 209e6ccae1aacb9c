package StandIn::Registry;

# Parses a registry entry. Its grammar is one of tokens, in which a line end is just a space:
#
#   NAME "text" [ID id] [HOME path] [INFO path] (##:: property = value)* declaration+
#   declaration   ATTRIBUTE id [path or { DIR path ... }]  or  STRUCTURE id [path]  or  ALIGNED id [path]

use strict;
use warnings;

use StandIn::Error qw(complain);

my %KEYWORD = map { $_ => 1 } qw(
  NAME ID HOME INFO ATTRIBUTE STRUCTURE ALIGNED DYNAMIC MAPTABLE NGRAM ADMIN ACCESS USER GROUP HOST ASSERT
  DIR CORPUS REVCORP REVCIDX FREQS LEXICON LEXIDX LEXSRT
);

my $STRING = qr/"((?:\\["\\]|[^"\n\r])*)["\n\r]/;
my $WORD   = qr{([\w/\$-][^\s():,]*)}a;

# Returns { charset, ATTRIBUTE, STRUCTURE, ALIGNED }, where the last three map a name to its
# directory. An entry that cannot be parsed is reported, and gives undef.
sub parse {
    my ( $text, $path, $id ) = @_;
    my $tokens = bless [ _tokens($text) ], __PACKAGE__;
    my $entry  = eval { $tokens->_entry };
    complain("REGISTRY ERROR ($path): syntax error")               if !$entry;
    complain("CL warning: the ID in $path is not the file's name") if $entry && ( $entry->{id} // $id ) ne $id;
    return $entry;
}

# Each is [kind, value], where a keyword or a sign is its own kind.
sub _tokens {
    my ($text) = @_;
    my @tokens;
    while ( $text =~ /\G(?:\s+|(\#\#::)|\#[^\n]*|$STRING|$WORD|(.))/ag ) {
        my ( $sign, $string, $word ) = ( $1 // $4, $2, $3 );
        push @tokens, [ $sign, $sign ]                            if defined $sign;
        push @tokens, [ string => $string =~ s/\\(["\\])/$1/gr ]  if defined $string;
        push @tokens, [ $KEYWORD{$word} ? $word : 'word', $word ] if defined $word;
    }
    return @tokens;
}

sub _entry {
    my ($self) = @_;
    my %entry = ( charset => 'latin1' );
    $self->_expect($_) for qw(NAME string);
    $entry{id} = $self->_expect('word') if $self->_take('ID');
    my $home = $self->_take('HOME') && $self->_expect(qw(word string));
    $self->_expect(qw(word string)) if $self->_take('INFO');
    while ( $self->_take('##::') ) {
        my ( $property, undef, $value ) = map { $self->_expect( @{$_} ) } ['word'], [q{=}], [qw(word string)];
        $entry{charset} = $value if $property eq 'charset';
    }
    do {
        my $kind = $self->_expect(qw(ATTRIBUTE STRUCTURE ALIGNED));
        my $name = $self->_expect('word');
        die "declared twice\n" if exists $entry{$kind}{$name};
        $entry{$kind}{$name} = $self->_directory // $home;
    } while ( @{$self} );
    return \%entry;
}

sub _directory {
    my ($self) = @_;
    return $self->_take(qw(word string)) if !$self->_take('{');
    $self->_expect('DIR');
    my $directory = $self->_expect(qw(word string));
    $self->_expect('}');
    return $directory;
}

sub _take {
    my ( $self, @kinds ) = @_;
    return @{$self} && grep( { $_ eq $self->[0][0] } @kinds ) ? ( shift @{$self} )->[1] : undef;
}

sub _expect {
    my ( $self, @kinds ) = @_;
    return $self->_take(@kinds) // die "expected one of @kinds\n";
}

1;
