package CWB::Web::PageCache::Reads;

# Tells which keys of %ENV, or of PSGI's environment, the code of a page reads.
#
#     CWB::Web::PageCache::Reads::watch( $env, sub { push @read, @_ } );
#
# The callback gets each key once, * for the list of keys, and '' if any may have been read.
# The hash is tied where it is. For %ENV, Perl still passes changes on to child programs.

use 5.014;
use warnings;

sub watch {
    my ( $hash, $tell ) = @_;
    return $tell->(q{}) if tied %{$hash};
    _tie( { hash => $hash, values => { %{$hash} }, tell => $tell } );
    return;
}

# When the object that this returns is gone, the hash is a plain one, with the changes made to it.
sub watch_for_now {
    my ( $hash, $tell ) = @_;
    my $guard = tied %{$hash} ? undef : bless [$hash], __PACKAGE__ . '::Guard';
    watch( $hash, $tell );
    return $guard;
}

sub CWB::Web::PageCache::Reads::Guard::DESTROY {
    my ($guard) = @_;
    my ($hash)  = @{$guard};
    return if ref tied %{$hash} ne __PACKAGE__;
    my %state = %{ tied %{$hash} };
    delete( ( tied %{$hash} )->{hash} );
    untie %{$hash};
    for my $key ( keys %{ $state{changed} } ) {
        exists $state{values}{$key} ? ( $hash->{$key} = $state{values}{$key} ) : delete $hash->{$key};
    }
    return;
}

sub _tie {
    my ($state) = @_;
    return tie %{ $state->{hash} }, __PACKAGE__, $state;    ## no critic (ProhibitTies)
}

sub TIEHASH { my ( $class, $state ) = @_; return bless $state, $class }

sub _read {
    my ( $self, $key ) = @_;
    $self->{tell}->($key) if length $key && !$self->{told}{$key}++;
    return $self->{values};
}

sub _change {
    my ( $self, @keys ) = @_;
    @{ $self->{changed} }{@keys} = ();
    return $self->{values};
}

sub FETCH  { my ( $self, $key ) = @_; return $self->_read($key)->{$key} }
sub EXISTS { my ( $self, $key ) = @_; return exists $self->_read($key)->{$key} }
sub STORE  { my ( $self, $key, $value ) = @_; return $self->_change($key)->{$key} = $value }
sub DELETE { my ( $self, $key ) = @_; $self->_read($key); return delete $self->_change($key)->{$key} }
sub CLEAR  { my ($self) = @_; return %{ $self->_change( keys %{ $self->{values} } ) } = () }

sub SCALAR   { my ($self) = @_; return scalar %{ $self->_read(q{*}) } }
sub FIRSTKEY { my ($self) = @_; keys %{ $self->_read(q{*}) }; return $self->NEXTKEY }
sub NEXTKEY  { my ($self) = @_; return scalar each %{ $self->{values} } }

# Storable copies this object in place of the hash.
sub STORABLE_freeze { my ($self) = @_; $self->{tell}->(q{}); return ( q{}, $self->{values} ) }

sub STORABLE_thaw {
    my ( $self, undef, undef, $values ) = @_;
    return %{$self} = ( values => $values, tell => sub { } );
}

# At its end, Perl destroys objects in any order, and the script's own may yet read %ENV.
# Before that, it means that the script has tied or untied the hash itself.
sub DESTROY {
    my ($self) = @_;
    return if !$self->{hash};
    return ${^GLOBAL_PHASE} eq 'DESTRUCT' ? _tie( { %{$self} } ) : $self->{tell}->(q{});
}

1;
