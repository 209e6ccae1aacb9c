package Plack::Middleware::CWB::PageCache;

# Translates between PSGI and the core, which has the rules: see src/page_cache.

use 5.014;
use warnings;
use parent 'Plack::Middleware';

use CWB::Web::FileCache;
use CWB::Web::PageCache::Failures;
use Plack::Util;
use Plack::Util::Accessor qw(cache ttl);

our $VERSION  = 'v3.7.0';
our @CARP_NOT = qw(CWB::Web::Cache::Core);

BEGIN { *_run = \&CWB::Web::Cache::Core::run }

my $TAGS      = 'cwb.cache.tags';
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
    return;
}

sub call {
    my ( $self, $env ) = @_;
    $env->{$TAGS} //= [];
    my $variables = _variables($env);
    my ($length)  = _run( CWB::Web::Cache::Core::admit_request( $self->{_options}, $variables ) );
    my $body      = $length ? _copy_input( $env, $length ) : q{};
    return $self->app->($env) if !defined $length || length $body != $length;

    my $core = $self->cache->_core;    ## no critic (ProtectPrivateSubs)
    my ( $build, @hit ) = _run( CWB::Web::Cache::Core::begin_page( $core, $self->{_options}, $variables, $body ) );
    return _response(@hit)    if @hit;
    return $self->app->($env) if !$build;

    my $response = _watched( $self->app, $env );
    return $self->_finish( $build, $env, $response ) if ref $response ne 'CODE';
    _run( CWB::Web::Cache::Core::pause_page( $build, 1 ) );
    return sub {
        my ($responder) = @_;
        return $self->_respond_later( \$build, $env, $response, $responder );
    };
}

# A delayed response is cached if it is complete when its callback returns.
sub _respond_later {
    my ( $self, $held, $env, $start, $responder ) = @_;
    ( my $build, ${$held} ) = ( ${$held}, undef );
    _run( CWB::Web::Cache::Core::pause_page( $build, 0 ) );
    my $response;
    my $intercept = sub {
        my ($given) = @_;
        undef $build                if !$given->[2];
        return $responder->($given) if !$build;
        $response = $given;
        return;
    };
    my $is_done = eval { _watched( $start, $intercept ); 1 };

    # The application may keep $intercept, and that must not keep others waiting for the page.
    ( my $taken, $build ) = ( $build, undef );
    die $@                                                                         if !$is_done;
    $responder->( $taken ? $self->_finish( $taken, $env, $response ) : $response ) if $response;
    return;
}

sub _watched {
    my ( $code, $argument ) = @_;
    CWB::Web::PageCache::Failures::watch_cqp_once_loaded();
    local $CWB::Web::Cache::Core::UNFINISHED = 0;
    my $response = $code->($argument);
    CWB::Web::PageCache::Failures::check();
    return $response;
}

sub _finish {
    my ( $self, $build, $env, $response ) = @_;
    my ( $status, $headers ) = @{$response};
    my $head = $status == 200 ? q{} : "Status: $status\n";
    Plack::Util::header_iter( $headers, sub { $head .= "$_[0]: " . ( $_[1] // q{} ) =~ tr/\r\n/ /r . "\n" } );
    my ($room) = _run( CWB::Web::Cache::Core::room_for_page("$head\n") );

    # The application may have recognised a user.
    my @admitted = _run( CWB::Web::Cache::Core::admit_request( $self->{_options}, _variables($env) ) );
    return $response if !$room || !@admitted;
    my $page = "$head\n" . ( _read_body( \$response, $room ) // return $response );
    return $response if !utf8::downgrade( $page, 1 );

    $self->cache->depend_on( -tags => $env->{$TAGS} ) if ref $env->{$TAGS} ne 'ARRAY' || @{ $env->{$TAGS} };
    my @answer = _run( CWB::Web::Cache::Core::finish_page( $build, $page ) );
    return @answer ? _response(@answer) : $response;
}

sub _variables {
    my ($env) = @_;
    return [ map { $_ => "$env->{$_}" } grep { defined $env->{$_} && !ref $env->{$_} } keys %{$env} ];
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

# The response gets back what was read. If a handle gives too much, the result is undef.
sub _read_body {
    my ( $response, $room ) = @_;
    my ( $status, $headers, $source ) = @{ ${$response} };
    return join q{}, grep { defined } @{$source} if ref $source eq 'ARRAY';

    local $/ = \65_536;
    my $body = q{};
    while ( defined( my $chunk = $source->getline ) ) {
        next if length( $body .= $chunk ) <= $room;
        my @unread = ($body);
        my $rest   = Plack::Util::inline_object(
            getline => sub { shift(@unread) // $source->getline },
            close   => sub { $source->close },
        );
        ${$response} = [ $status, $headers, $rest ];
        return undef;
    }
    $source->close;
    ${$response} = [ $status, $headers, [$body] ];
    return $body;
}

sub _response {
    my ( $head, $body ) = @_;
    my $status = $head =~ s/\AStatus: (\d+).*\n// ? $1 : 200;
    return [ $status, [ $head =~ /^([^:\n]+): (.*)$/mg ], [ length $body ? $body : () ] ];
}

1;
