#!/usr/bin/env perl

# Files that the code writes, and the cache publishes.

use strict;
use warnings;
use lib 't/lib';

use Child;
use Files qw(file_cache names new_dir writing);
use Site  qw(slurp spew);
use Test::More;
use Trouble qw(error_from);

subtest 'a file is written once' => sub {
    my $dir  = new_dir();
    my $path = file_cache($dir)->file( plot => writing("\x89PNG\0"), -tags => ['plots'] );
    is slurp($path), "\x89PNG\0", 'the path has what the code wrote';

    my $cache = file_cache($dir);
    is $cache->file( plot => sub { fail 'called on a hit' } ), $path,       'a hit gives the same path';
    is $cache->get('plot'),                                    "\x89PNG\0", 'get gives the content';
    $cache->invalidate( -tag => 'plots' );
    is slurp( $cache->file( plot  => writing('new') ) ), 'new', 'a stale file is written again';
    is slurp( $cache->file( empty => writing(q{}) ) ),   q{},   'a file may be empty';

    my $renaming = sub { spew( "$_[0].tmp", 'moved' ); rename "$_[0].tmp", $_[0] };
    is slurp( $cache->file( moved => $renaming ) ), 'moved', 'the code may rename a file into place';
    $cache->remove($_) for qw(plot empty moved);
    is_deeply [ map { names( $dir, $_ ) } qw(index data work) ], [], 'remove leaves nothing';
};

subtest 'publishing is atomic' => sub {
    my $dir   = new_dir();
    my $cache = file_cache($dir);
    my $path  = $cache->file( plot => writing('old') );
    my $child = Child->start(
        sub {
            my ($parent) = @_;
            my $slowly = sub { spew( $_[0], 'ha' ); $parent->tell('half'); $parent->hear; spew( $_[0], 'whole' ) };
            return file_cache($dir)->file( plot => $slowly, -refresh => 1 );
        }
    );
    $child->hear;
    is slurp( $cache->file( plot => writing('mine') ) ), 'old', 'a half-written file is not seen';
    open my $reader, '<', $path or die $!;
    $child->tell('go on');
    is slurp( $child->result ), 'whole', 'the whole one is';
    is scalar <$reader>,        'old',   'a reader of the old one is not disturbed';
    close $reader;
};

subtest 'code that fails' => sub {
    my $dir   = new_dir();
    my $cache = file_cache($dir);
    spew( "$dir/secret", 'secret' );
    my @failures = (
        [ 'dies',            qr/\Afailed\n\z/,    sub { spew( $_[0], 'half' ); die "failed\n" } ],
        [ 'writes nothing',  qr/no regular file/, sub { } ],
        [ 'makes a symlink', qr/no regular file/, sub { symlink "$dir/secret", $_[0] } ],
    );
    for my $failure (@failures) {
        my ( $what, $message, $code ) = @{$failure};
        like error_from( sub { $cache->file( plot => $code ) } ), $message, "code that $what is an error";
        is_deeply [ map { names( $dir, $_ ) } qw(index data work) ], [], 'and leaves nothing';
    }
};

subtest 'a path stays usable' => sub {
    my $dir   = new_dir();
    my $cache = file_cache( $dir, -cachesize => 0.1 );
    my $path  = $cache->file( plot => writing( 'p' x 30_000 ) );
    Child->run( sub { file_cache( $dir, -cachesize => 0.1 )->file( $_, writing( 'x' x 30_000 ) ) for 1 .. 20 } );
    is -s $path, 30_000, 'while another process fills the cache';

    $path = $cache->file( huge => writing( 'h' x 200_000 ) );
    is -s $path,            200_000, 'if the file is larger than the cache';
    is $cache->get('huge'), undef,   'which does not keep it';
    undef $cache;
    ok !-e $path, 'and removes it with the object';
};

SKIP: {
    skip 'needs /proc to see the peak memory', 2 if !-r '/proc/self/status';
    my ( $dir, $size ) = ( new_dir(), 2**29 );
    my $peak = sub { ( slurp('/proc/self/status') =~ /^VmHWM:\s*(\d+)/m )[0] };
    my ( $growth, @sizes ) = Child->run(
        sub {
            my ( $before, $cache ) = ( $peak->(), file_cache( $dir, -cachesize => 1024 ) );
            my @paths = map {
                $cache->file( film => sub { spew( $_[0], q{} ); truncate $_[0], $size } )
            } 1 .. 2;
            my $entry = $cache->open('film');
            read $entry->fh, my $start, 10;
            return ( $peak->() - $before, ( map { -s } @paths ), $entry->stat->[7] );
        }
    );
    is_deeply \@sizes, [ ($size) x 3 ], 'a file of 512 MB is stored, hit and opened';
    cmp_ok $growth, '<', 50_000, 'without being read into memory';
}

done_testing;
