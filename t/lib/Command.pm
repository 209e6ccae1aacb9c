package Command;

# Runs the built cwb-cache, and fills a Site's two caches for it.

use strict;
use warnings;

use Digest::MD5 qw(md5_hex);
use Exporter    qw(import);
use File::Find  qw(find);
use File::Path  qw(remove_tree);
use Files       qw(file_cache);
use JSON::PP    qw(decode_json);
use POSIX       ();
use Site        qw(slurp);
use Test::More;
use Time::HiRes ();
use Waiting     qw($PATIENCE);

our @EXPORT_OK = qw(
  @LOOKING @CHANGING ask changes_nothing column cwb_cache encode_again fill json_of run_with_output two_corpora
);

# Command lines without their directory: those that promise to change nothing, and the others.
our @CHANGING = (
    [qw(check --repair)],
    [qw(sweep --cachesize 0.01 --cachetime 1 --files-cachesize 0.01 --files-cachetime 1)],
    [qw(invalidate --tag films)],
    ['refresh'], [qw(clear --corpus DEMO)], ['clear'],
);
our @LOOKING = ( ['stats'], ['list'], ['running'], ['check'], map { [ @{$_}, '--dry-run' ] } @CHANGING );

my $PROGRAM = 'blib/bin/cwb-cache';

# Returns the exit status, or the signal, and what went to stderr.
sub run_with_output {
    my ( $output, @arguments ) = @_;
    my $errors = _scratch_file();

    # CWB::CQP's handler calls waitpid too, which would overwrite the status.
    local $SIG{CHLD} = 'DEFAULT';
    local $? = 0;
    my $pid = fork // die "can't fork: $!";
    if ( !$pid ) {
        POSIX::dup2( fileno $output, 1 );
        POSIX::dup2( fileno $errors, 2 );
        alarm $PATIENCE;
        exec {$PROGRAM} 'cwb-cache', @arguments or POSIX::_exit(127);
    }
    waitpid $pid, 0;
    return ( $? & 127 ? 'signal ' . ( $? & 127 ) : $? >> 8, _content($errors) );
}

# { status, out, err }, with the texts as bytes.
sub cwb_cache {
    my (@arguments) = @_;
    my $output = _scratch_file();
    my ( $status, $errors ) = run_with_output( $output, @arguments );
    return { status => $status, out => _content($output), err => $errors };
}

# What the command prints with --json. Dies if it complains.
sub json_of {
    my (@arguments) = @_;
    my $run = cwb_cache( @arguments, '--json' );
    die "cwb-cache @arguments: status $run->{status}: $run->{err}\n" if $run->{err} || $run->{status} !~ /\A[012]\z/;
    return decode_json( $run->{out} );
}

sub column {
    my ( $name, $records ) = @_;
    return [ map { $_->{$name} } @{$records} ];
}

# Tests that the code leaves all names, bytes, modes, owners and times under $dir as they are.
sub changes_nothing {
    my ( $dir, $code, $name ) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my $before = _snapshot($dir);
    $code->();
    return is_deeply _snapshot($dir), $before, $name;
}

# A site with the corpora DEMO and OTHER.
sub two_corpora {
    my $site = Site->new;
    $site->encode( name => 'OTHER', home => $site->root . '/other', text => 'the/DT cat/NN saw/VBD the/DT dog/NN' );
    return $site;
}

# Gives DEMO another text, so that its old results are wrong.
sub encode_again {
    my ($site) = @_;
    my $opening = 'The/DT/the king/NN of/IN the/DT caf' . "\xc3\xa9/NN saw/VBD/see a/DT king/NN ./.\n";
    $site->encode( text => $opening x ++$site->{editions} . slurp('examples/corpus/stories.txt') );
    delete $site->{visitors_cqp};
    return;
}

# One request by a script that then ends. %argument goes to `query`, but -options to `new`. Returns the id.
sub ask {
    my ( $site, $query, %argument ) = @_;
    my @options = @{ delete $argument{-options} // [] };
    my $cache   = $site->cache( -cqp => $site->{visitors_cqp} //= $site->cqp, @options );
    return $cache->query( -corpus => 'DEMO', -query => $query, %argument );
}

# Starts both caches of a site with two corpora anew, and returns the ids of three query results.
# "king" has had two hits, and the value `cast` one.
sub fill {
    my ( $site, @options ) = @_;
    remove_tree( $site->cachedir, { keep_root => 1 } );
    my %id;
    $id{king}  = ask( $site, '"king"',     -options => \@options ) for 1 .. 3;
    $id{nouns} = ask( $site, '[pos="NN"]', -sort    => 'by word', -options => \@options );
    $id{other} = ask( $site, '"the"',      -corpus  => 'OTHER',   -options => \@options );

    my $files = file_cache( $site->cachedir, -registry => $site->registry, @options );
    $files->compute( cast => sub { 'actors' }, -tags => ['films'] ) for 1, 2;
    $files->set( table => 'x' x 20_000, -corpus => 'DEMO' );
    $files->set( plain => 'value' );
    return %id;
}

sub _snapshot {
    my ($dir) = @_;
    my %state;
    my $note = sub {
        my @stat = lstat or die "can't stat $_: $!";
        $state{$_} = join q{ }, @stat[ 1, 2, 4, 5 ], -l _ ? readlink : ( Time::HiRes::stat($_) )[9];
        $state{$_} .= q{ } . md5_hex( slurp($_) ) if !-l && -f;
    };
    find( { wanted => $note, no_chdir => 1 }, $dir );
    return \%state;
}

sub _scratch_file {
    open my $file, '+>', undef or die "can't make a temporary file: $!";
    return $file;
}

sub _content {
    my ($file) = @_;
    seek $file, 0, 0 or die "can't rewind: $!";
    local $/ = undef;
    return <$file> // q{};
}

1;
