#!/usr/bin/env perl

# The examples: the concordancer over HTTP and as a CGI script, and the search script.

use strict;
use warnings;
use lib 't/lib';

use Encode qw(decode);
use Files  qw(output_of perl_command);
use HTTP::Tiny;
use IO::Socket::INET;
use Site qw(slurp);
use Test::More;
use Waiting qw($PATIENCE wait_until);

my $MARKUP = '<b>&';
my $TEXT   = join "\n", "caf\x{e9}/NN \x{20ac}/SYM $MARKUP/XX end/NN",
  map { sprintf 'a%02d/DT w%02d/JJ/%s z%02d/NN', 40 - $_, $_, $_ % 4 ? 'often' : 'seldom', $_ * 7 % 40 } 1 .. 39;
my $site = Site->new( text => $TEXT );
my $http = HTTP::Tiny->new( proxy => undef, http_proxy => undef, timeout => $PATIENCE );

local $ENV{CORPUS_REGISTRY} = $site->registry;
delete local $ENV{CONCORDANCER_CORPUS};

subtest 'search.pl' => sub {
    my @search = ( perl_command(), 'examples/search.pl', $site->cachedir, 'DEMO', '[pos="JJ"]' );
    my ( $miss, $hit, $sorted ) = map { output_of( @search, @{$_} ) =~ s/ in [\d.]+ ms//r } [], [], ['by word desc'];
    like $miss, qr/\A39 matches as DEMO:PQ\S+-1\n.*<w01>/, 'prints the size, the id and the lines';
    is $hit, $miss, 'a second process gets the same result';
    like $sorted, qr/\A39 matches as DEMO:PQ\S+-2\n.*<w39>/, 'a third sorts it';
};

# Takes a page apart. The cells of a row are joined with a bar.
sub parsed {
    my ( $status, $bytes ) = @_;
    my $html = decode( 'UTF-8', $bytes, Encode::FB_CROAK );
    my %page =
      ( status => $status, html => $html, report => join q{ }, $html =~ m{<b class="\S+">(\S+)</b> [\d.]+ ms}g );
    for my $table (qw(lines frequencies)) {
        my ($rows) = $html =~ m{<table class="$table">(.*?)</table>}s;
        $page{$table} = [ map { s/ *<t[dh]> */|/gr } ( $rows // q{} ) =~ /^<tr><td> *(.*?) *$/mg ];
    }
    $page{matches} = join q{ }, map { ( split /[|]/ )[1] } @{ $page{lines} };
    $page{links}   = { reverse map { s/&amp;/&/gr } $html =~ m{<a href="[?](.*?)">(\w+)</a>}g };
    return \%page;
}

sub words {
    my @numbers = @_;
    return join q{ }, map { sprintf 'w%02d', $_ } @numbers;
}

# $fetch takes a query string, and returns a parsed page.
sub behaves {
    my ($fetch) = @_;
    my $search = sub {
        my ( $query, @more ) = @_;
        return $fetch->( $http->www_form_urlencode( [ query => $query, @more ] ) );
    };
    like $fetch->(q{})->{html}, qr/<form>/, 'the start page has the form';

    my ( $miss, $hit ) = map { $search->('[pos="JJ"]') } 1 .. 2;
    is_deeply [ @{$miss}{qw(status report matches)} ], [ 200, 'miss miss miss', words( 1 .. 15 ) ], 'a new search';
    is $miss->{lines}[2], 'w01 z07 a38 w02 z14 a37|w03|z21 a36 w04 z28 a35 w05', 'a line has its context';
    is_deeply $miss->{frequencies},          [ 'often|30',    'seldom|9' ],     'the lemmas are counted';
    is_deeply [ @{$hit}{qw(report lines)} ], [ 'hit hit hit', $miss->{lines} ], 'the same search hits in all parts';

    my $sorted = $search->( '[pos="JJ"]', order => 'left' );
    is_deeply [ @{$sorted}{qw(report matches)} ], [ 're-sorted miss hit', words( reverse 25 .. 39 ) ], 'sorting';
    my $next = $fetch->( $sorted->{links}{Next} );
    is_deeply [ @{$next}{qw(report matches)} ], [ 'hit miss hit', words( reverse 10 .. 24 ) ], 'paging keeps the order';
    my $beyond = $search->( '[pos="JJ"]', page => 99 );
    is_deeply [ $beyond->{matches}, keys %{ $beyond->{links} } ], [ words( 31 .. 39 ), 'Previous' ], 'the last page';
    is $search->( '[pos="JJ"]', page => '1; exit', order => '<i>' )->{matches}, words( 1 .. 15 ),
      'a bad page or order gives the default';
    like $search->('"nothing"')->{html}, qr/No matches/, 'an empty result says so';

    is $search->(qq{"caf\x{e9}"})->{matches}, "caf\x{e9}", 'a Latin-1 letter is found and shown';
    is $fetch->( $search->(qq{[word!="\x{20ac}"]})->{links}{Next} )->{report}, 'hit miss hit',
      'a link keeps a query with a wide character';
    is $fetch->('query=%22%ff%22')->{status}, 200, 'bytes that are not UTF-8 do no harm';

    my $markup = $search->(qq{"$MARKUP"});
    is_deeply [ $markup->{matches}, @{ $markup->{frequencies} } ], [ '&lt;b&gt;&amp;', '&lt;b&gt;&amp;|1' ],
      "the corpus's markup is escaped";
    like $markup->{html}, qr/value="&quot;&lt;b&gt;&amp;&quot;"/, "and so is the visitor's";

    for my $query ( '[nope="x"]', '"><script>', '"a"; exit', '"a\\"', '<script>' ) {
        my $error = $search->($query);
        is $error->{status}, 400, "$query is the visitor's mistake";
        ok $error->{html} =~ /class="error">\S/ && $error->{html} !~ /<script/, 'its message is shown as text';
    }
    is $search->('"end"')->{matches}, 'end', 'a search works after errors';

    $site->encode( text => 'new/JJ' );
    is_deeply [ @{ $search->('[pos="JJ"]') }{qw(report matches)} ], [ 'miss miss miss', 'new' ],
      'all is rebuilt after the corpus is encoded again';
    $site->encode( text => $TEXT );
    return;
}

sub as_cgi {
    my ( $query_string, @switches ) = @_;
    local @ENV{qw(GATEWAY_INTERFACE REQUEST_METHOD SCRIPT_NAME SERVER_NAME SERVER_PORT QUERY_STRING)} =
      ( 'CGI/1.1', 'GET', '/concordancer.cgi', 'localhost', 80, $query_string );
    return parsed( output_of( perl_command(), @switches, 'examples/concordancer/concordancer.cgi' ) =~
          /\AStatus: (\d+).*?\r\n\r\n(.*)/s );
}

my ( $server, $log ) = ( undef, $site->root . '/log' );

# Returns the address. Plack::Runner is all that plackup consists of, and this way it gets our Perl.
sub start_plackup {
    my $port = IO::Socket::INET->new( LocalAddr => '127.0.0.1', Listen => 1 )->sockport;
    $server = fork // die "can't fork: $!";
    if ( !$server ) {
        alarm $PATIENCE;
        open STDERR, '>', $log or die $!;
        exec perl_command(), '-MPlack::Runner', '-e', 'Plack::Runner->run(@ARGV)', '--', '--host', '127.0.0.1',
          '--port', $port, 'examples/concordancer/app.psgi';
    }
    wait_until( sub { -s $log } );
    die 'plackup did not start: ', slurp($log) if slurp($log) !~ /Accepting connections/;
    return "http://127.0.0.1:$port/";
}

END {
    local $? = 0;
    waitpid $server, 0 if $server && kill TERM => $server;
}

SKIP: {
    skip 'needs Plack', 2 if !eval { require Plack };
    subtest 'as a CGI script' => sub {
        local $ENV{CONCORDANCER_CACHE} = $site->root . '/cgi';
        behaves( \&as_cgi );
        my @pages =
          map { as_cgi( 'query=%22w01%22', "-MCWB::Web::PageCache=-cachedir,$ENV{CONCORDANCER_CACHE}" ) } 1 .. 2;
        is_deeply [ map { @{$_}{qw(report matches)} } @pages ], [ ( 'miss miss miss', 'w01' ) x 2 ],
          'the page cache repeats the first page';
    };
    subtest 'under plackup' => sub {
        local $ENV{CONCORDANCER_CACHE} = $site->root . '/plackup';
        my $url = start_plackup();
        behaves( sub { parsed( @{ $http->get("$url?$_[0]") }{qw(status content)} ) } );
        is $http->get("${url}favicon.ico")->{status}, 404, 'other paths are not found';
        is_deeply [ grep { !/Accepting connections|"GET / } split /\n/, slurp($log) ], [], 'nothing else is logged';
    };
}

done_testing;
