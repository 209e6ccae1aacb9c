package Server;

# A real web server on a free loopback port, without privileges. It ends when its object goes.
#
#     plan skip_all => $_ for Server::apache_lacks(qw(mpm_event cgi));
#     my $server = Server->apache( $root, [qw(mpm_event cgi alias)], "ScriptAlias / $root/cgi/" );
#     my $other  = Server->start( $root, sub { my ($port) = @_; return ( 'starman', "--listen=127.0.0.1:$port" ) } );
#     print $server->request( GET => 'search.cgi?dog' )->{content};
#
# The server works in $root, and writes to $root/run. scripts/test unpacks the modules that are not part of Apache.

use 5.014;
use warnings;

use Backend    qw(slurp spew);
use File::Copy qw(copy);
use File::Find qw(find);
use File::Path qw(make_path remove_tree);
use HTTP::Tiny;
use IO::Socket::INET;
use OpenCopy;
use POSIX   ();
use Waiting qw($PATIENCE wait_until);

# Servers run as this user if the test runs as root.
our $USER = $> || 65_534;

my $UNPACKED = 'target/tools/apache';

# The path of a program, or undef.
sub program {
    my (@names) = @_;
    my @directories = ( split( /:/, $ENV{PATH} ), '/usr/sbin' );
    for my $name (@names) {
        -f && -x && return $_ for map { "$_/$name" } @directories;
    }
    return undef;
}

# The full path of a server's file or directory, installed or unpacked by scripts/test, or undef.
sub unpacked {
    my ($path) = @_;
    return "/$path" if -e "/$path";
    return undef    if !-e "target/tools/servers/$path";
    my $copy = _reachable("target/tools/servers/$path");
    chmod 0755, $copy;
    return $copy;
}

# The reason to skip, or an empty list.
sub apache_lacks {
    my (@modules) = @_;
    return 'needs Apache (Debian: apache2-bin)' if !program(qw(apache2 httpd));
    my ($missing) = grep { !_module($_) } @modules;
    return "needs Apache's mod_$missing" if $missing;
    return OpenCopy::perl_out_of_reach();
}

# Of @{$modules}, those that are compiled in or missing are left out.
sub apache {
    my ( $class, $root, $modules, $config ) = @_;
    my @loads = map { "LoadModule ${_}_module " . _reachable( _module($_) ) . "\n" } grep { _module($_) } 'unixd',
      'authz_core', @{$modules};
    my $command = sub {
        my ($port) = @_;
        spew( "$root/httpd.conf", @loads, <<"CONF", $config );
ServerName localhost
Listen 127.0.0.1:$port
DefaultRuntimeDir $root/run
PidFile $root/run/pid
ErrorLog $root/run/log
LogLevel error
CONF
        return ( program(qw(apache2 httpd)), '-DFOREGROUND', '-d', $root, '-f', "$root/httpd.conf" );
    };
    return $class->start( $root, $command );
}

# The directories with mod_perl's own Perl modules, unless it is installed.
sub mod_perl_libraries {
    return map { _reachable(s{/[^/]+\z}{}r) } glob "$UNPACKED/usr/lib/*/perl5/*/mod_perl2.pm";
}

# $command gets the port, and returns a program that stays in the foreground, and its arguments.
sub start {
    my ( $class, $root, $command ) = @_;
    remove_tree("$root/run");
    mkdir "$root/run" or die "can't make $root/run: $!";
    spew("$root/run/log");
    chown $USER, -1, "$root/run", "$root/run/log";
    my $port    = IO::Socket::INET->new( LocalAddr => '127.0.0.1', Listen => 1 )->sockport;
    my @command = $command->($port);
    my $pid     = fork // die "can't fork: $!";
    _become( $root, @command ) if !$pid;

    my $self = bless { root => $root, port => $port, pid => $pid, owner => $$ }, $class;
    wait_until( sub { $self->_is_listening } );
    return $self;
}

sub port { my ($self) = @_; return $self->{port} }

# What the server and its scripts have complained of.
sub errors {
    my ($self) = @_;
    return slurp("$self->{root}/run/log") =~ s/^.*:notice\].*\n//mgr;
}

# The response, as HTTP::Tiny gives it. %option is for that too.
sub request {
    my ( $self, $method, $path, %option ) = @_;
    my %direct = ( proxy => undef, http_proxy => undef, max_redirect => 0, keep_alive => 0, timeout => $PATIENCE );
    return HTTP::Tiny->new(%direct)->request( $method, "http://127.0.0.1:$self->{port}/$path", \%option );
}

# Sends a GET, and returns the socket from which its response can be read.
sub begin_request {
    my ( $self, $path, $host ) = @_;
    my $socket = IO::Socket::INET->new("127.0.0.1:$self->{port}") or die "can't connect: $!";
    print {$socket} "GET /$path HTTP/1.0\r\nHost: ", $host // 'localhost', "\r\n\r\n";
    return $socket;
}

sub DESTROY {
    my ($self) = @_;
    local ( $?, $SIG{CHLD} ) = ( 0, 'DEFAULT' );
    return if !$self->{pid} || $$ != $self->{owner};
    waitpid $self->{pid}, 0 if kill TERM => $self->{pid};

    # Starman does not wait for its workers, which would write to the cache while the test removes it.
    kill KILL => -$self->{pid};
    return;
}

sub _become {
    my ( $root, @command ) = @_;

    # Apache signals its whole process group when it stops.
    POSIX::setsid();
    chdir $root;
    open STDERR, '>>', 'run/log'   or POSIX::_exit(1);
    open STDOUT, '>&', \*STDERR    or POSIX::_exit(1);
    open STDIN,  '<',  '/dev/null' or POSIX::_exit(1);
    if ( $> == 0 ) {
        $) = "$USER $USER";    ## no critic (RequireLocalizedPunctuationVars)
        POSIX::_exit(1) if !POSIX::setgid($USER) || !POSIX::setuid($USER);
    }
    exec { $command[0] } @command or POSIX::_exit(1);
}

sub _is_listening {
    my ($self) = @_;
    return IO::Socket::INET->new("127.0.0.1:$self->{port}") if !waitpid $self->{pid}, POSIX::WNOHANG;
    delete $self->{pid};
    die 'the server did not start: ', $self->errors;
}

sub _module {
    my ($name) = @_;
    my @directories = ( '/usr/lib/apache2/modules', '/usr/lib64/httpd/modules', "$UNPACKED/usr/lib/apache2/modules" );
    return ( grep { -e } map { "$_/mod_$name.so" } @directories )[0];
}

# The checkout may be closed to the server's user.
sub _reachable {
    my ($path) = @_;
    return $path if $path =~ m{\A/};
    my $copy = OpenCopy::path();
    my $add  = sub { -d ? make_path("$copy/$_") : make_path( "$copy/$_" =~ s{/[^/]+\z}{}r ) + copy( $_, "$copy/$_" ) };
    find( { wanted => $add, no_chdir => 1 }, $path ) if !-e "$copy/$path";
    return "$copy/$path";
}

1;
