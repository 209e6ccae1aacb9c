package CWB::Web::FileCache::Capture;

# Records what code prints, and prints it again.
#
# The record holds strings, not encoded bytes, and they are replayed through the real handle.
# So that handle's layers apply, whatever they are in the process that gets the hit.
# An event is [HANDLE, ACTION, STRING], where HANDLE is 0 for STDOUT and 1 for the selected handle.

use 5.014;
use warnings;
no warnings 'recursion';    ## no critic (ProhibitNoWarnings)

## no critic (ProhibitOneArgSelect, ProhibitTies, ProhibitMultiplePackages)

# Returns the events, and the code's results. The events are printed even if the code dies or exits.
sub run {
    my ( $code, $wants_list ) = @_;
    my $events = [];
    my $guard  = bless { events => $events, selected => scalar select }, 'CWB::Web::FileCache::Capture::Guard';

    # The handles are tied in place, so that it does not matter how the code refers to them.
    my @handles = _handles();
    for my $number ( 0, ( *{ $handles[0] }{IO} // 0 ) == ( *{ $handles[1] }{IO} // 0 ) ? () : 1 ) {
        push @{ $guard->{tied} }, [ $handles[$number], tied *{ $handles[$number] } ];
        tie *{ $handles[$number] }, __PACKAGE__, $events, $number;
    }

    # A plain `print` belongs to the selected handle, which on a hit may not be STDOUT.
    my $default = \do { local *DEFAULT };    ## no critic (RequireInitializationForLocalVars)
    tie *{$default}, __PACKAGE__, $events, 1;
    select $default;
    return ( $events, $wants_list ? $code->() : scalar $code->() );
}

sub _handles {
    no strict 'refs';                        ## no critic (ProhibitNoStrict) - select may return a name
    return ( \*STDOUT, \*{ scalar select } );
}

sub replay {
    my ($events) = @_;
    my @handles = _handles();
    local ( $\, $, ) = ();
    for my $event ( @{$events} ) {
        my ( $handle, $action, $string ) = @{$event};
        if ( $action eq 'binmode' ) { binmode $handles[$handle], $string }
        else                        { print { $handles[$handle] } $string }
    }
    return;
}

sub TIEHANDLE {
    my ( $class, $events, $handle ) = @_;
    return bless { events => $events, handle => $handle }, $class;
}

sub PRINT {
    my ( $self, @strings ) = @_;

    # A handle without layers prints each string as Latin-1 or as UTF-8, so they are not joined.
    my @pieces = map { ( $,, $_ ) } @strings;
    $self->_record($_) for @pieces[ 1 .. $#pieces ], $\;
    return 1;
}

sub PRINTF {
    my ( $self, $format, @values ) = @_;
    $self->_record( sprintf $format, @values );
    return 1;
}

sub WRITE {
    my ( $self, $buffer, $length, $offset ) = @_;
    my $string = substr $buffer, $offset // 0, $length // length $buffer;
    $self->_record($string);
    return length $string;
}

sub BINMODE {
    my ( $self, $layer ) = @_;
    push @{ $self->{events} }, [ $self->{handle}, 'binmode', $layer // ':raw' ];
    return 1;
}

sub FILENO { return -1 }

sub _record {
    my ( $self, $value ) = @_;
    return if !length $value;
    my $string = "$value";
    my $action = utf8::downgrade( $string, 1 ) ? 'print' : 'print wide';
    my $latest = $self->{events}[-1];
    if ( $latest && $latest->[0] == $self->{handle} && $latest->[1] eq $action ) {
        $latest->[2] .= $string;
    }
    else {
        push @{ $self->{events} }, [ $self->{handle}, $action, $string ];
    }
    return;
}

package CWB::Web::FileCache::Capture::Guard;

# Ties a handle to the object that it had before.
sub TIEHANDLE {
    my ( undef, $earlier ) = @_;
    return $earlier;
}

sub DESTROY {
    my ($self) = @_;
    for my $tie ( @{ $self->{tied} } ) {
        my ( $handle, $earlier ) = @{$tie};
        if ($earlier) { tie *{$handle}, __PACKAGE__, $earlier }
        else          { untie *{$handle} }
    }
    select $self->{selected};
    CWB::Web::FileCache::Capture::replay( $self->{events} );
    return;
}

1;
