#!/usr/bin/env perl

# Whole pages: the Plack middleware.

use strict;
use warnings;
use lib 't/lib';

use Files qw(file_cache names new_dir);
use Test::More;
use Trouble qw(error_from);
use Waiting qw(wait_until);

plan skip_all => 'needs Plack' if !eval { require Plack::Builder };
require HTTP::Message::PSGI;
require HTTP::Request;
require Plack::Middleware::Lint;

my ( $dir, $cache, $app, $calls );

# Starts afresh with $inner behind the middleware.
sub serve {
    my ( $inner, @options ) = @_;
    ( $dir, $calls ) = ( new_dir(), 0 );
    $cache = file_cache($dir);
    my $builder = Plack::Builder->new;
    $builder->add_middleware('Lint');
    $builder->add_middleware( 'CWB::PageCache', cache => $cache, @options );
    return $app = $builder->wrap( sub { $calls++; $inner->(@_) } );
}

# The body tells which call of the application has made the page.
sub page {
    my @headers = @_;
    return [ 200, [ 'Content-Type' => 'text/plain', @headers ], [ 'call ', $calls ] ];
}

sub env_for {
    my ( $url, %env ) = @_;
    my $request = HTTP::Request->new( GET => $url =~ m{\A/} ? "http://localhost$url" : $url );
    return { %{ HTTP::Message::PSGI::req_to_psgi($request) }, %env };
}

sub get {
    my @request = @_;
    return HTTP::Message::PSGI::res_from_psgi( $app->( env_for(@request) ) );
}

sub outcome {
    my @request = @_;
    return get(@request)->header('X-Cache') // 'passed';
}

sub twice {
    my @request = @_;
    return join q{ }, map { outcome(@request) } 1 .. 2;
}

sub handle_on {
    my ($bytes) = @_;
    open my $handle, '<', \$bytes or die $!;
    return $handle;
}

