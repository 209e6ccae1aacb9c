#!/usr/bin/env perl

# What the configuration of Apache or Starman can do to tell visitors, sites and versions apart.

use strict;
use warnings;
use lib 't/lib';

use IO::Socket::INET;
use IO::Socket::UNIX;
use PageServer;
use Site;
use Test::More;
use Trouble ();

umask 022;
my $site = Site->new( text => 'cat/NN' );
local @SIG{qw(ALRM INT TERM)} = ( sub { die "stopped by SIG$_[0]\n" } ) x 3;

sub visits {
    my ( $server, @requests ) = @_;
    return join ', ', map { $server->visit( @{$_} ) } @requests;
}

# For what HTTP::Tiny can't do.
sub visit_on {
    my ( $socket, $host ) = @_;
    print {$socket} "GET /page.cgi HTTP/1.0\r\nHost: $host\r\n\r\n";
    my ( $head, $body ) = split /\r\n\r\n/, do { local $/ = undef; <$socket> };
    return ( $head =~ /^X-Cache: hit/m ? 'hit' : 'miss' ) . " $body";
}

subtest 'Apache' => sub {
    my @modules = qw(setenvif filter deflate session session_cookie);
    plan skip_all => $_ for PageServer::lacks( 'mod_cgi', @modules );
    my @ports = map { $_->sockport } map { IO::Socket::INET->new( LocalAddr => '127.0.0.1', Listen => 1 ) } 1, 2;
    my $hosts = join q{}, map { "Listen 127.0.0.1:$_\n<VirtualHost *:$_>\nSetEnv CORPUS $_\n</VirtualHost>\n" } @ports;
    my $code  = <<'PERL';
my %page = (
    ''    => sub { [ 200, [], [ $env->{REDIRECT_STATUS} // $env->{CORPUS} // 'SMALL' ] ] },
    large => sub { [ 200, [], [ 'x' x 1000 ] ] },
    login => sub { [ 200, [ 'X-Replace-Session' => "id=$$" ], ['welcome'] ] },
    who   => sub { [ 200, [], [ $env->{HTTP_SESSION} =~ /id=(\d+)/ ] ] },
);
$page{ $env->{QUERY_STRING} }->();
PERL
    my $server = PageServer->new( mod_cgi => $site, $code, modules => \@modules, config => $hosts . <<'CONF' );
SetEnvIf X-Campus yes CORPUS=BIG
AddOutputFilterByType DEFLATE text/plain
ErrorDocument 403 /page.cgi
ErrorDocument 404 /page.cgi
<If "%{HTTP:X-Banned} == 'yes' && -z reqenv('REDIRECT_STATUS')">
    Require all denied
</If>
<Location /page.cgi/members>
    Session On
    SessionEnv On
    SessionCookieName session path=/
    SessionCookieRemove On
    SessionHeader X-Replace-Session
</Location>
CONF
    is visits( $server, ( [ 'page.cgi', 'X-Campus' => 'yes' ], ['page.cgi'] ) x 2 ),
      '200 miss BIG, 200 miss SMALL, 200 hit BIG, 200 hit SMALL', 'SetEnvIf';
    is join( ', ', map { visit_on( IO::Socket::INET->new("127.0.0.1:$_"), "localhost:$ports[0]" ) } (@ports) x 2 ),
      "miss $ports[0], miss $ports[1], hit $ports[0], hit $ports[1]", 'two virtual hosts that are sent one Host';
    is visits( $server, ( ['gone'], [ 'gone', 'X-Banned' => 'yes' ] ) x 2 ) =~ s/\b\d+ (?=miss|hit)//gr,
      'miss 404, miss 403, hit 404, hit 403', 'one ErrorDocument for two errors';

    my @cookies = map { $server->fetch('page.cgi/members?login')->{headers}{'set-cookie'} } 1, 2;
    my @ids     = map { ( ref ? $_->[0] : $_ ) =~ /session=id=(\d+)/ } @cookies;
    isnt $ids[0], $ids[1], 'mod_session gives two visitors two sessions';
    is visits( $server, map { [ 'page.cgi/members?who', Cookie => "session=id=$_" ] } @ids ),
      "200 miss $ids[0], 200 miss $ids[1]", 'and each their own page';

    my @gzip = ( 'page.cgi?large', 'Accept-Encoding' => 'gzip' );
    my ( undef, $tag ) = map { $server->fetch(@gzip)->{headers}{etag} } 1, 2;
    like $tag, qr/-gzip"\z/, 'mod_deflate changes the ETag';
    is $server->fetch( @gzip, 'If-None-Match' => $tag )->{status}, 304, 'which is still recognised';
};

subtest 'Starman' => sub {
    plan skip_all => $_ for PageServer::lacks('Starman');
    my $one   = PageServer->new( Starman => $site, '[ 200, [], ["one"] ]',   switches => ['--preload-app'] );
    my $other = PageServer->new( Starman => $site, '[ 200, [], ["other"] ]', cache    => $one->cache );
    my $visit = sub { visit_on( IO::Socket::UNIX->new( $_[0]->root . '/run/socket' ), 'localhost' ) };
    is join( ', ', map { $visit->($_) } ( $one, $other ) x 2 ), 'miss one, miss other, hit one, hit other',
      'two applications on Unix sockets, with one cache';
    $one->restart('[ 200, [], ["new"] ]');
    is $visit->($one), 'miss new', 'a restart with new code';
};

subtest "Plack's Session" => sub {
    plan skip_all => $_ for PageServer::lacks('Starman');
    plan skip_all => 'needs Plack::Middleware::Session' if !eval { require Plack::Middleware::Session };
    my $code =
      '[ 200, [], [ $env->{QUERY_STRING} && ( $env->{"psgix.session"}{token} //= $$ . q{-} . ++our $tokens ) ] ]';
    my $server = PageServer->new( Starman => $site, $code, middleware => 'enable "Session"' );
    isnt $server->fetch('?form')->{content}, $server->fetch('?form')->{content}, 'two visitors get two form tokens';
    is visits( $server, ( [q{}] ) x 2 ),     '200 miss , 200 hit ',              'a page without one is stored';
};

done_testing;
