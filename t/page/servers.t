#!/usr/bin/env perl

# Each visitor gets their own page under Apache, nginx with fcgiwrap, lighttpd and Starman, on loopback.

use strict;
use warnings;
use lib 't/lib';

use IO::Socket::INET;
use PageServer;
use Site;
use Test::More;
use Trouble ();
use Waiting qw(wait_until);

umask 022;
my $site = Site->new( text => 'cat/NN dog/NN dog/NN' );
local @SIG{qw(ALRM INT TERM)} = ( sub { die "stopped by SIG$_[0]\n" } ) x 3;

my $CODE = <<'PERL';
my $page = $env->{QUERY_STRING};
my $cqp  = CWB::CQP->new;
$cqp->exec($_) for 'DEMO', 'A = "dog"';
my ($body) = $page =~ /^[A-Z]/ ? $env->{$page} // 'none' : $cqp->exec('size A');
$main::afterwards = sub { my $live = CWB::CQP->new; die "half a page\n" } if $page eq 'dies';
$main::afterwards = sub { select undef, undef, undef, 0.05 }              if $page eq 'length';
[ 200, [ $page eq 'length' ? ( 'Content-Length' => 1 ) : () ], [$body] ];
PERL

my $HAS_ADDRESSES = IO::Socket::INET->new( LocalAddr => '127.0.0.2', Listen => 1 ) && 1;

sub test_server {
    my ($name) = @_;
    plan skip_all => $_ for PageServer::lacks($name);
    my $server = PageServer->new( $name, $site, $CODE );
    my $visits = sub {
        my ( $page, @visitors ) = @_;
        return join ', ', map { $server->visit( "page.cgi?$page", @{$_} ) } @visitors;
    };
    my @addresses = map { [ from => "127.0.0.$_" ] } 1, $HAS_ADDRESSES ? 2 : ();
    my @headers   = map { [ $_   => 'other' ] } qw(User-Agent Referer Accept-Language X-Request-Id);
    my @others    = ( @addresses, @headers );
    is $visits->( 'plain', [], @others ), join( ', ', '200 miss 2', ('200 hit 2') x @others ),
      'a page that reads nothing personal is one for all';

    is $visits->( 'HTTP_X_FORWARDED_EMAIL', ( [], [ 'X-Forwarded-Email' => 'ann' ] ) x 2 ),
      '200 miss none, 200 miss ann, 200 hit none, 200 hit ann', 'one that reads a header varies with it';
    is $visits->( 'REMOTE_ADDR', (@addresses) x 2 ),
      join( ', ', ( map { "200 miss $_->[1]" } @addresses ), map { "200 hit $_->[1]" } @addresses ), 'or the address';
    like $visits->( 'REMOTE_PORT', [], [] ), qr/\A200 miss \d+, 200 miss \d+\z/,
      'one that reads the port is not stored';
    ok wait_until( sub { $visits->( 'length', [] ) eq '200 hit 2' } ), 'one with a Content-Length is';

    my $head = $server->fetch( 'page.cgi?plain', method => 'HEAD' )->{headers};
    is_deeply [ $head->{'x-cache'}, $head->{'content-length'} // 1 ], [ 'hit', 1 ], 'HEAD has no false length';
    is $visits->( 'plain', [ 'If-None-Match' => $head->{etag} ] ), '304 hit', 'a conditional request';
    is $visits->( 'plain', [ method => 'POST', 'Content-Length' => 0 ], [], [] ), '200 miss 2, 200 miss 2, 200 hit 2',
      'a POST outdates the page';
    is $server->errors =~ s/^.*(?:Starman|serialize|Binding|Setting [gu]id|Resolved).*\n//mgr, q{}, 'nothing is logged';

    my $broken = $name eq 'Starman' ? qr/\A500 miss/ : qr/\A200 miss 2\z/;
    like $visits->( 'dies', [] ), $broken, "a script dies with a live CQP, $_" for 'once', 'and again';
    return;
}

for my $name (@PageServer::NAMES) {
    subtest $name => sub { test_server($name) };
}

done_testing;