subtest 'a hit repeats the response without the application' => sub {
    my $constant = [ 200, [ Link => 'a', Link => 'b' ], [ "\0\xff", q{}, 'end' ] ];
    serve sub { $constant };
    for my $expected (qw(miss hit)) {
        my $response = get('/');
        is_deeply [ $response->code, $response->content, $response->header('Link'), $response->header('X-Cache') ],
          [ 200, "\0\xffend", 'a', 'b', $expected ], $expected;
    }
    is $calls, 1, 'the application has run once';
    like get('/')->header('Age'), qr/\A\d+\z/, 'a hit tells its age';
    is_deeply $constant->[1], [ Link => 'a', Link => 'b' ], "the application's own arrays are unchanged";

    my @urls = qw(/a /a/ /a?x /a?y /a%3Fx /a/b /a%2Fb https://localhost/a http://localhost:81/a http://other.test/a);
    is_deeply [ map { twice($_) } @urls ], [ ('miss hit') x @urls ], 'scheme, host, path and query tell pages apart';
    like error_from(
        sub {
            serve sub { }, cache => undef;
        }
      ),
      qr/needs cache/, 'the cache option is required';
};

subtest 'a request that bypasses the cache' => sub {
    serve sub { page() };
    is_deeply [ map { get( '/', @{$_} )->content } ( [ HTTP_COOKIE => 'a=b' ], [] ) x 2 ],
      [ map { "call $_" } 1, 2, 3, 2 ], 'is neither stored nor answered from it';
};

subtest 'responses that are never cached' => sub {
    my %response = ( 'a status' => [ 404, [], ['text'] ], 'a header' => [ 200, [ 'set-cookie' => 'a=b' ], ['text'] ] );
    for my $name ( sort keys %response ) {
        serve sub { $response{$name} };
        my @sent = map { $app->( env_for('/') ) } 1 .. 2;
        is_deeply [ @sent, $calls, names( $dir, 'index' ) ], [ ( $response{$name} ) x 2, 2 ], $name;
    }
    serve sub { $_[0]{REMOTE_USER} = 'someone'; page() };
    is twice('/'), 'passed passed', 'one for a user whom the application has recognised';
    serve sub { $calls == 1 ? die "failed\n" : page() };
    is_deeply [ error_from( sub { get('/') } ), twice('/') ], [ "failed\n", 'miss hit' ], 'an exception';
};

subtest 'ttl' => sub {
    serve sub { page() }, ttl => 0.02;
    get('/');
    ok wait_until( sub { outcome('/') eq 'miss' } ), 'ends the life of a page';
};

my %STYLE = (
    'an immediate' => sub { $_[0] },
    'a delayed'    => sub {
        my ($inner) = @_;
        sub {
            my ($env) = @_;
            sub { $_[0]->( $inner->($env) ) }
        }
    },
);
for my $style ( sort keys %STYLE ) {
    subtest "Vary in $style response" => sub {
        serve $STYLE{$style}
          ->( sub { delete $_[0]{HTTP_X_SKIN}; page( Vary => 'accept-language', Vary => 'X-Skin' ) } );
        my @variants = (
            ( map { [ HTTP_ACCEPT_LANGUAGE => $_ ] } 'de', 'en', q{} ),
            [], [ HTTP_ACCEPT_LANGUAGE => 'de', HTTP_X_SKIN => 'dark' ],
        );
        is_deeply [ map { get( '/', @{$_} )->content } @variants, reverse @variants ],
          [ map { "call $_" } 1 .. 5, reverse 1 .. 5 ], 'each variant is built once, and served to its own';
        is outcome( '/', HTTP_USER_AGENT => 'other' ), 'hit', 'other headers do not count';
    };

    subtest "invalidation of $style response" => sub {
        my $inner = $STYLE{$style}->(
            sub {
                push @{ $_[0]{'cwb.cache.tags'} }, 'films';
                $cache->compute( caption => sub { 1 }, -tags => ['captions'] );
                $cache->invalidate( -tag => 'films' ) if $_[0]{QUERY_STRING} && $calls == 1;
                return page();
            }
        );
        serve sub {
            $cache->compute( menu => sub { 1 }, -tags => ['menus'] );
            $inner->(@_);
        };
        is twice('/?during'), 'miss miss', 'while the page is built is not lost';
        get('/');
        for my $tag (qw(films captions menus)) {
            $cache->invalidate( -tag => $tag );
            is twice('/'), 'miss hit', "by the tag $tag";
        }
        $cache->invalidate( -tag => 'books' );
        is outcome('/'), 'hit', 'but not by another';
    };
}

subtest 'a body from a handle' => sub {
    my $closed = 0;
    for my $case ( [ 200_000, 'miss hit' ], [ 5_000_000, 'passed passed' ] ) {
        my ( $size, $expected ) = @{$case};
        my $bytes = pack 'N*', 1 .. $size / 4;
        serve sub {
            my $handle = handle_on($bytes);
            [ 200, [], Plack::Util::inline_object( getline => sub { scalar <$handle> }, close => sub { $closed++ } ) ];
        };
        is twice('/'), $expected, "of $size bytes: $expected";
        ok get('/')->content eq $bytes, 'it arrives whole';
    }
    is $closed, 4, 'each handle is closed once';
    serve sub { [ 200, [], handle_on("one\ntwo") ] };
    is_deeply [ map { get('/')->content } 1 .. 2 ], [ ("one\ntwo") x 2 ], 'a plain Perl handle works too';
};

subtest 'responses that are passed on as they come' => sub {
    my @events;
    serve sub {
        sub {
            my $writer = $_[0]->( [ 200, [] ] );
            for my $chunk (qw(a b)) { push @events, "made $chunk"; $writer->write($chunk) }
            $writer->close;
        }
    };
    my $writer = Plack::Util::inline_object( write => sub { push @events, "sent @_" }, close => sub { } );
    $app->( env_for('/') )->( sub { $writer } ) for 1 .. 2;
    is_deeply \@events, [ ( 'made a', 'sent a', 'made b', 'sent b' ) x 2 ], 'a stream is neither held back nor cached';

    my ( $responder, @bodies );
    serve sub {
        sub { $responder = shift }
    };
    for ( 1 .. 2 ) {
        $app->( env_for('/') )->( sub { push @bodies, "@{ $_[0][2] }" } );
        $responder->( page() );
    }
    is_deeply \@bodies, [ 'call  1', 'call  2' ], 'a response from an event loop arrives';

    serve $STYLE{'a delayed'}->( sub { page( 'Set-Cookie' => 'a=b' ) } );
    is twice('/'), 'passed passed', 'a delayed response with a cookie is not cached';
};

done_testing;
