package Entries;

# Makes entries in the cache of a Site, and looks at them on disk and in CQP.

use strict;
use warnings;

use Features ();
use Exporter qw(import);
use Site     qw(rows slurp);
use Test::More;

our @EXPORT_OK = qw(
  active data_directory entry_bytes idle_time is_uncached_result mode_of named original set_idle_time stored
);

# Runs $query in the cache's CQP, and returns the result's full name.
sub named {
    my ( $cache, $name, $query ) = @_;
    $cache->{cqp}->exec($_) for 'DEMO', "$name = " . ( $query // '"king"' );
    return "DEMO:$name";
}

# Stores one small result under each name, and returns the ids.
sub stored {
    my ( $cache, @names ) = @_;
    return map { $cache->store( named( $cache, $_ ), "about $_" ) } @names;
}

# The original module on the site's cache directory, and on a new CQP unless -cqp is given.
sub original {
    my ( $site, %option ) = @_;
    my $cqp = delete $option{-cqp} // $site->cqp;
    my $cache =
      CWB::Web::Cache::Original->new( -cqp => bless( {}, 'CWB::CQP' ), -cachedir => $site->cachedir, %option );

    # Its constructor refuses subclasses. The placeholder has no process to end.
    bless $cache->{cqp}, 'Entries::Placeholder';
    $cache->{cqp} = $cqp;
    return $cache;
}

sub entry_bytes {
    my ( $site, $subdirectory, $id ) = @_;
    return slurp( $site->cachedir . "/$subdirectory/$id" );
}

sub set_idle_time {
    my ( $site, $seconds, @ids ) = @_;
    my $then = time - $seconds;
    utime $then, $then, $site->cachedir . "/index/$_" or die "can't set the time of $_: $!" for @ids;
    return;
}

sub idle_time {
    my ( $site, $id ) = @_;
    my @stat = stat $site->cachedir . "/index/$id" or die "there is no entry $id";
    return time - $stat[9];
}

sub mode_of {
    my ($path) = @_;
    my @stat = stat $path or return 'missing';
    return sprintf '%o', $stat[2] & oct 7777;
}

sub active {
    my ($cqp) = @_;
    return join q{ }, $cqp->exec('show active') if !Features::cqp_lacks('show active');

    # An old CQP tells it only by the name that it gives to a result.
    return join q{ }, map { /(\S+):Active\b/ } $cqp->exec('Active = "none"; show named; discard Active');
}

sub data_directory {
    my ($cqp)  = @_;
    my ($path) = map { /=\s*(.*)/ } $cqp->exec('set DataDirectory');
    return $path;
}

# Tests that `query` with these arguments gives what CQP gives without a cache, and returns the id.
sub is_uncached_result {
    my ( $site, $cache, $arguments, $name ) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    $site->{oracle} //= $site->cqp;
    my $id = $cache->query( -corpus => 'DEMO', %{$arguments} );
    is rows( $cache->{cqp}, $id ), $site->truth( -cqp => $site->{oracle}, %{$arguments} ), $name;
    return $id;
}

1;
