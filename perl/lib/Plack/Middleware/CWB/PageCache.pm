package Plack::Middleware::CWB::PageCache;

use 5.014;
use warnings;
use parent 'Plack::Middleware';

use Carp        ();
use Digest::MD5 ();
use HTTP::Date  ();
use Plack::Util;
use Plack::Util::Accessor qw(cache ttl);
use Time::HiRes           ();

our $VERSION = 'v3.6.0';

my $TAGS = 'cwb.cache.tags';

# A body that comes from a handle may be a download of any size.
my $MAX_BYTES_FROM_HANDLE = 4 * 1024 * 1024;

my @PERSONAL    = qw(HTTP_AUTHORIZATION HTTP_PROXY_AUTHORIZATION HTTP_COOKIE REMOTE_USER);
my @ADDRESS     = qw(psgi.url_scheme HTTP_HOST SERVER_NAME SERVER_PORT SCRIPT_NAME PATH_INFO QUERY_STRING REQUEST_URI);
my @KEPT_IN_304 = qw(ETag Cache-Control Content-Location Date Expires Vary);

sub prepare_app {
    my ($self) = @_;
    Carp::croak('CWB::PageCache needs cache => a CWB::Web::FileCache object') if !ref $self->cache;
    return;
}

sub call {
    my ( $self, $env ) = @_;
    $env->{$TAGS} //= [];
    my $is_plain_get = $env->{REQUEST_METHOD} eq 'GET'
      && !grep { $env->{$_} } qw(HTTP_RANGE CONTENT_LENGTH HTTP_TRANSFER_ENCODING);
    return $self->app->($env) if !$is_plain_get || _is_personal($env);

    # The first variant of a page is kept under its address, and tells how to find the others.
    my $key = [ page => @{$env}{@ADDRESS} ];
    for ( 1 .. 2 ) {
        my ( $page, $response ) = $self->_fetch( $key, $env );
        return $response if $response;
        my %wanted = map { $_ => $env->{$_} } keys %{ $page->{vary} };
        return _answer( $page, $env, 'hit' ) if !grep { !_same( $wanted{$_}, $page->{vary}{$_} ) } keys %wanted;
        $key = [ @{$key}, \%wanted ];
    }
    return $self->app->($env);
}

# Returns a cached page, or else undef and the response to send.
sub _fetch {
    my ( $self, $key, $env, @refresh ) = @_;
    my ( $request, $response );
    my $page = $self->_compute(
        $key, $env,
        sub {
            $request  = { %{$env} };
            $response = $self->app->($env);
            return $self->_record( $request, $env, \$response ) if ref $response ne 'CODE';

            # A delayed response runs after this computation. It gets an entry of its own, which is
            # reached only through this one, so that the dependencies of both count.
            return { continued => [ @{$key}, $$, Time::HiRes::time(), rand ] };
        },
        @refresh
    );
    if ($response) {
        return ( undef, $self->_delayed( $page->{continued}, $request, $env, $response ) ) if ref $response eq 'CODE';
        return ( undef, $page ? _answer( $page, $request, 'miss' ) : $response );
    }
    return $page if !$page->{continued};
    return $self->cache->get( $page->{continued} ) // $self->_fetch( $key, $env, -refresh => 1 );
}

sub _delayed {
    my ( $self, $key, $request, $env, $start ) = @_;
    return sub {
        my ($responder) = @_;
        my ( $response, $is_too_late );
        my $intercept = sub {
            my ($given) = @_;
            return $responder->($given) if $is_too_late || !$given->[2];
            $response = $given;
            return;
        };
        my $page = $self->_compute(
            $key, $env,
            sub {
                $start->($intercept);
                $is_too_late = 1;
                return $response && $self->_record( $request, $env, \$response );
            }
        );
        $responder->( $page ? _answer( $page, $request, 'miss' ) : $response ) if $response;
        return;
    };
}

# Caches what $code returns, unless that is undef. Nobody waits for a page that may turn out uncacheable.
sub _compute {
    my ( $self, $key, $env, $code, @options ) = @_;
    my $cache  = $self->cache;
    my $tagged = sub {
        my $page = $code->();
        $cache->depend_on( $page ? ( -tags => $env->{$TAGS}, -ttl => $page->{lifetime} ) : ( -ttl => 0 ) );
        return $page;
    };
    return scalar $cache->compute( $key, $tagged, -ttl => $self->ttl, -wait => 0, @options );
}

