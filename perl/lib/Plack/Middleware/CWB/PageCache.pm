package Plack::Middleware::CWB::PageCache;

# Translates between PSGI and the core, which has the rules: see src/page_cache.

use 5.014;
use warnings;
use parent 'Plack::Middleware';

use CWB::Web::FileCache;
use IO::Handle ();
use Plack::Middleware::CWB::PageCache::Miss;
use Plack::Util;
use Plack::Util::Accessor qw(cache ttl);
use Scalar::Util          qw(reftype);

our $VERSION  = 'v3.8.0';
our @CARP_NOT = qw(CWB::Web::Cache::Core);

BEGIN { *_run = \&CWB::Web::Cache::Core::run }

my @FOR_STORE = CWB::Web::Cache::Core::options_of('FileCache');
my %IS_OPTION = map { $_ => 1 } CWB::Web::Cache::Core::options_of('PageCache');

sub prepare_app {
    my ($self) = @_;
    return if $self->{_options};
    my %option = ( -always => 1, map { s/\A-?/-/r => $self->{$_} } grep { !/\A(?:app|cache)\z/ } keys %{$self} );

    # A subclass keeps its own options in the same hash.
    for my $name ( grep { !$IS_OPTION{$_} } sort keys %option ) {
        delete $option{$name};
        CWB::Web::Cache::Core::complain("Warning: the page cache has no option $name") if ref $self eq __PACKAGE__;
    }
    $option{-registry} //= $self->cache->{registry} if ref $self->cache;
    my $options = CWB::Web::Cache::Core::page_options(%option);
    my ($cachedir) = _run( CWB::Web::Cache::Core::check_page_options($options) );
    if ( !ref $self->cache ) {
        CWB::Web::Cache::Core::fail('Error: CWB::PageCache needs cachedir, or cache => a CWB::Web::FileCache object.')
          if !defined $cachedir;
        $self->cache( CWB::Web::FileCache->new( map { $_ => $option{$_} } @FOR_STORE ) );
    }
    $self->{_options} = $options;
    $self->_identify( map { ref eq 'ARRAY' ? @{$_} : $_ // () } @option{qw(-files -definitions)} );
    return;
}

# Applications share their pages only if they have the same code, environment and place in it.
# Under CGI, the environment is part of the request. Named files count as code: they may be read only once.
sub _identify {
    my ( $self, @named ) = @_;
    state $number = 0;
    my @traits = ( ++$number, map { "$_=" . ( $ENV{$_} // q{} ) } $ENV{GATEWAY_INTERFACE} ? () : sort keys %ENV );
    $self->{_loaded} = { map { $_ => 1 } $0, _code_files() };
    my $files = CWB::Web::Cache::Core::strings( @named, keys %{ $self->{_loaded} } );
    @{$self}{qw(_code _since)} =
      _run( CWB::Web::Cache::Core::fingerprint_of_code( $files, join( "\0", @traits ), 0 + $^T ) );
    return;
}

sub _code_files {
    no warnings 'once';    ## no critic (ProhibitNoWarnings)
    return grep { defined && !ref } values %INC, @DynaLoader::dl_shared_objects;
}

sub call {
    my ( $self, $env ) = @_;
    $env->{$Plack::Middleware::CWB::PageCache::Miss::TAGS} //= [];
    my $core     = $self->cache->_core;     ## no critic (ProtectPrivateSubs)
    my @request  = $self->_request($env);
    my ($length) = $env->{CONTENT_LENGTH} ? _run( CWB::Web::Cache::Core::body_length(@request) ) : 0;
    my $body     = $length ? _copy_input( $env, $length ) : q{};

    my ( $build, $is_stored, @hit ) = _run( CWB::Web::Cache::Core::begin_page( $core, @request, $body ) );
    return $self->_response(@hit) if @hit;
    $self->_explain($env);
    my %miss     = ( build => $build, site => $self, env => $env, is_stored => \$is_stored );
    my $response = $build ? Plack::Middleware::CWB::PageCache::Miss->new(%miss)->respond : $self->app->($env);
    return $response if ( $env->{REQUEST_METHOD} // q{} ) =~ /\A(?:GET|HEAD)\z/;

    # Another request may have stored the page while the application was changing it.
    my $invalidate = sub { _run( CWB::Web::Cache::Core::invalidate_page( $core, @request ) ) if !$is_stored; return };
    return Plack::Util::response_cb( $response, $invalidate );
}

# The options and the variables, as the core takes them. It knows a reference only as "\0".
sub _request {
    my ( $self, $env ) = @_;
    my @variables = map { $_ => ref $env->{$_} ? "\0" : "$env->{$_}" } grep { defined $env->{$_} } keys %{$env};

    # On a Unix socket, nothing else says which server this is.
    no warnings qw(closed unopened);    ## no critic (ProhibitNoWarnings)
    my $socket = ( reftype( $env->{'psgix.io'} ) // q{} ) eq 'GLOB' && getsockname $env->{'psgix.io'};
    return ( $self->{_options},
        [ @variables, 'cwb.cache.socket' => $socket || q{}, 'cwb.cache.code' => $self->{_code} ] );
}

# The files that were loaded after the application, and from when on.
sub _later_code {    ## no critic (ProhibitUnusedPrivateSubroutines) - it is for Miss.pm
    my ($self) = @_;
    return ( CWB::Web::Cache::Core::strings( grep { !$self->{_loaded}{$_} } _code_files() ), $self->{_since} );
}

sub _explain {
    my ( $self, $env ) = @_;
    my $lines = CWB::Web::Cache::Core::take_explanations();
    local $\ = undef;
    ( $env->{'psgi.errors'} // \*STDERR )->print($lines) if length $lines;
    return;
}

# Reads the request's body, and leaves a copy for the application.
sub _copy_input {
    my ( $env,   $length ) = @_;
    my ( $input, $body )   = ( $env->{'psgi.input'}, q{} );
    $input->seek( 0, 0 ) if $env->{'psgix.input.buffered'};
    while ( length $body < $length && $input->read( my $chunk, $length - length $body ) ) { $body .= $chunk }
    open my $copy, '<', \"$body" or die "can't read from memory: $!";    ## no critic (RequireBriefOpen)
    @{$env}{qw(psgi.input psgix.input.buffered)} = ( $copy, 1 );
    return $body;
}

sub _response {
    my ( undef, $head, $body ) = @_;
    my $status = $head =~ s/\AStatus: (\d+).*\n// ? $1 : 200;
    return [ $status, [ $head =~ /^([^:\n]+): (.*)$/mg ], [ length $body ? $body : () ] ];
}

1;
