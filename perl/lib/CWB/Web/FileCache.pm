package CWB::Web::FileCache;

use 5.014;
use warnings;
no warnings 'recursion';    ## no critic (ProhibitNoWarnings) - memoized functions recurse through here
use CWB::Web::Cache::Core;

our $VERSION  = 'v3.8.0';
our @CARP_NOT = qw(CWB::Web::Cache::Core);

BEGIN {
    *_run  = \&CWB::Web::Cache::Core::run;
    *_fail = \&CWB::Web::Cache::Core::fail;
    *_load = \&CWB::Web::Cache::Core::load;
}

my $MAX_IDLE_ENTRIES = 64;
my $NO_OPTIONS       = [];

sub new {
    my ( $class, @pairs ) = @_;
    my %option = _named( new => @pairs );
    my ( $dir, $registry ) = delete @option{qw(-cachedir -registry)};
    _fail('Error: argument -cachedir is required.') if !length $dir;
    my $self = bless { dir => "$dir", registry => $registry, settings => CWB::Web::Cache::Core::settings(%option) },
      $class;
    $self->_core;
    return $self;
}

sub get {
    my ( $self, $key, @pairs ) = @_;
    my ( $form, $bytes ) = _run(
        CWB::Web::Cache::Core::get( $self->_core, _key($key), @pairs ? $self->_options( get => @pairs ) : $NO_OPTIONS )
    );
    return !$form || $form eq 'bytes' ? $bytes : ( _decode( $form, $bytes ) )[0];
}

sub set {    ## no critic (ProhibitAmbiguousNames)
    my ( $self, $key, $value, @pairs ) = @_;
    my ($stored) =
      _run( CWB::Web::Cache::Core::set( $self->_core, _key($key), $self->_options( set => @pairs ), _encode($value) ) );
    return $stored;
}

sub remove {
    my ( $self, $key ) = @_;
    my ($found) = _run( CWB::Web::Cache::Core::remove( $self->_core, _key($key) ) );
    return $found;
}

sub compute {
    my ( $self, $key, $code, @pairs ) = @_;
    return $self->_compute( _key($key), $self->_options( compute => @pairs ), _code($code) );
}

sub memoize {
    my ( $self, $name, $code, @pairs ) = @_;
    my ( $prefix, $options ) = ( _key($name), $self->_options( memoize => @pairs ) );
    _code($code);
    _load('CWB/Web/FileCache/Key.pm');
    return sub {
        my @arguments = @_;
        return $self->_compute( CWB::Web::FileCache::Key::of_call( $prefix, @arguments ), $options, $code, @arguments );
    };
}

sub _compute {
    my ( $self, $key, $options, $code, @arguments ) = @_;
    my ( $computation, @hit ) =
      _run( CWB::Web::Cache::Core::begin( $self->_core, $key, $options, wantarray ? 'list' : 'scalar' ) );
    my @values = !$computation ? _decode(@hit) : wantarray ? $code->(@arguments) : scalar $code->(@arguments);
    _run( CWB::Web::Cache::Core::finish_value( $computation, _encode(@values) ) ) if $computation;
    return wantarray ? @values : $values[0];
}

sub capture {
    my ( $self, $key, $code, @pairs ) = @_;
    _code($code);
    _load('CWB/Web/FileCache/Capture.pm');
    my $wanted = wantarray ? 'output list' : 'output scalar';
    my ( $computation, @hit ) =
      _run( CWB::Web::Cache::Core::begin( $self->_core, _key($key), $self->_options( capture => @pairs ), $wanted ) );
    my ( $output, @values ) = $computation ? CWB::Web::FileCache::Capture::run( $code, wantarray ) : _decode(@hit);
    if ($computation) {
        _run( CWB::Web::Cache::Core::finish_value( $computation, _encode( $output, @values ) ) );
    }
    else {
        CWB::Web::FileCache::Capture::replay($output);
    }
    return wantarray ? @values : $values[0];
}

sub file {
    my ( $self, $key, $code, @pairs ) = @_;
    _code($code);
    my ( $computation, $path ) =
      _run( CWB::Web::Cache::Core::begin( $self->_core, _key($key), $self->_options( file => @pairs ), 'file' ) );
    if ($computation) {
        $code->( _untainted($path) );
        ($path) = _run( CWB::Web::Cache::Core::finish_file($computation) );
    }
    return _untainted($path);
}

