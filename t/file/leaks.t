#!/usr/bin/env perl

# A long-lived process does not grow by using the file cache.

use strict;
use warnings;
use lib 't/lib';

use Test::More;

use Boundary qw($PADDING leaks_nothing);
use Files    qw(file_cache new_dir);
use Site     qw(spew);

my $dir = new_dir();

sub file_calls {
    my $files = file_cache( $dir, -cachesize => 0.2, -policy => 'lru' );
    my $value = sub { [ $PADDING, { at => 1 } ] };
    return (
        [ 1,  q{}, sub { $files->set( page => $PADDING, -tags => ['pages'] ) } ],
        [ 25, q{}, sub { $files->get('page') // die "no entry\n" } ],
        [ 25, q{}, sub { readline $files->open('page')->fh } ],
        [ 20, q{}, sub { $files->get("$PADDING@_") } ],
        [ 10, q{}, sub { $files->compute( same                        => $value ) } ],
        [ 1,  q{}, sub { $files->compute( "$PADDING@_", $value, -tags => ["tag@_"] ) } ],
        [
            1, q{},
            sub {
                $files->file( "$PADDING@_", sub { spew( shift, $PADDING ) } );
            }
        ],
        [ 1, q{}, sub { $files->invalidate( -tag => 'pages' ) } ],
        [
            1, 'no way',
            sub {
                $files->compute( "$PADDING@_", sub { die "no way\n" } );
            }
        ],
        [
            1,
            'Error: ',
            sub {
                $files->file( "$PADDING@_", sub { } );
            }
        ],
        [ 14, 'Error: ', sub { $files->get( page => -ttl => "$PADDING@_" ) } ],
    );
}

leaks_nothing( \&file_calls );

done_testing;
