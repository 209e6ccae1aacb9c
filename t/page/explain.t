#!/usr/bin/env perl

# Why a page was not cached, in the server's log and in the statistics.
# tests/page_cache has the reasons that the request or the response gives.

use strict;
use warnings;
use lib 't/lib';

use CGIScript;
use Files    qw(new_dir output_of);
use JSON::PP qw(decode_json);
use Server;
use Site qw(spew);
use Test::More;

my $site = Site->new( text => 'cat/NN' );

sub stats { my ( $dir, @format ) = @_; return output_of( qw(blib/bin/cwb-cache stats), @format, $dir ) }

# The counters that are not zero.
sub counts {
    my ($dir) = @_;
    my %page  = %{ decode_json( stats( $dir, '--json' ) )->{pages} };
    my %all   = ( map( { $_ => $page{$_} } qw(hits stored) ), %{ $page{bypassed} }, %{ $page{not_stored} } );
    return { map { $_ => $all{$_} } grep { $all{$_} } keys %all };
}

my %CASE = (
    cookie        => [ '1', HTTP_COOKIE => 'id=secret' ],
    setup         => [ '1', MOD_PERL    => 2 ],
    no_cache_used => ['1'],
    exit          => ['die "\n"'],
    interrupted   => ['kill KILL => $$'],
    failed_call   => [q{eval { queries()->query( -corpus => 'DEMO', -query => '"a"; "b"' ) }}],
    side_effect   => ['files()->set( a => 1 )'],
    changed       => ['CWB::Web::PageCache->depend_on( -ttl => 0 )'],
    child_process => [ 'system "true"', REMOTE_PORT => 'secret' ],
    unwatched     => [ 'untie %ENV',    REMOTE_PORT => 'secret' ],
    size          => ['print "x" x 5e6'],
);
for my $reason ( sort keys %CASE ) {
    my ( $code, @request ) = @{ $CASE{$reason} };
    my $script = CGIScript->new( "print \$HEAD; $code", options => '-explain => 1', site => $site );
    my @lines  = grep { /^page cache|secret/ } split /\n/, $script->get(@request)->{log};
    like join( "\n", @lines ), qr{\Apage cache: /script.cgi: .*\($reason\): (?!.*secret).*\z}, "$reason: one line";
    is_deeply counts( $script->dir . '/cache' ), { $reason => 1 }, 'and one count';
}

subtest 'the formats of stats' => sub {
    my $script = CGIScript->new('print $HEAD, files()->compute( a => sub { 1 } ); exit !!$ENV{QUERY_STRING}');
    my $cache  = $script->dir . '/cache';
    is $script->outcomes(3) . $script->outcomes( 1, QUERY_STRING => 1 ) . $script->outcomes( 2, REMOTE_USER => 'ann' ),
      'miss hit hitmissmiss miss', 'nothing is logged by default';
    is_deeply counts($cache), { hits => 2, stored => 1, login => 2, exit => 1 }, 'pages are counted apart from values';
    like stats($cache) =~ s/\s+/ /gr, qr/hits 2 stored 1 bypassed login 2 not stored exit 1 \z/, 'as text';

    my $metrics = stats( $cache, '--prometheus' );
    is_deeply [ $metrics =~ /^cwb_cache_(page\w+)[{]dir="[^"]*"(.*)[}] ([1-9])$/mg ],
      [
        page_hits_total => q{},
        2,
        pages_stored_total => q{},
        1,
        page_bypasses_total => ',reason="login"',
        2,
        pages_not_stored_total => ',reason="exit"',
        1,
      ],
      'as metrics';
    my $promtool = Server::program('promtool') or return note 'promtool is not there to check them';
    spew( "$cache/metrics", $metrics );
    is system("'$promtool' check metrics <'$cache/metrics'"), 0, 'which promtool accepts';
};

subtest 'Plack' => sub {
    plan skip_all => 'needs Plack' if !eval { require Plack::Middleware; require Plack::Middleware::CWB::PageCache };
    my %app = (
        exit      => sub { die "failed\n" },
        session   => sub { $_[0]{REMOTE_USER} = 'secret'; [ 200, [], [] ] },
        status    => sub { [ 404, [], [] ] },
        malformed => sub { [ 200, [], ["\x{263a}"] ] },
        stream    => sub {
            sub { $_[0]->( [ 200, [] ] ) }
        },
    );
    for my $reason ( sort keys %app ) {
        my $dir = new_dir();
        my $app = Plack::Middleware::CWB::PageCache->wrap( $app{$reason}, cachedir => $dir, explain => 1 );
        open my $errors, '>', \my $log or die $!;    ## no critic (RequireBriefOpen)
        for my $cookie ( q{}, 'id=secret' ) {
            my $response =
              eval { $app->( { REQUEST_METHOD => 'GET', HTTP_COOKIE => $cookie, 'psgi.errors' => $errors } ) };
            $response->( sub { } ) if ref $response eq 'CODE';
        }
        like $log, qr/\Apage cache: .*\($reason\).*\npage cache: .*\(cookie\).*\n\z/, "$reason, in psgi.errors";
        undef $app;
        is_deeply counts($dir), { $reason => 1, cookie => 1 }, 'and in the statistics';
    }
};

done_testing;
