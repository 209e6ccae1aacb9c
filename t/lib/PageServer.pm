package PageServer;

# One page behind the page cache, under any of the real web servers.
#
#     plan skip_all => $_ for PageServer::lacks('lighttpd');
#     my $server = PageServer->new( lighttpd => $site, '[ 200, [], [ $env->{QUERY_STRING} ] ]' );
#     is $server->visit('page.cgi?dog'), '200 miss dog';
#
# The code gets the request as $env, and gives a PSGI response. For a CGI server, that is printed.

use 5.014;
use warnings;

use Backend    qw(spew);
use File::Path qw(make_path);
use File::Temp qw(tempdir);
use HTTP::Tiny;
use OpenCopy;
use Server;
use Waiting qw($PATIENCE);

our @NAMES = qw(mod_cgi mod_cgid nginx lighttpd Starman);

my %MODULES = ( mod_cgi => [qw(mpm_prefork cgi)], mod_cgid => [qw(mpm_event cgid)] );
my %START   = (
    mod_cgi  => \&_apache,
    mod_cgid => \&_apache,
    nginx    => \&_nginx,
    lighttpd => \&_lighttpd,
    Starman  => \&_starman
);

# The reason to skip, or an empty list.
sub lacks {
    my ( $name, @modules ) = @_;
    return Server::apache_lacks( $MODULES{$name}[1], @modules ) if $MODULES{$name};
    return 'needs Starman' if $name eq 'Starman' && !( Server::program('starman') && eval { require Starman } );
    my %programs = ( nginx => [qw(nginx fcgiwrap)], lighttpd => ['lighttpd'] );
    my ($missing) = grep { !Server::unpacked("usr/sbin/$_") } @{ $programs{$name} // [] };
    return $missing ? "needs $missing, which scripts/test unpacks" : OpenCopy::perl_out_of_reach();
}

# Apache takes more `modules` and `config`. Starman takes `middleware`, `switches` and a `cache`.
sub new {
    my ( $class, $name, $site, $code, %option ) = @_;
    my ( $root, $copy ) = ( tempdir( CLEANUP => 1 ), OpenCopy::path() );
    my $self = bless { cache => "$root/cache", %option, name => $name, root => $root }, $class;
    chmod 0755, $root;
    make_path( "$root/cgi", $self->{cache} );
    chown $Server::USER, -1, $self->{cache};
    $self->{variables} = {
        PERL5LIB        => join( q{:}, "$copy/blib/arch", Backend::backend() eq 'standin' ? "$copy/t/standin" : () ),
        CORPUS_REGISTRY => $site->registry,
        PERL5OPT        => "-MCWB::Web::PageCache=-cachedir,$self->{cache},-always,1",
    };
    spew( "$root/cgi/page.cgi", "#!$^X\nuse CWB::CQP;\nmy \$env = \\%ENV;\nmy \$response = do { $code };\n", <<'PERL' );
my ( $status, $headers, $body ) = @{$response};
$| = 1;
print "Status: $status\n", map( { "$headers->[ 2 * $_ ]: $headers->[ 2 * $_ + 1 ]\n" } 0 .. @{$headers} / 2 - 1 );
print "Content-Type: text/plain\n\n", @{$body};
$main::afterwards->() if $main::afterwards;
PERL
    chmod 0755, "$root/cgi/page.cgi";
    $self->restart($code);
    return $self;
}

# Only Starman takes the new code.
sub restart {
    my ( $self, $code ) = @_;
    delete $self->{server};
    $self->{server} = $START{ $self->{name} }->( $self, $self->{root}, $code );
    return;
}

sub root   { my ($self) = @_; return $self->{root} }
sub cache  { my ($self) = @_; return $self->{cache} }
sub errors { my ($self) = @_; return $self->{server}->errors }

# Takes headers, and a `method`, the address to come `from`, and `content`.
sub fetch {
    my ( $self, $path, %header )    = @_;
    my ( $method, $from, $content ) = delete @header{qw(method from content)};
    my %direct = ( proxy => undef, http_proxy => undef, keep_alive => 0, timeout => $PATIENCE, local_address => $from );
    my $url    = 'http://127.0.0.1:' . $self->{server}->port . "/$path";
    return HTTP::Tiny->new(%direct)->request( $method // 'GET', $url, { headers => \%header, content => $content } );
}

sub visit {
    my ( $self, @request ) = @_;
    my $response = $self->fetch(@request);
    return join q{ }, $response->{status}, $response->{headers}{'x-cache'} // 'miss', $response->{content} // ();
}

sub _settings {
    my ( $self, $format ) = @_;
    return map { sprintf $format, $_, $self->{variables}{$_} } sort keys %{ $self->{variables} };
}

sub _apache {
    my ( $self, $root ) = @_;
    my @modules = ( @{ $MODULES{ $self->{name} } }, qw(alias env unique_id), @{ $self->{modules} // [] } );
    my @config  = ( "ScriptAlias / $root/cgi/\n", $self->_settings("SetEnv %s %s\n"), $self->{config} // () );
    return Server->apache( $root, \@modules, join q{}, @config );
}

# The variables are those of Debian's fastcgi_params.
sub _nginx {
    my ( $self, $root ) = @_;
    $self->{fcgiwrap} = Server->start( "$root/cgi",
        sub { ( Server::unpacked('usr/sbin/fcgiwrap'), '-f', '-c', 2, '-s', "tcp:127.0.0.1:$_[0]" ) } );
    my $backend = $self->{fcgiwrap}->port;
    my @copied  = qw(query_string request_method content_type content_length request_uri document_uri document_root
      server_protocol remote_addr remote_port remote_user server_addr server_port server_name);
    my @parameters = ( $self->_settings('fastcgi_param %s %s;'), map { "fastcgi_param \U$_\E \$$_;" } @copied );
    my @temporary  = map { "${_}_temp_path $root/run/$_;" } qw(client_body fastcgi proxy scgi uwsgi);
    my $command    = sub {
        spew( "$root/nginx.conf", <<"CONF" );
daemon off; pid $root/run/pid; error_log $root/run/log; events { }
http {
    access_log off; @temporary
    server {
        listen 127.0.0.1:$_[0]; root $root/cgi;
        location / {
            fastcgi_pass 127.0.0.1:$backend; @parameters
            fastcgi_param GATEWAY_INTERFACE CGI/1.1; fastcgi_param REDIRECT_STATUS 200;
            fastcgi_param SCRIPT_NAME \$fastcgi_script_name;
        }
    }
}
CONF
        return ( Server::unpacked('usr/sbin/nginx'), '-e', "$root/run/log", '-c', "$root/nginx.conf" );
    };
    return Server->start( $root, $command );
}

sub _lighttpd {
    my ( $self, $root ) = @_;
    my $variables = join ', ', $self->_settings('"%s" => "%s"');
    my @modules   = map { ( '-m', $_ ) } Server::unpacked('usr/lib/lighttpd') // ();
    my $command   = sub {
        spew( "$root/lighttpd.conf", <<"CONF" );
server.modules = ( "mod_setenv", "mod_cgi" )
server.bind = "127.0.0.1"
server.port = $_[0]
server.document-root = "$root/cgi"
server.errorlog = "/dev/null"
server.breakagelog = "$root/run/log"
server.upload-dirs = ( "$root/run" )
cgi.assign = ( ".cgi" => "" )
setenv.add-environment = ( $variables )
CONF
        return ( Server::unpacked('usr/sbin/lighttpd'), '-D', '-f', "$root/lighttpd.conf", @modules );
    };
    return Server->start( $root, $command );
}

sub _starman {
    my ( $self, $root, $code ) = @_;
    my $middleware = $self->{middleware} // q{};
    spew( "$root/app.psgi", <<"PERL" );
use CWB::CQP;
use Plack::Builder;
builder {
    enable 'ContentLength'; $middleware;
    enable 'CWB::PageCache', cachedir => '$self->{cache}';
    sub { my \$env = shift; local \$main::afterwards; my \$response = do { $code }; \$main::afterwards->() if \$main::afterwards; \$response };
};
PERL
    local @ENV{qw(PERL5LIB CORPUS_REGISTRY)} = @{ $self->{variables} }{qw(PERL5LIB CORPUS_REGISTRY)};

    # The port is opened last, so the socket is there once the port answers.
    my @command = ( $^X, Server::program('starman'), qw(--workers 2), @{ $self->{switches} // [] } );
    return Server->start( $root,
        sub { ( @command, "--listen=$root/run/socket", "--listen=127.0.0.1:$_[0]", "$root/app.psgi" ) } );
}

1;
