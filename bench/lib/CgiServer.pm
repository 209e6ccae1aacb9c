package CgiServer;

# A web server on loopback that runs one CGI script, and kills it when its visitor goes away.
#
#     my $server = CgiServer->start( $^X, 'search.cgi' );
#     HTTP::Tiny->new->get( $server->url . '?word=Moses' );

use 5.014;
use warnings;

use IO::Select;
use IO::Socket::INET;
use POSIX ();

use Child;

# The server ends when its object goes.
sub start {
    my ( $class, @command ) = @_;
    my $listener = IO::Socket::INET->new( LocalAddr => '127.0.0.1', Listen => 100 ) or die "can't listen: $@\n";
    my $process  = Child->start( sub { _accept( $listener, @command ) }, share_cqp => 1 );
    return bless { process => $process, port => $listener->sockport }, $class;
}

sub url { my ($self) = @_; return "http://127.0.0.1:$self->{port}/" }

sub _accept {
    my ( $listener, @command ) = @_;
    local $SIG{CHLD} = 'IGNORE';
    while ( my $client = $listener->accept ) {
        next if fork // die "can't fork: $!\n";
        close $listener;
        eval { _serve( $client, @command ); 1 } or warn $@;
        POSIX::_exit(0);
    }
    return;
}

sub _serve {
    my ( $client, @command ) = @_;
    local $SIG{CHLD} = 'DEFAULT';
    my $head = do { local $/ = "\r\n\r\n"; <$client> };
    local $ENV{QUERY_STRING} = ( $head // q{} ) =~ m{\AGET /[?](\S+)} ? $1 : return;
    my $script = open my $output, q{-|}, @command or die "can't run the script: $!\n";
    my $page   = _read_page( $output, $client );
    if ( defined $page ) { print {$client} "HTTP/1.0 200 OK\r\nContent-Length: ", length $page, "\r\n\r\n", $page }
    else                 { kill KILL => $script }
    close $output;
    return;
}

# Undef if the visitor hangs up first.
sub _read_page {
    my ( $output, $client ) = @_;
    my ( $select, $page )   = ( IO::Select->new( $output, $client ), q{} );
    while ( !grep { $_ == $client } $select->can_read ) {
        return $page =~ s/\A.*?\n\n//sr if !sysread $output, $page, 65_536, length $page;
    }
    return undef;
}

1;
