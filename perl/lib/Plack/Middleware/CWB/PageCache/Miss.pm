package Plack::Middleware::CWB::PageCache::Miss;

# One request whose page the application has to build. However that ends, the object's destructor
# lets those go on who wait for the page.

use 5.014;
use warnings;

use CWB::Web::Cache::Core;
use CWB::Web::PageCache::Failures;
use CWB::Web::PageCache::Reads;
use Plack::Util;

our @CARP_NOT = qw(CWB::Web::Cache::Core);
our $TAGS     = 'cwb.cache.tags';

BEGIN { *_run = \&CWB::Web::Cache::Core::run }

# `build` is from begin_page, `site` is the middleware, and `env` is the request.
# `is_stored` refers to a variable that is to get the outcome.
sub new {
    my ( $class, %field ) = @_;
    return bless { %field, read => [] }, $class;
}

sub respond {
    my ($self) = @_;
    my $response = $self->_watched( $self->{site}->app, $self->{env} );
    return $self->_finish($response) if ref $response ne 'CODE';
    _run( CWB::Web::Cache::Core::pause_page( $self->{build}, 1 ) );
    return sub { $self->_respond_later( $response, @_ ) };
}

# A delayed response is cached if it is complete when its callback returns.
sub _respond_later {
    my ( $self, $start, $responder ) = @_;
    _run( CWB::Web::Cache::Core::pause_page( $self->{build}, 0 ) );
    my $response;
    my $intercept = sub {
        my ($given) = @_;
        $self->_give_up('stream')   if !$given->[2];
        return $responder->($given) if !$self->{build};
        $response = $given;
        return;
    };

    # The application may keep $intercept, and with it this object.
    if ( !eval { $self->_watched( $start, $intercept ); 1 } ) {
        my $exception = $@;
        $self->_give_up('exit');
        die $exception;
    }
    return $self->_give_up('stream') if !$response;
    return $responder->( $self->{build} ? $self->_finish($response) : $response );
}

sub _watched {
    my ( $self, $code, $argument ) = @_;
    my ( $env, $read ) = @{$self}{qw(env read)};
    local $CWB::Web::Cache::Core::UNFINISHED = 0;
    CWB::Web::PageCache::Failures::watch_cqp_once_loaded();

    # Under CGI, old code can find the request in %ENV too.
    my $tell     = sub { push @{$read}, @_ };
    my @hashes   = ( $env, $ENV{GATEWAY_INTERFACE} ? \%ENV : () );
    my @watches  = map { CWB::Web::PageCache::Reads::watch_for_now( $_, $tell ) } @hashes;
    my $response = $code->($argument);
    CWB::Web::PageCache::Failures::check();
    return $response;
}

sub _finish {
    my ( $self, $response )    = @_;
    my ( $site, $env, $build ) = @{$self}{qw(site env build)};
    my ( $status, $headers )   = @{$response};
    my $head = $status == 200 ? q{} : "Status: $status\n";
    Plack::Util::header_iter( $headers, sub { $head .= "$_[0]: " . ( $_[1] // q{} ) =~ tr/\r\n/ /r . "\n" } );
    my ($room) = _run( CWB::Web::Cache::Core::room_for_page( $build, "$head\n", $site->_request($env) ) );
    return $self->_give_up( exit => $response ) if !$room;

    my $body = $self->_watched( sub { _read_body( \$response, $room ) } );
    my $page = "$head\n" . ( $body // return $self->_give_up( size => $response ) );
    return $self->_give_up( malformed => $response ) if !utf8::downgrade( $page, 1 );

    $site->cache->depend_on( -tags => $env->{$TAGS} ) if ref $env->{$TAGS} ne 'ARRAY' || @{ $env->{$TAGS} };
    ( ${ $self->{is_stored} }, my @answer ) =
      _run( CWB::Web::Cache::Core::finish_page( delete $self->{build}, $page, $self->{read}, $site->_later_code ) );
    $self->{site}->_explain( $self->{env} );
    return @answer ? $site->_response(@answer) : $response;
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

# $cause counts only if the core has none yet. Returns $response.
sub _give_up {
    my ( $self, $cause, $response ) = @_;
    _run( CWB::Web::Cache::Core::reject_page( $self->{build}, $cause ) ) if $self->{build};
    delete $self->{build};
    $self->{site}->_explain( $self->{env} );
    return $response;
}

sub DESTROY {
    my ($self) = @_;
    return if !$self->{build} || ${^GLOBAL_PHASE} eq 'DESTRUCT';
    local ( $@, $! ) = ();
    return $self->_give_up('exit');
}

1;
