package CGIScript;

# A CGI script under the page cache, run as a web server would run it.
#
#     my $script = CGIScript->new( 'print $HEAD, "hello"', options => '-always => 1' );
#     is $script->outcomes(2), 'miss hit';
#
# The code can use $HEAD, $DIR, files() for the file cache and, with `site`, queries() and $CQP.

use 5.014;
use warnings;

use Backend qw(slurp spew);
use Files   qw(new_dir perl_command);
use POSIX   ();
use Waiting qw(wait_until);

our $HEAD = "Content-Type: text/plain\r\n\r\n";

my $PRELUDE = <<'PERL';
use strict;
use warnings;
our ( $DIR, $HEAD, $CQP );
BEGIN { ( $DIR, $HEAD ) = ( $ENV{TEST_DIR} =~ /(.*)/, "Content-Type: text/plain\r\n\r\n" ) }
BEGIN { open my $runs, '>>', "$DIR/runs" or die $!; print {$runs} '.' }
sub files { require CWB::Web::FileCache; return our $files //= CWB::Web::FileCache->new( -cachedir => "$DIR/cache" ) }
sub queries {
    require CWB::Web::Cache;
    $CQP //= CWB::CQP->new;
    return our $queries //= CWB::Web::Cache->new( -cqp => $CQP, -cachedir => "$DIR/cache", @_ );
}
END { undef our $queries; undef $CQP }    # CWB::CQP's destructor is not reliable in global destruction.
sub size { return ( $CQP->exec("size $_[0]") )[0] }
sub note { open my $note, '>', "$DIR/$_[0]" or die $!; print {$note} $$ }
sub wait_for { select undef, undef, undef, 0.005 while !-e "$DIR/$_[0]" }
PERL

# `options` are more arguments for the `use` line, and `top` replaces that line.
sub new {
    my ( $class, $code, %option ) = @_;
    my $self = bless { %option, dir => new_dir(), requests => 0 }, $class;
    $self->edit($code);
    return $self;
}

sub dir  { my ($self) = @_; return $self->{dir} }
sub path { my ($self) = @_; return "$self->{dir}/script.cgi" }

# How often the script has been compiled.
sub runs { my ($self) = @_; return -s "$self->{dir}/runs" || 0 }

sub edit {
    my ( $self, $code ) = @_;
    my $top = $self->{top}
      // "use CWB::Web::PageCache -cachedir => '$self->{dir}/cache', " . ( $self->{options} // q{} );
    return spew( $self->path, "$top;\n$PRELUDE$code;\n" );
}

# The two sides of `note` and `wait_for` in the script. `noted` returns the script's process id.
sub allow { my ( $self, $name ) = @_; return spew( "$self->{dir}/$name", q{} ) }

sub noted {
    my ( $self, $name ) = @_;
    wait_until( sub { -s "$self->{dir}/$name" } );
    return slurp("$self->{dir}/$name");
}

# Starts a request, and returns it once the cache has made it wait for another.
sub start_waiting {
    my ( $self, @variables ) = @_;
    my $name = "waiting-$self->{requests}";
    local $self->{switches} = [ @{ $self->{switches} // [] }, "-MLockWait=$self->{dir}/$name" ];
    my $request = $self->start(@variables);
    $self->noted($name);
    return $request;
}

# Starts a request with these variables, and with `body` as its input.
sub start {
    my ( $self, %variable ) = @_;
    my $files = "$self->{dir}/request-" . $self->{requests}++;
    my $body  = delete $variable{body};
    spew( "$files.in", $body // q{} );
    pipe my $output, my $script_output or die "can't make a pipe: $!";
    my $pid = fork // die "can't fork: $!";
    return { pid => $pid, output => $output, log => "$files.log" } if $pid;

    my %request = (
        %ENV,
        GATEWAY_INTERFACE => 'CGI/1.1',
        SCRIPT_FILENAME   => $self->path,
        SCRIPT_NAME       => '/script.cgi',
        HTTP_HOST         => 'localhost',
        TEST_DIR          => $self->{dir},
        defined $body ? ( REQUEST_METHOD  => 'POST', CONTENT_LENGTH => length $body ) : ( REQUEST_METHOD => 'GET' ),
        $self->{site} ? ( CORPUS_REGISTRY => $self->{site}->registry )                : (),
        %variable
    );
    local %ENV = map { $_ => $request{$_} } grep { defined $request{$_} } keys %request;
    local $SIG{PIPE} = 'DEFAULT';
    my @perl = perl_command();
    chdir $self->{dir};
    open STDIN,  '<',  "$files.in"    or POSIX::_exit(99);
    open STDOUT, '>&', $script_output or POSIX::_exit(99);
    open STDERR, '>',  "$files.log"   or POSIX::_exit(99);
    exec @perl, @{ $self->{switches} // [] }, $self->path or POSIX::_exit(99);
}

# Waits for the end of a request.
sub finish {
    my ($request) = @_;
    my $pipe      = $request->{output};
    my $output    = $pipe ? do { local $/ = undef; <$pipe> // q{} } : q{};
    local $SIG{CHLD} = 'DEFAULT';
    waitpid $request->{pid}, 0;
    my ( $head, $body ) = split /(?<=\n)\r?\n/, $output, 2;
    my %header = ( $head // q{} ) =~ /^([\w-]+): (.*?)\r?$/mg;
    return {
        status  => $?,
        output  => $output,
        body    => $body,
        header  => \%header,
        log     => slurp( $request->{log} ),
        outcome => $header{'X-Cache'} // 'miss',
    };
}

sub get {
    my ( $self, @variables ) = @_;
    return finish( $self->start(@variables) );
}

# What these many equal requests get, and whatever they write to the log.
sub outcomes {
    my ( $self, $count, @variables ) = @_;
    return join q{ }, map { $_->{outcome} . $_->{log} } map { $self->get(@variables) } 1 .. $count;
}

1;
