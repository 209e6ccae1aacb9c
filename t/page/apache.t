#!/usr/bin/env perl

# The CGI page cache under a real Apache with mod_cgi, on loopback, as an unprivileged user.

use strict;
use warnings;
use lib 't/lib';

use OpenCopy;
use Server;
use Site qw(spew);
use Test::More;
use Trouble ();

plan skip_all => $_ for Server::apache_lacks('cgi');

umask 022;
my $site = Site->new( text => 'cat/NN dog/NN dog/NN' );
my ( $root, $copy ) = ( $site->root, OpenCopy::path() );
mkdir "$root/$_" or die $! for qw(cgi cgi/members cache);
chown $Server::USER, -1, "$root/cache";

# It has no line for the page cache.
my $SCRIPT = "#!$^X\n" . <<'PERL';
use CWB::CQP;
use CWB::Web::Cache;
my $cqp = CWB::CQP->new;
$cqp->set_error_handler( sub { print "Content-Type: text/plain\n\nerror: ", "@_" =~ /(nope)/ ? $1 : "@_"; exit } );
my $cache = CWB::Web::Cache->new( -cqp => $cqp, -cachedir => $ENV{CACHEDIR} );
read STDIN, my $word, $ENV{CONTENT_LENGTH} // 0;
$word ||= $ENV{QUERY_STRING};
my $id = $cache->query( -corpus => 'DEMO', -query => $word eq 'typo' ? '[nope="x"]' : qq{"$word"} );
print "Status: 302 Found\nLocation: /elsewhere\n" if $word eq 'away';
print "Vary: Accept-Language\n"                   if $word eq 'cat';
print "Content-Type: text/plain; charset=utf-8\n\n";
binmode STDOUT, ':utf8';
print join ' ', "\x{2192}", $cqp->exec("size $id"), grep { defined } @ENV{qw(HTTP_ACCEPT_LANGUAGE REMOTE_USER)};
PERL
spew( "$root/cgi/$_.cgi",   $SCRIPT ) for qw(search members/search);
spew( "$root/cgi/user.cgi", "#!/bin/sh\nprintf 'Content-Type: text/plain\\n\\n%s' \$(id -u)\n" );
chmod 0755, glob "$root/cgi/*.cgi $root/cgi/*/*.cgi";

# Both have the password "pw".
spew( "$root/users", map { "$_:{SHA}GpHWL3ymc5liWkNopqtdSjuqYHM=\n" } qw(ann bob) );

my @modules = qw(mpm_prefork cgi alias env auth_basic authn_core authn_file authz_user);
my $library = join q{:}, "$copy/blib/arch", Backend::backend() eq 'standin' ? "$copy/t/standin" : ();
my $server  = Server->apache( $root, \@modules, <<"CONF" );
ScriptAlias / $root/cgi/
SetEnv PERL5LIB $library
SetEnv CORPUS_REGISTRY $root/registry
SetEnv CACHEDIR $root/cache
SetEnv PERL5OPT -MCWB::Web::PageCache=-cachedir,$root/cache,-post,1,-ignore_cookies,_ga*
<Location /members>
    AuthType Basic
    AuthName members
    AuthUserFile $root/users
    Require valid-user
</Location>
CONF
local @SIG{qw(ALRM INT TERM)} = ( sub { die "stopped by SIG$_[0]\n" } ) x 3;

sub fetch {
    my ( $method, $path, %header ) = @_;
    my $content = delete $header{content};
    my $user    = delete $header{user};
    require MIME::Base64;
    $header{Authorization} = 'Basic ' . MIME::Base64::encode_base64( "$user:pw", q{} ) if $user;
    return $server->request( $method, $path, headers => \%header, content => $content );
}

sub summary {
    my @request  = @_;
    my $response = fetch(@request);
    return join q{ }, $response->{status}, $response->{headers}{'x-cache'} // 'miss',
      ( $response->{content} // q{} ) =~ /\A(?:\xe2\x86\x92 )?(.+)/s;
}

sub twice {
    my @request = @_;
    return join q{, }, map { summary(@request) } 1 .. 2;
}

is summary( GET => 'user.cgi' ), '200 miss ' . $Server::USER, 'scripts run without privileges';

my ( $miss, $hit ) = map { fetch( GET => 'search.cgi?dog' ) } 1 .. 2;
is_deeply [ map { ( $_->{content}, @{ $_->{headers} }{qw(content-type x-cache)} ) } $miss, $hit ],
  [ map { ( "\xe2\x86\x92 2", 'text/plain; charset=utf-8', $_ ) } undef, 'hit' ],
  'a miss, and then a hit with the same bytes';
is summary( HEAD => 'search.cgi?dog' ),                                          '200 hit', 'HEAD';
is summary( GET => 'search.cgi?dog', 'If-None-Match' => $hit->{headers}{etag} ), '304 hit', 'a conditional request';
is twice( POST => 'search.cgi', content => 'dog' ),  '200 miss 2, 200 hit 2',               'POST';
is twice( POST => 'search.cgi', content => 'none' ), '200 miss 0, 200 hit 0',               'with another body';

is twice( GET => 'search.cgi?typo' ), '200 miss error: nope, 200 miss error: nope', 'an error page is not stored';
is twice( GET => 'search.cgi?away' ), '302 miss 0, 302 miss 0',                     'nor a redirection';

is twice( GET => 'search.cgi?cat', 'Accept-Language' => $_ ), "200 miss 1 $_, 200 hit 1 $_", "Vary: $_" for qw(de en);
is summary( GET => 'search.cgi?dog', Cookie => '_ga_1=x' ),       '200 hit 2',  'a cookie that the site has named';
is summary( GET => 'search.cgi?dog', Cookie => '_ga_1=x; id=1' ), '200 miss 2', 'and another';
is twice( GET => 'members/search.cgi?dog', user => $_ ), "200 miss 2 $_, 200 miss 2 $_", "the login of $_"
  for qw(ann bob);
my $refusal = fetch( GET => 'members/search.cgi?dog' );
is "$refusal->{status} $refusal->{headers}{'www-authenticate'}", '401 Basic realm="members"', 'and none';

# HTTP::Tiny does not let its caller choose the host.
my $socket = $server->begin_request( 'search.cgi?dog', 'other.test' );
like do { local $/ = undef; <$socket> }, qr/\AHTTP\S+ 200 (?!.*X-Cache).*\r\n\r\n\xe2\x86\x92 2\z/s,
  'another Host is a miss';

$site->encode( text => 'dog/NN' );
is twice( GET => 'search.cgi?dog' ), '200 miss 1, 200 hit 1', 'the corpus is encoded again';
is $server->errors,                  q{},                     'nothing is logged';

done_testing;
