#!/usr/bin/env perl

# Both front ends hand the whole request to the HTTP rules, whose cases are in tests/page_cache.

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

sub test_variables {
    my ($new)  = @_;
    my $site   = $new->( '-ignore_cookies => [ "_ga*", "consent" ]', 'Vary: Accept-Language' );
    my @others = ( [ PATH_INFO => '/a' ], [ HTTP_ACCEPT_LANGUAGE => 'de' ], [ HTTP_COOKIE => 'id=a' ] );
    is bodies( $site, ( [], @others ) x 2 ),                   '1 2 3 4 1 2 3 5', 'an address, a variant and a cookie';
    is bodies( $site, [ HTTP_COOKIE => '_ga=1; consent=1' ] ), '1',               'cookies that are ignored';

    my $head = $site->( REQUEST_METHOD => 'HEAD' );
    is_deeply [ @{$head}{qw(status X-Cache Content-Type body)} ], [ 200, 'hit', 'text/plain', q{} ], 'HEAD';
    is_deeply [ @{ $site->( HTTP_IF_NONE_MATCH => $head->{ETag} ) }{qw(status body)} ], [ 304, q{} ], 'a condition';
    return;
}

sub test_post {
    my ($new) = @_;
    my $site = $new->('-post => 1');
    is bodies( $site, ( [ body => 'a' ], [ body => 'b' ] ) x 2 ),     '1a 2b 1a 2b', 'the application reads it too';
    is bodies( $site, ( [ body => 'a', CONTENT_LENGTH => 2 ] ) x 2 ), '3a 4a', 'one that is cut short is passed on';
    is bodies( $site, map { [ body => 'x' x $_ ] } ( 65_536, 65_537 ) x 2 ) =~ s/(x+)/'+' . length $1/ger,
      '5+65536 6+65537 5+65536 7+65537', 'and so is one of more than 64 KiB';
    return;
}

for my $name ( sort keys %FRONT_END ) {
    subtest "$name: variables" => sub { test_variables( $FRONT_END{$name} ) };
    subtest "$name: a body"    => sub { test_post( $FRONT_END{$name} ) };
}

done_testing;