# The response as plain data, or undef if it must not be cached. $request is $env as it came in.
sub _record {
    my ( $self, $request, $env, $response ) = @_;
    my ( $status, $given ) = @{ ${$response} };
    my $headers  = [ map { defined ? "$_" : undef } @{$given} ];
    my $lifetime = _lifetime($headers);
    my @vary     = map { /[^\s,]+/g } Plack::Util::header_get( $headers, 'Vary' );
    return undef
      if $status != 200
      || _is_personal($env)
      || Plack::Util::header_exists( $headers, 'Set-Cookie' )
      || ( grep { $_ eq q{*} } @vary )
      || ( $lifetime // 1 ) <= 0;

    my $body = _read_body($response) // return undef;
    push @{$headers}, ETag => q{"} . Digest::MD5::md5_hex($body) . q{"}
      if !Plack::Util::header_exists( $headers, 'ETag' );
    my %vary = map { $_ => $request->{$_} } map { uc("HTTP_$_") =~ tr/-/_/r =~ s/\AHTTP_(?=CONTENT_TYPE\z)//r } @vary;
    return { headers => $headers, body => $body, vary => \%vary, lifetime => $lifetime, born => time };
}

# How many seconds the headers allow a shared cache, or undef if they do not say.
sub _lifetime {
    my ($headers) = @_;
    my $control   = join q{,}, map { Plack::Util::header_get( $headers, $_ ) } qw(Cache-Control Pragma);
    return 0 if $control =~ /\b(?:private|no-store|no-cache)\b/i;
    for my $name (qw(s-maxage max-age)) {
        return $1 || 0 if $control =~ /\b$name\s*=\s*"?([0-9]*)/i;
    }
    my $expires = Plack::Util::header_get( $headers, 'Expires' ) // return undef;
    return ( HTTP::Date::str2time($expires) // 0 ) - time;
}

# If a handle gives too much, the result is undef, and the response gets back what was read.
sub _read_body {
    my ($response) = @_;
    my ( $status, $headers, $source ) = @{ ${$response} };
    return join q{}, grep { defined } @{$source} if ref $source eq 'ARRAY';

    local $/ = \65_536;
    my $body = q{};
    while ( defined( my $chunk = $source->getline ) ) {
        next if length( $body .= $chunk ) <= $MAX_BYTES_FROM_HANDLE;
        my @unread = ($body);
        my $rest   = Plack::Util::inline_object(
            getline => sub { shift(@unread) // $source->getline },
            close   => sub { $source->close },
        );
        ${$response} = [ $status, $headers, $rest ];
        return undef;
    }
    $source->close;
    return $body;
}

sub _answer {
    my ( $page, $env, $outcome ) = @_;
    my $headers = $page->{headers};
    my @ours    = ( 'X-Cache' => $outcome, $outcome eq 'hit' ? ( Age => _age($page) ) : () );
    return [ 200, [ @{$headers}, @ours ], [ $page->{body} ] ] if !_client_has( $headers, $env->{HTTP_IF_NONE_MATCH} );

    my @kept;
    for my $name (@KEPT_IN_304) {
        push @kept, map { $name => $_ } Plack::Util::header_get( $headers, $name );
    }
    return [ 304, [ @kept, @ours ], [] ];
}

sub _age {
    my ($page) = @_;
    my $age = time - $page->{born};
    return $age > 0 ? $age : 0;
}

# If-None-Match compares weakly, so W/ is dropped on both sides.
sub _client_has {
    my ( $headers, $tags ) = @_;
    return 0 if !defined $tags;
    my $own = Plack::Util::header_get( $headers, 'ETag' ) =~ s{\AW/}{}r;
    return scalar grep { $_ eq $own || $_ eq q{*} } $tags =~ m{(?:W/)?("[^"]*"|[^\s,]+)}g;
}

sub _is_personal {
    my ($env) = @_;
    return scalar grep { length $env->{$_} } @PERSONAL;
}

sub _same {
    my ( $one, $other ) = @_;
    return defined $one ? defined $other && $one eq $other : !defined $other;
}

1;