# A repeated call has about a microsecond, so it copies no arguments and calls no Perl sub.
sub open {    ## no critic (ProhibitBuiltinHomonyms, RequireArgUnpacking)
    if ( my $shared = @_ == 2 && !ref $_[1] && $_[0]{opened}{ $_[1] // q{} } ) {
        return bless [$shared], 'CWB::Web::FileCache::Entry' if CWB::Web::Cache::Core::reuse_entry( $shared->[0] );
    }
    return &_open;    ## no critic (ProhibitAmpersandSigils)
}

sub _open {
    my ( $self, $given, @pairs )   = @_;
    my ( $core, $key,   $options ) = ( $self->_core, _key($given), $self->_options( open => @pairs ) );
    _load('CWB/Web/FileCache/Entry.pm');

    # The short cut above knows only strings without options, and takes undef for the empty one.
    my $is_plain = !@pairs && !ref $given && length $given;
    my $name     = $is_plain ? $given : pack '(w/a)*', $key, @{$options};
    my $opened   = $is_plain ? $self->{opened} : $self->{opened_with_options};
    if ( !$opened->{$name} || !CWB::Web::Cache::Core::reuse_entry( $opened->{$name}[0] ) ) {
        delete $opened->{$name};
        my ( $handle, @stat ) = _run( CWB::Web::Cache::Core::open_entry( $core, $key, $options ) ) or return undef;

        # Letting go of any one entry costs a repeated call nothing, and one in use stays open anyway.
        # It is not drawn with rand, which would disturb a script that has called srand.
        delete $opened->{ ( keys %{$opened} )[ $self->{dropped}++ % $MAX_IDLE_ENTRIES ] }
          if keys %{$opened} >= $MAX_IDLE_ENTRIES;
        $opened->{$name} = [ $handle, \@stat ];
    }
    return bless [ $opened->{$name} ], 'CWB::Web::FileCache::Entry';
}

sub invalidate {
    my ( $self, @pairs ) = @_;
    my %option = _named( invalidate => @pairs );
    _fail('Error: invalidate needs -tag.') if !grep { defined } values %option;

    # -tag may be given more than once.
    my @options = map { @{ $self->_options( invalidate => @pairs[ 2 * $_, 2 * $_ + 1 ] ) } } 0 .. $#pairs / 2;
    _run( CWB::Web::Cache::Core::invalidate( $self->_core, \@options ) );
    return;
}

sub depend_on {
    my ( $self, @pairs ) = @_;
    _run( CWB::Web::Cache::Core::depend_on( $self->_core, $self->_options( depend_on => @pairs ) ) );
    return;
}

sub sweep {
    my ($self) = @_;
    @{$self}{qw(opened opened_with_options)} = ( {}, {} );
    my ($removed) = _run( CWB::Web::Cache::Core::sweep_file_cache( $self->_core ) );
    return $removed;
}

# Strings are handled here, so that a script that has only those loads nothing more.
sub _key {
    my ($key) = @_;
    _fail('Error: the key is undefined.') if !defined $key;
    if ( ref $key ) {
        _load('CWB/Web/FileCache/Key.pm');
        return CWB::Web::FileCache::Key::of_data($key);
    }
    utf8::encode( $key = "$key" );
    return $key;
}

sub _decode {
    my ( $form, $bytes ) = @_;
    return $bytes if $form eq 'bytes';
    _load('CWB/Web/FileCache/Value.pm');
    return CWB::Web::FileCache::Value::decode( $form, $bytes );
}

sub _encode {
    my @values = @_;
    _load('CWB/Web/FileCache/Value.pm');
    return CWB::Web::FileCache::Value::encode(@values);
}

# A new thread has to open the core again.
sub _core {
    my ($self) = @_;
    if ( ref $self->{core} ne 'CWB::Web::Cache::Core::Handle' ) {
        ( $self->{core} ) = _run( CWB::Web::Cache::Core::open_file_cache( @{$self}{qw(dir settings)} ) );
        @{$self}{qw(opened opened_with_options)} = ( {}, {} );
    }
    return $self->{core};
}

# A call's options as a flat list of plain strings, with a pair for each tag and file.
sub _options {
    my ( $self, $method, @pairs ) = @_;
    return $NO_OPTIONS if !@pairs;
    my %option = _named( $method, @pairs );
    %option = ( %option, CWB::Web::Cache::Core::registry( $option{-registry} // $self->{registry} ) )
      if defined $option{-corpus};
    my @options;
    for my $name ( grep { defined $option{$_} } sort keys %option ) {
        my $is_list = ref $option{$name} eq 'ARRAY' && $name =~ /\A-(?:tags?|files)\z/;
        for my $value ( $is_list ? @{ $option{$name} } : $option{$name} ) {
            _fail("Error: $name takes strings.") if !defined $value || ref($value) =~ /\A(?:ARRAY|HASH|CODE|SCALAR)\z/;
            my $string = "$value";

            # Tags and versions are compared as characters. Paths go to the system as they are.
            utf8::encode($string) if $name !~ /\A-(?:files|registry|cqp)\z/;
            push @options, $name, $string;
        }
    }
    return \@options;
}

sub _named {
    my ( $method, @pairs ) = @_;
    _fail("Error: the options of $method must be pairs of a name and a value.") if @pairs % 2;
    my %option = @pairs;
    my @known  = CWB::Web::Cache::Core::options_of( $method eq 'new' ? 'FileCache' : $method );
    for my $name ( sort keys %option ) {
        next if grep { $_ eq $name } @known;
        _fail( "Error: $method has no option $name (known: " . join( q{ }, @known ) . ').' );
    }
    return %option;
}

sub _code {
    my ($code) = @_;
    return $code if UNIVERSAL::isa( $code, 'CODE' );    ## no critic (ProhibitUniversalIsa)
    return _fail('Error: expected a code reference after the key.');
}

# A path is made of -cachedir and a hash, but Perl would pass on the taint of the key.
sub _untainted {
    my ($path) = @_;
    return ( $path =~ /\A(.*)\z/s )[0];
}

1;
