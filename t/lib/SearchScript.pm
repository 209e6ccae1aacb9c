package SearchScript;

# The site's script in xt/servers.t, for each way in which a server can run it.
# A worker keeps its CQP and its cache object. Both are found in the directory $ENV{SITE}.

use strict;
use warnings;

use CWB::CQP;
use CWB::Web::Cache;
use ProcessorTime qw(go_by_processor_time);

my $ENDLESS = '[]* "none"';
my $cache;

# The query string is a word, with `,sorted` or not; or `timeout`, or `endless`.
sub answer {
    my ($request) = @_;
    $cache //= _new_cache();
    my $text = eval { _answer($request) } // "died: $@";
    return $text =~ s/ at \S+ line .*//sr;
}

sub cgi {
    print "Content-Type: text/plain\n\n", answer( $ENV{QUERY_STRING} );
    undef $cache;
    return;
}

sub fastcgi {
    require FCGI;
    require IO::Handle;
    my ( $in, $out, $errors ) = map { IO::Handle->new } 1 .. 3;
    my $request = FCGI::Request( $in, $out, $errors, \my %variables );
    print {$out} "Content-Type: text/plain\n\n", answer( $variables{QUERY_STRING} ) while $request->Accept >= 0;
    return;
}

# For mod_perl.
sub handler {
    my ($request) = @_;
    require Apache2::RequestRec;
    require Apache2::RequestIO;
    $request->content_type('text/plain');
    $request->print( answer( $request->args ) );
    return 0;
}

sub psgi {
    my ($environment) = @_;
    return [ 200, [ 'Content-Type' => 'text/plain' ], [ answer( $environment->{QUERY_STRING} ) ] ];
}

sub _new_cache {
    my $cqp = CWB::CQP->new("-r $ENV{SITE}/registry");
    $cqp->set_error_handler('ignore');
    $cqp->exec('set HardBoundary 1000000');
    go_by_processor_time($cqp) if $cqp->{pid};
    return CWB::Web::Cache->new( -cqp => $cqp, -cachedir => "$ENV{SITE}/cache" );
}

sub _answer {
    my ($request) = @_;
    if ( $request eq 'timeout' ) {
        eval { $cache->query( -corpus => 'DEMO', -query => $ENDLESS, -timeout => 0.2, -version => rand ) };
        return ( $@ =~ s/ at .*//sr ) . q{ } . _answer('last');
    }
    if ( $request eq 'endless' ) {
        symlink "$$ $cache->{cqp}{pid}", "$ENV{SITE}/run/processes";
        return $cache->query( -corpus => 'DEMO', -query => $ENDLESS );
    }
    my ( $word, $is_sorted ) = split /,/, $request;
    my $id = $cache->query( -corpus => 'DEMO', -query => qq{"$word"}, -sort => $is_sorted ? 'by word desc' : q{} );
    return join q{ }, $cache->last_query->{outcome}, $cache->{cqp}->exec("tabulate $id match word");
}

1;
