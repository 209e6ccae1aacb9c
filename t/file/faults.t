#!/usr/bin/env perl

# Faults: the next call gets the right answer, and nothing stale comes back.

use strict;
use warnings;
use lib 't/lib';

use Child;
use File::Copy qw(copy);
use File::Path qw(remove_tree);
use File::Find qw(find);
use Files      qw(file_cache names new_dir outcome writing);
use POSIX      qw(mkfifo);
use Site       qw(slurp spew);
use Test::More;
use Trouble qw(error_from warnings_from);

sub replace {
    my ( $path, $plant ) = @_;
    remove_tree($path);
    $plant->($path) or die "can't replace $path: $!";
    return;
}

my %DAMAGE = (
    'missing'   => sub { unlink $_[0] },
    'empty'     => sub { truncate $_[0], 0 },
    'truncated' => sub { truncate $_[0], ( -s $_[0] ) - 1 },
    'garbled'   => sub { spew( $_[0], 'garbage' x 1000 ) },
    'a FIFO'    => sub {
        replace( $_[0], sub { mkfifo $_[0], oct 666 } );
    },
    'a symlink' => sub {
        my $target = new_dir() . '/target';
        rename $_[0], $target;
        symlink $target, $_[0];
    },
);

for my $damage ( sort keys %DAMAGE ) {
    for my $part (qw(index data)) {
        my $dir = new_dir();
        file_cache($dir)->file( key => writing('old') );
        $DAMAGE{$damage}->($_) for names( $dir, $part );
        my $cache = file_cache($dir);
        my @seen  = ( $cache->get('key'), $cache->open('key'), slurp( $cache->file( key => writing('new') ) ) );
        is_deeply [ @seen, $cache->get('key') ], [ undef, undef, 'new', 'new' ],
          "an entry whose $part file is $damage is a miss, and is stored again";
    }

    for my $file (qw(catalogue.sqlite stamps lock)) {
        my $dir   = new_dir();
        my $cache = file_cache($dir);
        $cache->set( $_, 'old', -tags => [$_] ) for qw(stale fresh);
        outcome( $cache, 'page', sub { $cache->get('stale') } );
        $cache->invalidate( -tag => 'stale' );
        undef $cache;
        unlink map { "$dir/files/$file-$_" } qw(wal shm);
        $DAMAGE{$damage}->("$dir/files/$file");

        $cache = file_cache($dir);
        my @seen = map { $cache->get($_) } qw(page stale);
        push @seen, map { outcome( $cache, 'new', -tags => ['stale'] ) } 1 .. 2;
        $cache->invalidate( -tag => 'fresh' );
        is_deeply [ @seen, $cache->get('fresh') ], [ undef, undef, 'miss', 'hit', undef ],
          "with $file $damage, nothing stale is revived and caching goes on";
    }
}

subtest 'a damaged value' => sub {
    my $dir   = new_dir();
    my $cache = file_cache($dir);
    $cache->set( key => { list => [ 1, 2 ] }, -tags => ['tag'] );
    my ($path) = names( $dir, 'index' );
    my $bytes  = slurp($path);
    my @served = grep { spew( $path, $bytes ^ ( "\0" x $_ . "\1" ) ); $cache->get('key') } 0 .. length($bytes) - 1;
    is "@served", q{}, 'is a miss, whichever byte has changed';
    spew( $path, $bytes );
    is_deeply $cache->get('key'), { list => [ 1, 2 ] }, 'unlike the whole one';

    $cache->set( other => 'value' );
    copy( $path, $_ ) for grep { $_ ne $path } names( $dir, 'index' );
    is $cache->get('other'), undef, "another key's file is a miss";
};

subtest 'a symlink planted in a world-writable directory is not written through' => sub {
    for my $name (qw(stamps lock catalogue.sqlite index data work entry)) {
        my ( $dir, $outside ) = ( new_dir(), new_dir() );
        file_cache($dir)->file( key => writing('old'), -tags => ['tag'] );
        chmod 0777, "$dir/files";
        spew( "$outside/victim", 'untouched' );
        for my $path ( $name eq 'entry' ? map { names( $dir, $_ ) } qw(index data) : "$dir/files/$name" ) {
            my $target = -d $path ? $outside : "$outside/victim";
            replace( $path, sub { symlink $target, $_[0] } );
        }
        my ( $cache, $content ) = file_cache($dir);
        warnings_from(
            sub {
                $cache->invalidate( -tag => 'tag' );
                $content = slurp( $cache->file( key => writing('new'), -tags => ['tag'] ) );
            }
        );
        is_deeply [ $content, map { slurp($_) } glob "'$outside'/*" ], [qw(new untouched)], "at $name";
    }
};

subtest 'kill -9 in the callback' => sub {
    my $dir = new_dir();
    Child->start(
        sub {
            file_cache($dir)->file( key => sub { spew( $_[0], 'half' ); kill KILL => $$ } );
        }
    )->status;
    ok scalar names( $dir, 'work' ), 'leaves its files';
    my $cache = file_cache( $dir, -locktimeout => 3600 );
    is $cache->get('key'),                               undef,   'but no entry';
    is slurp( $cache->file( key => writing('whole') ) ), 'whole', 'the next call does not wait';
    is_deeply [ names( $dir, 'work' ) ], [], 'and sweeps the leftovers';
};

subtest 'a directory that is removed' => sub {
    my $dir   = new_dir() . '/cache';
    my $cache = file_cache($dir);
    $cache->set( key => 'old', -tags => ['tag'] );
    remove_tree($dir);
    is_deeply [ map { outcome( $cache, 'key' ) } 1 .. 2 ], [qw(miss hit)], 'is made again';

    my $removing = sub { remove_tree($dir); $cache->invalidate( -tag => 'tag' ); 'value' };
    is $cache->compute( other => $removing, -tags => ['tag'] ), 'value', 'during a computation costs no result';
    is $cache->get('other'),                                    undef,   'and loses no invalidation';
};

subtest 'a read-only directory' => sub {
    my $dir = new_dir();
    file_cache($dir)->set( key => 'old', -tags => ['tag'] );
    find( sub { chmod -d $_ ? oct 555 : oct 444, $_ }, $dir );
    my %seen = Child->run(
        sub {
            local $ENV{TMPDIR} = '/tmp';
            local $> = $> || 65_534;
            my ( $cache, %result ) = file_cache($dir);
            return if !-r $dir;
            ( $result{warnings} ) = warnings_from(
                sub {
                    $result{values} = [
                        $cache->get('key'),
                        scalar $cache->compute( new => sub { 'computed' } ),
                        slurp( $cache->file( plot => writing('written') ) ),
                        $cache->set( other => 1 ),
                    ];
                }
            );
            return ( %result, error => error_from( sub { $cache->invalidate( -tag => 'tag' ) } ) );
        }
    );
    find( sub { chmod oct 700, $_ }, $dir );
    plan skip_all => 'only root can reach the temporary directory' if !%seen;
    is_deeply $seen{values}, [ 'old', 'computed', 'written', 0 ], 'gives hits, and results that are not stored';
    like $seen{warnings}, qr/is not cached: .*Permission denied/i, 'with a warning';
    like $seen{error},    qr/permission denied/i,                  'an invalidation that fails is an error';
};

done_testing;
