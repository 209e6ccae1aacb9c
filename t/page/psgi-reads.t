#!/usr/bin/env perl

# The Plack middleware sees what an application reads of the request, and which application it is.

use strict;
use warnings;
use lib 't/lib';

use Files qw(new_dir output_of perl_command);
use Site  qw(spew);
use Test::More;
use Trouble ();
use Waiting qw(let_settle wait_until);

plan skip_all => 'needs Plack' if !eval { require Plack::Request };
require Plack::Middleware::CWB::PageCache;

sub cached {
    my ( $app, $dir ) = @_;
    return Plack::Middleware::CWB::PageCache->wrap( $app, cachedir => $dir // new_dir() );
}

sub page { my ($body) = @_; return [ 200, [], [ $body // q{} ] ] }

sub visit {
    my ( $app, %variable ) = @_;
    my $response = $app->( { REQUEST_METHOD => 'GET', %variable } );
    $response->( sub { $response = shift } ) if ref $response eq 'CODE';
    return ( { @{ $response->[1] } }->{'X-Cache'} // 'passed' ) . ":@{ $response->[2] }";
}

my %READER = (
    'an element'     => sub { page( $_[0]{HTTP_X_SKIN} ) },
    'a copy'         => sub { page( { %{ $_[0] } }->{HTTP_X_SKIN} ) },
    'Plack::Request' => sub { page( scalar Plack::Request->new(shift)->header('X-Skin') ) },
    'a callback'     => sub {
        my ($env) = @_;
        sub { $_[0]->( page( $env->{HTTP_X_SKIN} ) ) }
    },
    'a handle' => sub {
        my ( $env, $calls ) = @_;
        my $line = sub { $calls++ ? undef : $env->{HTTP_X_SKIN} // q{} };
        [ 200, [], Plack::Util::inline_object( getline => $line, close => sub { } ) ];
    },
);
for my $name ( sort keys %READER ) {
    my $app = cached( $READER{$name} );
    is join( q{ }, map { visit( $app, @{$_} ) } ( [], [ HTTP_X_SKIN => 'dark' ] ) x 2 ),
      'miss: miss:dark hit: hit:dark',
      $name;
}

subtest 'under CGI, %ENV has the request too' => sub {
    local $ENV{GATEWAY_INTERFACE} = 'CGI/1.1';
    my $app   = cached( sub { page( $ENV{HTTP_X_SKIN} ) } );
    my $visit = sub { local $ENV{HTTP_X_SKIN} = shift; visit( $app, HTTP_X_SKIN => $ENV{HTTP_X_SKIN} ) };
    is join( q{ }, map { $visit->($_) } qw(a b a b) ), 'miss:a miss:b hit:a hit:b', 'each visitor gets their own page';
    local $ENV{AFTERWARDS} = 'seen';
    is output_of( $^X, '-e', 'print $ENV{AFTERWARDS}' ), 'seen', 'and %ENV works as before';
};

subtest 'objects from other middleware' => sub {
    my $tokens = 0;
    my $app    = cached( sub { page( $_[0]{QUERY_STRING} && ( $_[0]{'psgix.session'}{token} //= ++$tokens ) ) } );
    my $twice  = sub {
        my ($query) = @_;
        join q{ }, map { visit( $app, QUERY_STRING => $query, 'psgix.session' => {} ) } 1, 2;
    };
    is $twice->('form'), 'miss:1 miss:2', 'a page that has used the session is not stored';
    is $twice->(q{}),    'miss: hit:',    'one that has not is';

    $app = cached( sub { page( ( $_[0]{'my.user'} // {} )->{name} ) } );
    is join( q{ }, map { visit( $app, $_ ? ( 'my.user' => { name => $_ } ) : () ) } q{}, qw(ann bob), q{} ),
      'miss: miss:ann miss:bob hit:', 'nor one that has used an object which only some visitors have';
};

subtest 'the environment is a plain hash afterwards' => sub {
    for my $end ( sub { page() }, sub { die "failed\n" } ) {
        my $env = { REQUEST_METHOD => 'GET', old => 1, kept => 2 };
        eval {
            cached( sub { delete $_[0]{old}; push @{ $_[0]{new} }, 3; $end->() } )->($env);
        };
        is_deeply [ tied %{$env}, $env ],
          [ undef, { REQUEST_METHOD => 'GET', kept => 2, new => [3], 'cwb.cache.tags' => [] } ],
          "with the application's changes";
    }
};

subtest 'a request that may change the page' => sub {
    my ( $app, $state );
    $app = cached(
        sub {
            return page($state) if $_[0]{REQUEST_METHOD} eq 'GET';
            sub { visit($app); $state = 'new'; $_[0]->( page() ) }
        }
    );
    visit( $app, REQUEST_METHOD => 'POST' );
    is visit($app), 'miss:new', 'outdates one that was stored meanwhile';
};

subtest 'applications with one cache directory' => sub {
    my $dir  = new_dir();
    my @apps = map { cached( $_, $dir ) } sub { page('a') }, sub { page('b') };
    is join( q{ }, map { visit($_) } @apps, @apps ), 'miss:a miss:b hit:a hit:b', 'in one process';

    spew( "$dir/app.pl", <<"PERL" );
use lib '$dir';
use Early;
use Plack::Middleware::CWB::PageCache;
my \$app      = sub { require Late; [ 200, [], [ early(), late(), \$ENV{SKIN} // '' ] ] };
my \$response = Plack::Middleware::CWB::PageCache->wrap( \$app, cachedir => '$dir' )->( { REQUEST_METHOD => 'GET' } );
my %header = \@{ \$response->[1] };
print "\$header{'X-Cache'}:", \@{ \$response->[2] };
PERL
    my $write = sub { spew( "$dir/\u$_[0].pm", "sub main::$_[0] { $_[1] } 1" ) };
    my $start = sub { output_of( perl_command(), "$dir/app.pl" ) };
    $write->( $_, 1 ) for qw(early late);
    ok wait_until( sub { $start->() eq 'hit:11' } ), 'a restart with the same code keeps the pages';
    {
        local $ENV{SKIN} = 'dark';
        is $start->(), 'miss:11dark', 'one with another environment does not';
    }
    $write->( late => 2 );
    is $start->(), 'miss:12', 'nor with a new module that is loaded on demand';
    $write->( early => 2 );
    is $start->(), 'miss:22', 'or at the start';
};

subtest 'a restart' => sub {
    my $dir = new_dir();
    mkdir "$dir/$_" for qw(1 2 templates);
    spew( "$dir/1/app.pl", <<"PERL" );
use FindBin;
use Plack::Middleware::CWB::PageCache;
my \$title = do '$dir/templates/title';
delete \$INC{'$dir/templates/title'};
my \$app = sub { [ 200, [], [ \$title, do "\$FindBin::RealBin/release" ] ] };
\$app = Plack::Middleware::CWB::PageCache->wrap( \$app, cachedir => '$dir', files => '$dir/templates' );
system "echo \@ARGV >$dir/templates/title" if \@ARGV;
print \@{ \$app->( { REQUEST_METHOD => 'GET' } )->[2] };
PERL
    link "$dir/1/app.pl", "$dir/2/app.pl" or die $!;
    spew( "$dir/$_/release", $_ ) for 1, 2;
    spew( "$dir/templates/title", 7 );
    symlink 1, "$dir/current" or die $!;
    let_settle($dir);
    my $start = sub { output_of( perl_command(), "$dir/current/app.pl", @_ ) };
    is $start->(8) . q{ } . $start->(), '71 81', 'drops a page that was built from an older state of a named file';
    unlink "$dir/current";
    symlink 2, "$dir/current" or die $!;
    is $start->(), '82', 'and one of another release with the same main file';
};

done_testing;
