#!/usr/bin/env perl

# The CGI page cache passes on what a script prints, and stores it only after a clean end.

use strict;
use warnings;
use lib 't/lib';

use CGIScript;
use Config;
use Site qw(slurp spew);
use Test::More;
use Waiting qw(wait_until);

my $HEAD = $CGIScript::HEAD;

sub script { my ( $code, @more ) = @_; return CGIScript->new( $code, options => '-always => 1', @more ) }

sub without_ours { my ($page) = @_; return $page->{output} =~ s/^(?:ETag|X-Cache|Age): .*\n//mgr }

subtest 'a miss and a hit have the bytes that the script gives without the cache' => sub {
    my %code = (
        'a layer set later' => 'print $HEAD; binmode STDOUT, ":encoding(UTF-16LE)"; print "\x{263a}\n"',
        'syswrite'          => '$| = 1; print $HEAD, "a"; syswrite STDOUT, "\0\xff"; printf "%03d", 7',
        'a format'          => qq{print \$HEAD; write;\nformat STDOUT =\n\@>>>\n42\n.\n},
        'exit in a sub'     => 'sub deep { print $HEAD, "deep"; exit } eval { deep() }; print "never"',
        'exit in BEGIN'     => 'BEGIN { print $HEAD, "early"; exit }',
        'a child program'   => '$| = 1; print $HEAD; system "echo", "child"; print "after"',
        'a fork'            => '$| = 1; print $HEAD; fork or do { print "fork"; exit }; print " ", wait > 0, wait',
        'END and DESTROY'   => 'print $HEAD; our $object = bless []; sub DESTROY { print "last" } END { print "end " }',
        'bare line ends'    => 'print "Content-Type: text/plain\nStatus: 200 OK\n\nbody\r\n\r\nmore"',
        'a closed STDOUT'   => 'print $HEAD, "all"; close STDOUT',
        'a megabyte'        => 'print $HEAD, map { "$_\n" } 1 .. 150_000',
        'an empty body'     => 'print $HEAD',
        'the globals'       => 'print $HEAD, "[$@][$?]", $_ // "undef", $SIG{CHLD} // "", $SIG{TERM} // ""',
    );
    for my $name ( sort keys %code ) {
        my $script = script( $code{$name} );
        my $plain  = script( $code{$name}, top => q{} )->get->{output};
        my ( $miss, $hit ) = map { $script->get } 1 .. 2;
        ok $plain =~ /\AContent-Type/ && $miss->{output} eq $plain && without_ours($hit) eq $plain, $name;
        is "$hit->{outcome} $miss->{status} $hit->{status} " . $script->runs . "$miss->{log}$hit->{log}", 'hit 0 0 1',
          'the hit compiles none of the script';
    }
    is script( 'print $HEAD', switches => [$_] )->outcomes(2), 'miss hit', "perl $_" for qw(-T -w -l -CS);
};

subtest 'a hit is counted without opening the catalogue' => sub {
    my $script = script('print $HEAD');
    my $cache  = $script->dir . '/cache';
    $script->get;
    my $catalogue = slurp("$cache/files/catalogue.sqlite");
    is $script->outcomes(3), 'hit hit hit', 'three hits';
    ok slurp("$cache/files/catalogue.sqlite") eq $catalogue, 'leave it as it is';
    like Files::output_of( qw(blib/bin/cwb-cache stats --json), $cache ), qr/"hits": ?3\b/,
      "and are in the statistics $_"
      for 'at once', 'only once';
};

subtest 'output arrives as it is printed' => sub {
    my $script  = script('$| = 1; print $HEAD, "first\n"; wait_for "go"; print "second\n"');
    my $request = $script->start;
    is join( q{}, map { scalar readline $request->{output} } 1 .. 3 ), "${HEAD}first\n", 'while the script still runs';
    $script->allow('go');
    is CGIScript::finish($request)->{output}, "second\n",        'and then the rest';
    is $script->get->{body},                  "first\nsecond\n", 'the page is whole';

    $script  = script('print $HEAD, "done"; close STDOUT; wait_for "go"');
    $request = $script->start;
    is do { local $/ = undef; readline $request->{output} }, "${HEAD}done", 'closing STDOUT ends the response';
    $script->allow('go');
    CGIScript::finish($request);
};

subtest 'a page is not stored after a bad end, and the server sees that end' => sub {
    my %case = (
        'die'               => [ '$! = 3; die "failed\n"',                                  3 << 8 ],
        'exit 1'            => [ 'exit 1',                                                  1 << 8 ],
        'a status from END' => [ 'END { $? = 4 }',                                          4 << 8 ],
        'one from DESTROY'  => [ 'our $object = bless []; sub DESTROY { POSIX::_exit(5) }', 5 << 8 ],
        'a signal'          => [ 'kill TERM => $$',                                         15 ],
        '_exit'             => [ 'POSIX::_exit(0)',                                         0 ],
        'exec'              => [ 'exec "true"',                                             0 ],
        '_exit after fork'  => [ 'fork or exit; wait; POSIX::_exit(0)',                     0 ],
        'a veto'            => [ 'CWB::Web::PageCache->depend_on( -ttl => 0 )',             0 ],
        'a failed call'     => [ 'eval { files()->get(undef) }',                            0 ],
        'a failed compute'  => [ 'eval { files()->compute( key => sub { die } ) }',         0 ],
        'a change'          => [ 'files()->set( visits => 1 )',                             0 ],
        'an invalidation'   => [ 'files()->invalidate( -tag => "other" )',                  0 ],
        'a late failure'    =>
          [ 'files(); our $o = bless []; sub DESTROY { CWB::Web::PageCache->depend_on( -ttl => 0 ) }', 0 ],
        $Config{useithreads} ? ( 'a thread' => [ 'require threads; threads->create( sub { } )->join', 0 ] ) : (),
    );
    for my $name ( sort keys %case ) {
        my ( $code, $status ) = @{ $case{$name} };
        my $script = script("use POSIX (); \$| = 1; print \$HEAD, 'page'; $code");
        is_deeply [ map { @{ $script->get }{qw(output status)} } 1 .. 2 ], [ ( "${HEAD}page", $status ) x 2 ], $name;
    }
};

subtest 'responses that are passed on and not stored' => sub {
    my %output = (
        (
            map { $_ => qq{"$_\\r\\n\$HEAD"} } 'Status: 404 Not Found', 'Location: /other', 'set-cookie: a=b',
            'Vary: *'
        ),
        ( map { $_ => qq{"$_\\r\\n\$HEAD"} } 'Cache-Control: private', 'Content-Length: 5', 'X-Sendfile: /a' ),
        'a status line'   => '"HTTP/1.1 200 OK\r\n$HEAD"',
        'no Content-Type' => '"X-Other: 1\n\nbody"',
        'half a head'     => '"Content-Type: text/plain\n"',
        'no head'         => '"x" x 100_000',
        'five megabytes'  => '$HEAD, map { "x" x 999, $_ % 10 } 1 .. 5000',
    );
    for my $name ( sort keys %output ) {
        my $script = script("print $output{$name}");
        my $plain  = script( "print $output{$name}", top => q{} )->get->{output};
        is scalar( grep { $script->get->{output} eq $plain } 1 .. 2 ) . $script->runs, '22', $name;
    }
};

subtest "the server's signals reach the script" => sub {
    my $script  = script('$| = 1; $SIG{TERM} = sub { print "stopped"; exit }; print $HEAD; note "pid"; wait_for "go"');
    my $request = $script->start;
    $script->noted('pid');
    kill TERM => $request->{pid};
    is_deeply [ @{ CGIScript::finish($request) }{qw(body status)} ], [ 'stopped', 0 ], 'its handler runs';

  SKIP: {
        skip 'only Linux passes SIGKILL on', 1 if $^O ne 'linux';
        unlink $script->dir . '/pid';
        $request = $script->start;
        my $pid = $script->noted('pid');
        kill KILL => $request->{pid};
        CGIScript::finish($request);
        my $state = sub {
            ( eval { slurp("/proc/$pid/stat") } // ') Z' ) =~ /[)] (\w)/ ? $1 : 'Z';
        };
        ok wait_until( sub { $state->() eq 'Z' } ), 'SIGKILL ends it too';
    }
    $script->allow('go');
    is $script->outcomes(2), 'miss hit', 'half a page is not stored';
};

subtest 'a job in the background outlives the request' => sub {
    my $script =
      script( 'fork or do { close STDOUT; wait_for "go"; files()->get("key"); note "done"; exit };' . 'print $HEAD' );
    is $script->outcomes(2), 'miss hit', 'the page does not wait for it';
    $script->allow('go');
    ok $script->noted('done'), 'and it can go on using the caches';
};

subtest 'a visitor who leaves' => sub {
    my $script  = script('$| = 1; print $HEAD; print "x" x 1000 while !-e "$DIR/go"');
    my $request = $script->start;
    readline $request->{output};
    close delete $request->{output};
    is CGIScript::finish($request)->{status}, 13, 'ends the script with SIGPIPE, as without the cache';
    $script->allow('go');
    is $script->outcomes(2), 'miss hit', 'and leaves no page';
};

subtest 'where the module does nothing' => sub {
    my $script = script('print $HEAD, getppid');
    for my $variable ( [ GATEWAY_INTERFACE => undef ], [ MOD_PERL => 2 ], [ SCRIPT_FILENAME => $^X ] ) {
        is_deeply [ map { $script->get( @{$variable} )->{output} } 1 .. 2 ], [ ( $HEAD . $$ ) x 2 ], $variable->[0];
    }
    $script =
      script( 'eval q{use CWB::Web::PageCache -cachedir => "$DIR/cache", -always => 1}; print $HEAD, $@', top => q{} );
    is $script->outcomes(2) . $script->get->{body}, 'miss miss', 'in a Perl that is running already';

    $script = script( 'print $HEAD; print `$^X $0 child` if !@ARGV; print "end"', top => q{} );
    my @everywhere = (
        PERL5LIB => join( q{:}, map { /\A-I(.*)/ } Files::perl_command() ),
        PERL5OPT => '-MCWB::Web::PageCache=-cachedir,' . $script->dir . '/cache,-always,1'
    );
    is_deeply [ map { @{ $script->get(@everywhere) }{qw(outcome body)} } 1 .. 2 ],
      [ map { ( $_, "${HEAD}endend" ) } qw(miss hit) ], "in the script's children, under PERL5OPT";
    $script->edit('use CWB::Web::PageCache -cachedir => "cache", -always => 1, -ignore_cookies => "a"; print $HEAD');
    is $script->outcomes( 2, @everywhere, HTTP_COOKIE => 'a=1' ), 'miss miss', 'on a second line, after a bypass';

    $script = script( 'print "body"',
        top => 'BEGIN { print "Content-Type: a/b\n\n" } use CWB::Web::PageCache -cachedir => "c"' );
    like $script->outcomes(1), qr/\AmissWarning: .* has to come before/, 'after the script has begun to print';
};

subtest 'trouble with the cache costs no page' => sub {
    my %trouble = (
        'a file in place of its directory' => sub { spew( $_[0], q{} ) },
        'a bad CONFIG' => sub { mkdir for $_[0], "$_[0]/files"; spew( "$_[0]/files/CONFIG", "nonsense\n" ) },
    );
    for my $name ( sort keys %trouble ) {
        my $script = script( 'print $HEAD, <STDIN>', options => '-always => 1, -post => 1' );
        $trouble{$name}->( $script->dir . '/cache' );
        my $page = $script->get( body => 'form' );
        is "$page->{output} $page->{status}", "${HEAD}form 0", $name;
        like $page->{log}, qr/\AWarning: .*not cached: .*cache.*\n\z/, 'one warning names it';
    }
    my $script = script('print $HEAD, "page"');
    $script->get;
    spew( $_, slurp($_) =~ s/page\z/rage/r ) for Files::names( $script->dir . '/cache', 'index' );
    is $script->outcomes(2) . $script->get->{body}, 'miss hitpage', 'a damaged page is built again';
};

subtest 'bad options croak with the cause' => sub {
    my %cause = (
        '-nope => 1'             => 'has no option -nope',
        '-ttl => "soon"'         => "-ttl must be a number of seconds, not 'soon'",
        '-post => "maybe"'       => '-post must be 1 or 0',
        '-ignore_cookies => "*"' => '-ignore_cookies must be names of cookies',
        '-cachesize => "big"'    => 'argument -cachesize',
        '-files => {}'           => '-files takes strings',
        '"-post"'                => 'must be pairs',
    );
    like script( q{}, options => $_ )->get( GATEWAY_INTERFACE => undef )->{log},
      qr/\Q$cause{$_}\E.* at \S+script.cgi line 1/, $_
      for sort keys %cause;
    like script( q{}, top => 'use CWB::Web::PageCache -ttl => 1' )->get->{log}, qr/-cachedir is required/,
      'no -cachedir';
    is script( 'print "ran"', top => 'use CWB::Web::PageCache -ttl => 1' )->get( GATEWAY_INTERFACE => undef )->{output},
      'ran', 'which a run from the shell, without PERL5OPT, does not need';
};

done_testing;
