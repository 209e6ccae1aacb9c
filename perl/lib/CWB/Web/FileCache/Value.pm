package CWB::Web::FileCache::Value;

# Turns values into a form and bytes, and back; see docs/format.md.
# Storable is not used: it is slow to load, and what it reads can bless and tie.

use 5.014;
use warnings;
no warnings 'recursion';    ## no critic (ProhibitNoWarnings)
use CWB::Web::Cache::Core;

# Perl tells booleans from numbers since 5.36.
BEGIN { warnings->unimport('experimental::builtin') if $] >= 5.036 }
my $IS_BOOL = builtin->can('is_bool') || sub { 0 };

my %FORM_OF = ( b => 'bytes', c => 'characters', i => 'integer' );
my %TYPE_OF = reverse %FORM_OF;

sub encode {
    my @values = @_;
    return ( 'list', _pack( \@values, {} ) ) if @values != 1;
    my ( $type, $bytes ) = ref $values[0] ? q{} : _scalar( $values[0] );
    return $FORM_OF{$type} ? ( $FORM_OF{$type}, $bytes ) : ( 'data', _pack( $values[0], {} ) );
}

sub decode {
    my ( $form, $bytes ) = @_;
    return _unscalar( $TYPE_OF{$form}, $bytes ) if $TYPE_OF{$form};
    my $data = _unpack( [ unpack '(a w/a)*', $bytes ] );
    return $form eq 'list' ? @{$data} : $data;
}

# The type of a reference that is plain data and none of those that enclose it.
sub plain_type {
    my ( $reference, $enclosing, $what ) = @_;
    my $type = ref $reference;
    CWB::Web::Cache::Core::fail(
        "Error: a $what can hold only strings, numbers, arrays and hashes, not a $type reference.")
      if $type !~ /\A(?:ARRAY|HASH|SCALAR|REF)\z/;
    CWB::Web::Cache::Core::fail("Error: the $what contains itself.") if $enclosing->{ 0 + $reference };
    return $type;
}

# JSON::XS, Cpanel::JSON::XS, Mojo::JSON and Types::Serialiser use this class too.
sub is_json_boolean {
    my ($reference) = @_;
    return ref $reference eq 'JSON::PP::Boolean'
      && UNIVERSAL::isa( $reference, 'SCALAR' );    ## no critic (ProhibitUniversalIsa)
}

# The class's overloading has to be there, or false would be true.
sub _json_boolean {
    my ($digit) = @_;
    CWB::Web::Cache::Core::load('JSON/PP.pm') if !JSON::PP::Boolean->can('(0+');
    return bless \( my $number = 0 + $digit ), 'JSON::PP::Boolean';
}

sub _scalar {
    my ($value) = @_;
    return ( 'u', q{} )            if !defined $value;
    return ( 't', $value ? 1 : 0 ) if $IS_BOOL->($value);
    my $kind = CWB::Web::Cache::Core::scalar_kind($value);
    return ( 'i', "$value" )                                        if $kind == 1;
    return ( 'f', pack 'd<', $value )                               if $kind == 2;
    CWB::Web::Cache::Core::fail('Error: a value can hold no glob.') if ref \$value eq 'GLOB';
    return ( 'b', "$value" )                                        if !utf8::is_utf8($value);
    utf8::encode($value);
    return ( 'c', $value );
}

sub _unscalar {
    my ( $type, $bytes ) = @_;
    return $bytes                if $type eq 'b';
    return 0 + $bytes            if $type eq 'i';
    return !!$bytes              if $type eq 't';
    return _json_boolean($bytes) if $type eq 'j';
    return scalar unpack 'd<', $bytes if $type eq 'f';
    return undef if $type ne 'c';
    utf8::decode($bytes);
    utf8::upgrade($bytes);
    return $bytes;
}

# Each item is a letter and counted bytes. Those of a container say how many items follow.
sub _pack {
    my ( $data, $enclosing ) = @_;
    return pack 'a w/a', _scalar($data) if !ref $data;
    return pack 'a w/a', 'j', ${$data} ? 1 : 0 if is_json_boolean($data);
    my $type = plain_type( $data, $enclosing, 'value' );
    local $enclosing->{ 0 + $data } = 1;
    my @items = $type eq 'ARRAY' ? @{$data} : $type eq 'HASH' ? %{$data} : ${$data};
    return join q{}, pack( 'a w/a', $type, scalar @items ), map { _pack( $_, $enclosing ) } @items;
}

sub _unpack {
    my ($fields) = @_;
    my ( $type, $bytes ) = splice @{$fields}, 0, 2;
    return _unscalar( $type, $bytes )                                    if $type ge 'a';
    CWB::Web::Cache::Core::fail('Error: the cached value is malformed.') if $bytes > @{$fields};
    my @items = map { _unpack($fields) } 1 .. $bytes;
    return $type eq 'A' ? \@items : $type eq 'H' ? {@items} : \$items[0];
}

1;
