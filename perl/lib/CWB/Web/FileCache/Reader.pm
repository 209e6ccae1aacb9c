package CWB::Web::FileCache::Reader;

# A file handle with a position of its own on a descriptor that it shares with other readers.

use 5.014;
use warnings;
use CWB::Web::Cache::Core;

my $BLOCK = 65_536;

sub handle {
    my ( $entry, $size ) = @_;
    my $handle = \do { local *ENTRY };             ## no critic (RequireInitializationForLocalVars)
    tie *{$handle}, __PACKAGE__, $entry, $size;    ## no critic (ProhibitTies)

    # With a class, the handle answers getline, read and close, as a PSGI body has to.
    CWB::Web::Cache::Core::load('IO/File.pm');
    return bless $handle, 'IO::File';
}

sub TIEHANDLE {
    my ( $class, $entry, $size ) = @_;

    # `ahead` holds the bytes from `position` on that have been read already.
    return bless { entry => $entry, size => $size, position => 0, ahead => q{} }, $class;
}

sub READ {    ## no critic (RequireArgUnpacking) - the buffer is the caller's variable
    my ( $self, undef, $length, $offset ) = @_;
    my $bytes = $self->_take($length);
    $_[1]   //= q{};
    $offset //= 0;
    $_[1] .= "\0" x ( $offset - length $_[1] ) if $offset > length $_[1];
    substr $_[1], $offset, length $_[1], $bytes;
    return length $bytes;
}

sub READLINE {
    my ($self) = @_;
    return $self->_line if !wantarray;
    my @lines;
    while ( defined( my $line = $self->_line ) ) { push @lines, $line }
    return @lines;
}

sub GETC {
    my ($self) = @_;
    return $self->EOF ? undef : $self->_take(1);
}

sub SEEK {
    my ( $self, $offset, $whence ) = @_;
    my $position = $offset + ( 0, $self->{position}, $self->{size} )[$whence];
    return 0 if $position < 0;
    @{$self}{qw(position ahead)} = ( $position, q{} );
    return 1;
}

sub TELL {
    my ($self) = @_;
    return $self->{position};
}

sub EOF {
    my ($self) = @_;
    return !$self->{entry} || $self->{position} >= $self->{size};
}

sub CLOSE {
    my ($self) = @_;
    @{$self}{qw(entry ahead)} = ( undef, q{} );
    return 1;
}

# It reads bytes, and says so by refusing any other layer.
sub BINMODE {
    my ( undef, $layer ) = @_;
    return !defined $layer || $layer =~ /\A:?(?:raw|bytes)\z/ ? 1 : undef;
}

sub FILENO { return -1 }

sub _line {
    my ($self) = @_;
    return undef                         if $self->EOF;
    return $self->_take( $self->{size} ) if !defined $/;
    return $self->_take( ${$/} )         if ref $/;
    return $self->_take_through($/)      if length $/;

    $self->_skip_newlines;
    my $paragraph = $self->EOF ? undef : $self->_take_through("\n\n");
    $self->_skip_newlines;
    return $paragraph;
}

sub _skip_newlines {
    my ($self) = @_;
    $self->_take(1) while ( length $self->{ahead} || $self->_read_ahead($BLOCK) ) && $self->{ahead} =~ /\A\n/;
    return;
}

sub _take_through {
    my ( $self, $separator ) = @_;
    my $end;
    while ( ( $end = index $self->{ahead}, $separator ) < 0 ) {
        return $self->_take( $self->{size} ) if !$self->_read_ahead( $BLOCK + length $self->{ahead} );
    }
    return $self->_take( $end + length $separator );
}

sub _take {
    my ( $self, $length ) = @_;
    my $lacking = $length - length $self->{ahead};
    $self->_read_ahead($lacking) if $lacking > 0;
    my $bytes = substr $self->{ahead}, 0, $length, q{};
    $self->{position} += length $bytes;
    return $bytes;
}

sub _read_ahead {
    my ( $self, $length ) = @_;
    return 0 if !$self->{entry};
    my $from = $self->{position} + length $self->{ahead};
    my ($bytes) = CWB::Web::Cache::Core::run( CWB::Web::Cache::Core::read_entry( $self->{entry}, $from, $length ) );
    $self->{ahead} .= $bytes;
    return length $bytes;
}

1;
