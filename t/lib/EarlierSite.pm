package EarlierSite;

# What a site has stored before an upgrade. `fill` runs under an earlier release, so this module
# may use only what the first release had.

use strict;
use warnings;

use CWB::Web::FileCache;
use Site qw(spew);

# Each is a command for CQP and a request.
our @SOUND = (
    [ 'DEMO', { -query => '"king"' } ],
    [ 'DEMO', { -query => '"the" []',   -sort => 'by word desc', -keyword => 'nearest [pos="NN"] within 3 words' } ],
    [ 'DEMO', { -query => '"of" [] []', -subquery => '[pos="NN"]' } ],
    [ 'DEMO',                         { -query => '<story_title="The  Garden"> []' } ],
    [ 'set MatchingStrategy longest', { -query => '[pos="NN"] "of"?' } ],
    [ 'DEMO',                         { -query => '"queen" []', -version => 1 } ],
);
our @WITH_DEFINITIONS = (
    [ 'define $who = "king"',          { -query => '$who []', -version => 1 } ],
    [ 'define $who = "king"',          { -query => '[word = $who]' } ],
    [ q{define macro who(0) '"king"'}, { -query => '/who[]' } ],
    [ 'define $who = "king"',          { -query => '"the" []', -subquery => '$who' } ],
);

our $NESTED = { list => [ 1, 2.5, undef ], text => "\x{263a}" };

sub files {
    my ($site) = @_;
    return CWB::Web::FileCache->new( -cachedir => $site->cachedir, -registry => $site->registry );
}

# The answers to two requests to a PSGI application behind the page cache. It numbers the pages that it makes.
sub two_pages {
    my ( $site, $text ) = @_;
    require Plack::Middleware;
    require Plack::Middleware::CWB::PageCache;
    my $made = 0;
    my $app  = Plack::Middleware::CWB::PageCache->wrap(
        sub { [ 200, [ 'Content-Type' => 'text/plain' ], [ $text, ++$made ] ] },
        cache => CWB::Web::FileCache->new( -cachedir => $site->root . '/pages' )
    );
    my %request = ( REQUEST_METHOD => 'GET', HTTP_HOST => 'localhost', REQUEST_URI => q{/} );
    return join q{ }, map { join q{}, @{ $app->( {%request} )->[2] } } 1, 2;
}

# Each query is asked twice. Prints the directory that the release was loaded from.
sub fill {
    my ($root) = @_;
    my $site   = bless { root => $root }, 'Site';
    for my $case ( @SOUND, @WITH_DEFINITIONS ) {
        my $cache = $site->cache;
        $cache->{cqp}->exec( $case->[0] );
        $cache->query( -corpus => 'DEMO', %{ $case->[1] } ) for 1, 2;
    }
    my $cache = $site->cache;
    $cache->{cqp}->exec('DEMO; Mine = "queen"');
    $cache->store( 'DEMO:Mine', 'queens' );

    my $files = files($site);
    $files->set( bytes => "\xff\0", -ttl => 86_400 );
    $files->set( [ nested => { a => 1 } ], $NESTED, -version => 'v1' );
    $files->set( tag         => 'value', -tags   => ['films'] );
    $files->set( file        => 'value', -files  => ["$root/template"] );
    $files->set( corpus      => 'value', -corpus => 'DEMO' );
    $files->set( invalidated => 'value', -tags   => ['books'] );
    $files->invalidate( -tag => 'books' );
    $files->compute( outer => sub { $files->get('tag') } );
    $files->memoize( double => sub { 2 * shift } )->(21) == 42 or die "memoize has failed\n";
    $files->file( plot => sub { spew( shift, 'content' ) } );
    $files->capture( output => sub { print $INC{'CWB/Web/Cache/Core.pm'} =~ s{/arch/CWB/Web/Cache/Core[.]pm\z}{}r } );
    return if !eval { require Plack };
    two_pages( $site, 'old' ) eq 'old1 old1' or die "the page was not stored\n";
    return;
}

1;
