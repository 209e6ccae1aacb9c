package CWB::Web::FileCache::Key;

# Turns nested keys into bytes that are equal exactly where the keys are equal by value.
# They stay readable, and start with a byte that no string key has, as those are UTF-8.

use 5.014;
use warnings;
no warnings 'recursion';    ## no critic (ProhibitNoWarnings)
use CWB::Web::Cache::Core;
use CWB::Web::FileCache::Value;

our @CARP_NOT = qw(CWB::Web::Cache::Core);

sub of_data {
    my ($data) = @_;
    utf8::encode( my $bytes = _spell( $data, {} ) );
    return "\xff$bytes";
}

# The key of a memoized function's call. $name is an encoded key.
sub of_call {
    my ( $name, @arguments ) = @_;
    return "\xfe$name" . of_data( \@arguments );
}

# Perl prints 15 digits, which would make one key of 0.3 and 0.1 + 0.2.
sub _string {
    my ($scalar) = @_;
    my $is_float = CWB::Web::Cache::Core::scalar_kind($scalar) == 2;
    my $string   = "$scalar";
    return $is_float && $scalar != ( my $copy = $string ) ? sprintf '%.17g', $scalar : $string;
}

sub _spell {
    my ( $data, $enclosing ) = @_;
    return 'undef'                                           if !defined $data;
    return q{"} . _string($data) =~ s/(["\\])/\\$1/gr . q{"} if !ref $data;
    return ${$data} ? 'true' : 'false'                       if CWB::Web::FileCache::Value::is_json_boolean($data);

    my $type = CWB::Web::FileCache::Value::plain_type( $data, $enclosing, 'key' );
    local $enclosing->{ 0 + $data } = 1;
    return '[' . join( q{,}, map { _spell( $_, $enclosing ) } @{$data} ) . ']' if $type eq 'ARRAY';
    return q{\\} . _spell( ${$data}, $enclosing )                              if $type ne 'HASH';
    my @members = map { _spell( $_, $enclosing ) . q{:} . _spell( $data->{$_}, $enclosing ) } sort keys %{$data};
    return '{' . join( q{,}, @members ) . '}';
}

1;
