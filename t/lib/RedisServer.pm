package RedisServer;

# A Redis or Valkey server of a test's own, which saves nothing and ends when its object goes.
#
#     plan skip_all => $_ for RedisServer::lacking();
#     my $server = RedisServer->new;                  # on a socket in a temporary directory
#     my $other  = RedisServer->new( tcp => 1 );      # on a free loopback port as well
#     $server->command( 'GET', 'key' );

use 5.014;
use warnings;

use File::Temp ();
use IO::Socket::INET;
use IO::Socket::UNIX;
use POSIX   ();
use Waiting qw($PATIENCE wait_until);

my ($PROGRAM) = grep { -f && -x } map { ( "$_/redis-server", "$_/valkey-server" ) } split( /:/, $ENV{PATH} ),
  'target/tools';

# The reason to skip, or an empty list.
sub lacking { return $PROGRAM ? () : 'needs redis-server, which scripts/test provides' }

# May have tcp, password, and options, which are further arguments for the server.
sub new {
    my ( $class, %option ) = @_;
    my $self = bless { %option, root => File::Temp::tempdir( CLEANUP => 1 ), owner => $$ }, $class;
    $self->{port} = $option{tcp} ? IO::Socket::INET->new( LocalAddr => '127.0.0.1', Listen => 1 )->sockport : 0;
    return $self->start;
}

sub port { my ($self) = @_; return $self->{port} }
sub path { my ($self) = @_; return "$self->{root}/Redis.sock" }

# Without a $timeout, it is so long that a slow machine does not make the server seem frozen.
sub url {
    my ( $self, $timeout ) = @_;
    my $place = $self->{port} ? "redis://127.0.0.1:$self->{port}" : 'redis+unix://' . $self->path;
    $timeout //= $PATIENCE;
    return $timeout eq 'default' ? $place : "$place?timeout=$timeout";
}

sub start {
    my ($self) = @_;
    my @arguments = (
        qw(--bind 127.0.0.1 --appendonly no --save), q{},
        '--port'       => $self->{port},
        '--unixsocket' => $self->path,
        '--dir'        => $self->{root},
        '--logfile'    => "$self->{root}/log",
        $self->{password} ? ( '--requirepass' => $self->{password} ) : (), @{ $self->{options} // [] },
    );
    $self->{pid} = fork // die "can't fork: $!";
    if ( !$self->{pid} ) {
        open STDOUT, '>',  '/dev/null' or POSIX::_exit(1);
        open STDERR, '>&', \*STDOUT    or POSIX::_exit(1);
        exec {$PROGRAM} $PROGRAM, @arguments or POSIX::_exit(1);
    }
    wait_until( sub { IO::Socket::UNIX->new( $self->path ) || $self->_has_ended && die "$PROGRAM did not start\n" } );
    return $self;
}

# With SIGKILL, so that it loses its data.
sub stop {
    my ($self) = @_;
    my $pid = delete $self->{pid} or return;
    local ( $?, $SIG{CHLD} ) = ( 0, 'DEFAULT' );
    waitpid $pid, 0 if kill KILL => $pid;
    return;
}

sub freeze {
    my ($self) = @_;
    local ( $?, $SIG{CHLD} ) = ( 0, 'DEFAULT' );
    waitpid $self->{pid}, POSIX::WUNTRACED if kill STOP => $self->{pid};
    return;
}

sub thaw { my ($self) = @_; return kill CONT => $self->{pid} }

# The reply as a string, undef or a list. Dies of an error.
sub command {
    my ( $self, @words ) = @_;
    my $socket = IO::Socket::UNIX->new( $self->path ) or die "can't connect to the server: $!";
    my @reply;
    for my $command ( $self->{password} ? [ AUTH => $self->{password} ] : (), \@words ) {
        print {$socket} q{*} . @{$command} . "\r\n", map { q{$} . length() . "\r\n$_\r\n" } @{$command};
        @reply = _reply($socket);
    }
    return wantarray ? @reply : $reply[0];
}

# How many connections others have made since this was last called.
sub connections {
    my ($self)  = @_;
    my ($total) = $self->command(qw(INFO stats)) =~ /^total_connections_received:(\d+)/m;
    my $new     = $total - ( $self->{connections} // 0 ) - 1;
    $self->{connections} = $total;
    return $new;
}

sub DESTROY {
    my ($self) = @_;
    $self->stop if $$ == $self->{owner};
    return;
}

sub _has_ended {
    my ($self) = @_;
    return waitpid( $self->{pid}, POSIX::WNOHANG ) && delete $self->{pid};
}

sub _reply {
    my ($socket) = @_;
    my ( $kind, $text ) = ( <$socket> // die "the server has closed the connection\n" ) =~ /\A(.)(.*)\r\n/;
    die "the server says: $text\n"            if $kind eq q{-};
    return map { _reply($socket) } 1 .. $text if $kind eq q{*};
    return $text                              if $kind ne q{$};
    return undef                              if $text < 0;
    read $socket, my $bytes, $text + 2;
    return substr $bytes, 0, $text;
}

1;
