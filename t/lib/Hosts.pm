package Hosts;

# Sites that stand for hosts: each has its own copy of the corpus and its own cache directory.

use strict;
use warnings;

use Command  qw(json_of);
use Exporter qw(import);
use Site     qw(spew);
use Visitor  qw(visitor);

our @EXPORT_OK = qw(configure hosts remote_counts visit);

# Replaces a host's CONFIG.
sub configure {
    my ( $host, @lines ) = @_;
    -d or mkdir or die "can't make $_: $!" for map { $host->cachedir . $_ } q{}, '/index', '/data';
    spew( $host->cachedir . '/CONFIG', map { "$_\n" } @lines );
    return $host;
}

sub hosts {
    my ( $count, $url, @lines ) = @_;
    return map { configure( Site->new, "remote = $url", @lines ) } 1 .. $count;
}

# One request by a script that then ends. Returns { id, rows, outcome, warnings }.
sub visit {
    my ( $host, $request, %option ) = @_;
    my @warnings;
    local $SIG{__WARN__} = sub { push @warnings, @_ };
    my $visitor = visitor( $host, %option );
    my $id      = $visitor->id($request);
    my $outcome = $visitor->cache->last_query->{outcome};
    return { id => $id, rows => Site::rows( $visitor->cqp, $id ), outcome => $outcome, warnings => \@warnings };
}

# [ hits, failures ]
sub remote_counts {
    my ($host) = @_;
    return [ @{ json_of( 'stats', $host->cachedir )->{remote} }{qw(hits failures)} ];
}

1;
