#!/usr/bin/env perl

# One scenario under each kind of real server, with the settings of cwb-cache init.

use strict;
use warnings;
use lib 't/lib';

use Config;
use File::Path qw(remove_tree);
use Test::More;

use Backend qw(backend);
use Command qw(cwb_cache json_of);
use OpenCopy;
use ProcessorTime qw(is_alive let_compute);
use Server;
use Site    qw(spew);
use Trouble ();
use Waiting qw(wait_until);

umask 022;
local @SIG{qw(ALRM INT TERM)} = ( sub { die "stopped by SIG$_[0]\n" } ) x 3;

my $HAS_PROCESS = backend() eq 'real' && -e '/proc/self/stat';

my $site = Site->new( text => 'cat/X dog/X ' . 'a/X ' x ( $HAS_PROCESS ? 100_000 : 1 ) . 'last/X' );
my ( $root, $copy ) = ( $site->root, OpenCopy::path() );
my @libraries = map { "$copy/$_" } 'blib/arch', 't/lib', backend() eq 'standin' ? 't/standin' : ();

mkdir "$root/cgi";
my $opening = "#!$^X\nuse lib qw(@libraries);\nBEGIN { \$ENV{SITE} = '$root' }\nuse SearchScript;\n";
spew( "$root/cgi/search",  $opening, "SearchScript::cgi();\n" );
spew( "$root/fcgi",        $opening, "SearchScript::fastcgi();\n" );
spew( "$root/search.psgi", $opening, "\\&SearchScript::psgi;\n" );
chmod 0755, "$root/cgi/search", "$root/fcgi";

my %APACHE = (
    cgi  => "ScriptAlias / $root/cgi/\n",
    cgid => "ScriptAlias / $root/cgi/\nScriptSock $root/run/socket\n",
    perl => join( q{}, map { "PerlSwitches -I$_\n" } Server::mod_perl_libraries() )
      . "PerlSetEnv SITE $root\nPerlRequire $root/search.psgi\nSetHandler modperl\nPerlResponseHandler SearchScript\n",
    fcgid => "Alias /search $root/fcgi\nSetHandler fcgid-script\nOptions +ExecCGI\nFcgidIOTimeout 900\n"
      . "FcgidIPCDir $root/run\nFcgidProcessTableFile $root/run/table\n",
);

sub apache {
    my ( $mpm, $module ) = @_;
    plan skip_all => $_ for Server::apache_lacks( "mpm_$mpm", $module );
    plan skip_all => 'needs FCGI (Debian: libfcgi-perl)' if $module eq 'fcgid' && !eval { require FCGI };
    plan skip_all => q{mod_perl runs the system's Perl}  if $module eq 'perl'  && $Config{perlpath} ne '/usr/bin/perl';
    return Server->apache( $root, [ "mpm_$mpm", 'alias', $module ], "Timeout 900\n$APACHE{$module}" );
}

sub starman {
    my $program = Server::program('starman');
    plan skip_all => 'needs Starman' if !$program || !eval { require Starman };
    plan skip_all => $_ for OpenCopy::perl_out_of_reach();
    local $ENV{PERL5LIB} = join q{:}, @libraries;    # The checkout may be closed to the server's user.
    return Server->start( $root,
        sub { ( $^X, $program, "--listen=127.0.0.1:$_[0]", '-E', 'deployment', 'search.psgi' ) } );
}

sub body_of {
    my ($socket) = @_;
    local $/ = undef;
    return ( readline($socket) // q{} ) =~ s/\A.*?\r\n\r\n//sr;
}

sub scenario {
    my ($server) = @_;
    remove_tree( $site->cachedir );
    is cwb_cache( 'init', $site->cachedir, '--owner', $Server::USER )->{status}, 0, 'init';
    my $get = sub { $server->request( GET => "search?$_[0]" )->{content} };
    is $get->('cat|dog'),        'miss cat dog',    'a miss';
    is $get->('cat|dog'),        'hit cat dog',     'a hit';
    is $get->('cat|dog,sorted'), 're-sort dog cat', 'a re-sort';

    # An interpreter of mod_perl serves now one thread and now another.
    my @answers;
    push @answers, map { body_of($_) } map { $server->begin_request('search?cat|dog') } 1, 2 for 1 .. 10;
    is_deeply \@answers, [ ('hit cat dog') x 20 ], 'requests two at a time';

  SKIP: {
        skip 'needs a real CQP process, and /proc', 7 if !$HAS_PROCESS;
        is $get->('timeout'), "Error: the query timed out after 0.2 s. $_ last", "a time-out, and then a $_"
          for qw(miss hit);
        unlike $server->errors, qr/CQP|Warning|Error| line /, 'nothing is logged';

        my $waiting = $server->begin_request('search?endless');
        wait_until( sub { -l "$root/run/processes" } );
        my ( $worker, $cqp ) = split q{ }, readlink "$root/run/processes";
        let_compute($cqp);
        is_deeply [ map { "$_->{state} $_->{process}" } @{ json_of( 'running', $site->cachedir )->{running} } ],
          ["evaluating $worker"], 'a query is running';
        kill KILL => $worker;
        ok wait_until( sub { !is_alive($cqp) } ), 'its CQP ends with its worker';
        body_of($waiting);
        is $get->('dog'),     'miss dog',    'and the site goes on';
        is $get->('cat|dog'), 'hit cat dog', 'with its entries';
    }
    return;
}

for my $mpm (qw(prefork event)) {
    for my $module (qw(cgi cgid perl)) {
        subtest "Apache's $mpm MPM with mod_$module" => sub { scenario( apache( $mpm, $module ) ) };
    }
}
subtest 'mod_fcgid' => sub { scenario( apache( 'event', 'fcgid' ) ) };
subtest 'Starman'   => sub { scenario( starman() ) };

done_testing;
