#!/usr/bin/env perl

# The HTTP rules, which are the same for CGI scripts and for Plack.

use strict;
use warnings;
use lib 't/lib';

use CGIScript;
use Files qw(new_dir);
use Test::More;

# Each front end makes a site from options and response headers. A site takes a request's variables,
# and returns the status, headers and body. The body has the number of the run, and what was posted.
my %FRONT_END = (
    CGI => sub {
        my ( $options, @headers ) = @_;
        my $script =
          CGIScript->new( 'print "' . join( q{}, map { "$_\\r\\n" } @headers ) . '", $HEAD, -s "$DIR/runs", <STDIN>; ',
            options => "-always => 1, $options" );
        return sub {
            my $page = $script->get(@_);
            return {
                %{ $page->{header} },
                status => ( $page->{header}{Status} // 200 ) =~ s/ .*//r,
                body   => $page->{body} . $page->{log}
            };
        };
    },
    Plack => sub {
        my ( $options, @headers ) = @_;
        my $runs = 0;
        my $app  = Plack::Middleware::CWB::PageCache->wrap(
            sub {
                $_[0]{'psgi.input'}->read( my $posted, 1e6 );
                return [
                    200,
                    [ 'Content-Type' => 'text/plain', map { split /: /, $_, 2 } @headers ],
                    [ ++$runs, $posted ]
                ];
            },
            cachedir => new_dir(),
            eval "($options)"    ## no critic (ProhibitStringyEval)
        );
        return sub {
            my %env  = ( HTTP_HOST => 'localhost', @_ );
            my $body = delete $env{body};
            my @post = defined $body ? ( REQUEST_METHOD => 'POST', CONTENT_LENGTH => length $body ) : ();
            open my $input, '<', \( $body // q{} ) or die $!;    ## no critic (RequireBriefOpen)
            my $response = $app->( { REQUEST_METHOD => 'GET', 'psgi.input' => $input, @post, %env } );
            return { @{ $response->[1] }, status => $response->[0], body => join q{}, @{ $response->[2] } };
        };
    },
);
delete $FRONT_END{Plack} if !eval { require Plack::Middleware; require Plack::Middleware::CWB::PageCache };

sub bodies {
    my ( $site, @requests ) = @_;
    return join q{ }, map { $site->( @{$_} )->{body} } @requests;
}

sub multipart {
    my ( $boundary, $value ) = @_;
    my $body = qq{--$boundary\r\nContent-Disposition: form-data; name="query"\r\n\r\n$value\r\n--$boundary--\r\n};
    return ( CONTENT_TYPE => "multipart/form-data; boundary=$boundary", body => $body );
}

sub test_visitors {
    my ($new) = @_;
    my @addresses =
      map { [ $_ => 'other' ] } qw(HTTP_HOST HTTP_X_FORWARDED_HOST HTTPS SERVER_PORT PATH_INFO QUERY_STRING);
    is bodies( $new->(q{}), ( [], @addresses ) x 2 ), '1 2 3 4 5 6 7 1 2 3 4 5 6 7', 'each address has its own page';

    my @languages = ( [ HTTP_ACCEPT_LANGUAGE => 'de' ], [ HTTP_ACCEPT_LANGUAGE => 'en' ], [] );
    is bodies( $new->( q{}, 'Vary: Accept-Language' ), @languages, reverse @languages ), '1 2 3 3 2 1',
      'and each variant';

    my @logins       = qw(HTTP_AUTHORIZATION REMOTE_USER REDIRECT_REMOTE_USER HTTP_X_REMOTE_USER);
    my @certificates = qw(SSL_CLIENT_S_DN SSL_CLIENT_CERT REDIRECT_SSL_CLIENT_VERIFY);
    is bodies( $new->(q{}), [ SSL_CLIENT_VERIFY => 'NONE', SSL_CLIENT_CERT => q{} ], [] ), '1 1',
      'a visitor who has shown no certificate is anonymous';
    for my $name ( 'HTTP_COOKIE', @logins, @certificates, 'HTTP_IF_MATCH' ) {
        is bodies( $new->(q{}), ( [ $name => 'a=b' ], [] ) x 2 ), '1 2 3 2', "$name neither stores nor gets a page";
    }

    my $site = $new->( '-ignore_cookies => [ "_ga*", "consent" ]', 'Vary: Cookie' );
    is bodies( $site, map { [ HTTP_COOKIE => $_ ] } '_ga=1', '_ga_X=2; consent=yes;', q{} ), '1 1 1',
      'named cookies are ignored';
    is bodies( $site, map { [ HTTP_COOKIE => $_ ] } '_ga=1; id=a', '_ga=1,id=a', 'consented=1', 'id=_ga', 'x_ga=1' ),
      '2 3 4 5 6', 'any other bypasses the cache';
    return;
}

sub test_conditions {
    my ($new) = @_;
    my $site = $new->( q{}, 'Last-Modified: Sun, 06 Nov 1994 08:49:37 GMT', 'Cache-Control: max-age=3600' );
    is bodies( $site, [ REQUEST_METHOD => 'HEAD' ], [], [] ), '1 2 2', 'HEAD stores nothing';
    my $head = $site->( REQUEST_METHOD => 'HEAD' );
    is_deeply [ @{$head}{qw(status X-Cache Content-Type body)} ], [ 200, 'hit', 'text/plain', q{} ],
      'and gets the headers of GET';

    my ( $before, $then ) = map { "Sun, 06 Nov 1994 08:49:$_ GMT" } 36, 37;
    my %condition = (
        'the ETag'                   => [ 304, HTTP_IF_NONE_MATCH     => qq{"a,b", W/$head->{ETag}} ],
        'another ETag'               => [ 200, HTTP_IF_NONE_MATCH     => '"a"' ],
        'the date'                   => [ 304, HTTP_IF_MODIFIED_SINCE => $then ],
        'an earlier date'            => [ 200, HTTP_IF_MODIFIED_SINCE => $before ],
        'no date'                    => [ 200, HTTP_IF_MODIFIED_SINCE => 'now' ],
        'the date, and another ETag' => [ 200, HTTP_IF_MODIFIED_SINCE => $then, HTTP_IF_NONE_MATCH => '"a"' ],
        'a server-side include'      => [ 200, HTTP_IF_MODIFIED_SINCE => $then, SERVER_PROTOCOL    => 'INCLUDED' ],
        'an error document'          => [ 200, HTTP_IF_MODIFIED_SINCE => $then, REDIRECT_STATUS    => 404 ],
        'a rewritten address'        => [ 304, HTTP_IF_MODIFIED_SINCE => $then, REDIRECT_STATUS    => 200 ],
    );
    for my $name ( sort keys %condition ) {
        my ( $status, @request ) = @{ $condition{$name} };
        is_deeply [ @{ $site->(@request) }{qw(status body Cache-Control)} ],
          [ $status, $status == 200 ? 2 : q{}, 'max-age=3600' ], "$name: $status";
    }
    return;
}

sub test_post {
    my ($new) = @_;
    is bodies( $new->(q{}), ( [ body => 'a' ] ) x 2 ), '1a 2a', 'POST is not cached by default';
    my $site = $new->('-post => 1');
    is bodies( $site, ( [ body => 'a' ], [ body => 'b' ], [], [ body => 'a', CONTENT_TYPE => 'a/b' ] ) x 2 ),
      '1a 2b 3 4a 1a 2b 3 4a', 'with -post, the body and its type tell pages apart';
    is $site->( body => 'a', HTTP_IF_NONE_MATCH => q{*} )->{status},  200,     'it never gets a 304';
    is bodies( $site, ( [ body => 'a', CONTENT_LENGTH => 2 ] ) x 2 ), '5a 6a', 'a body that is cut short is passed on';
    my ( $largest, $larger ) = map { 'x' x $_ } 65_536, 65_537;
    is bodies( $site, map { [ body => $_ ] } ( $largest, $larger ) x 2 ) =~ s/(x+)/'+' . length $1/ger,
      '7+65536 8+65537 7+65536 9+65537', 'and so is one of more than 64 KiB';

    my @forms = map { [ multipart( @{$_} ) ] } [ 'a' x 20, 'cat' ], [ '--b' x 10, 'cat' ], [ 'a' x 20, 'dog' ];
    is join( q{ }, map { $site->( @{$_} )->{body} =~ /\A(\d+)/ } @forms ), '10 10 11',
      "a form's boundary does not count";
    return;
}

for my $name ( sort keys %FRONT_END ) {
    subtest "$name: whose page it is"              => sub { test_visitors( $FRONT_END{$name} ) };
    subtest "$name: HEAD and conditional requests" => sub { test_conditions( $FRONT_END{$name} ) };
    subtest "$name: POST"                          => sub { test_post( $FRONT_END{$name} ) };
}

done_testing;
