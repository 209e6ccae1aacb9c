#!/usr/bin/env perl

# With -datadir private, CQP sees only a small directory of the entries handed to the object.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Entries qw(data_directory entry_bytes is_uncached_result stored);
use Recorder;
use Site    qw(rows slurp spew);
use Waiting qw($PATIENCE);

alarm $PATIENCE;

my @PRIVATE = ( -datadir => 'private' );

sub numbered { my ($number) = @_; return ( -corpus => 'DEMO', -query => '"the"', -cut => $number ) }

sub visible {
    my ($cache) = @_;
    opendir my $directory, data_directory( $cache->{cqp} ) or return [];
    return [ sort grep { /:/ } readdir $directory ];
}

sub private_directories {
    my ($site) = @_;
    return scalar grep { /-dir\z/ } $site->files('work');
}

subtest 'CQP sees only what the object was handed' => sub {
    my $site  = Site->new;
    my @ids   = stored( $site->cache( -datadir => 'shared' ), map { "R$_" } 1 .. 20 );
    my $cqp   = Recorder->new( $site->cqp );
    my $cache = $site->cache( @PRIVATE, -cqp => $cqp );
    $cache->retrieve( $ids[0] );
    is_deeply visible($cache), [ $ids[0] ], 'after retrieve';
    $cache->retrieve_matching( 'DEMO:R2', 'about R2' );
    my @handed = ( @ids[ 0, 1 ], stored( $cache, 'Mine' ), $cache->query( numbered(1) ) );
    is_deeply visible($cache), [ sort @handed ],                    'after retrieve_matching, store and query';
    is_deeply [ grep { /\Q$cache->{data}\E/ } $cqp->commands ], [], 'CQP is never sent to data/';

    my $other = $site->cache(@PRIVATE);
    $other->retrieve( $ids[5] );
    is_deeply [ visible($other), visible($cache) ], [ [ $ids[5] ], [ sort @handed ] ], 'each object has its own';
};

subtest 'the entries are those of the shared mode' => sub {
    my $site = Site->new;
    my %entry;
    for my $mode (qw(shared private)) {
        my $dir = $site->root . "/$mode";
        my $id =
          $site->cache( -datadir => $mode, -cachedir => $dir )->query( numbered(50), -sort => 'by word on match[1]' );
        $entry{$mode} = [ $id, map { slurp("$dir/$_/$id") } qw(index data) ];
    }
    is_deeply $entry{private}, $entry{shared}, 'the same id, index file and data file';
    for my $modes ( [qw(shared private)], [qw(private shared)] ) {
        my ( $writer, $reader ) = @{$modes};
        my $cache = $site->cache( -datadir => $reader, -cachedir => $site->root . "/$writer" );
        is $cache->retrieve( $entry{$writer}[0] ), 50, "a $reader object loads what a $writer one stored";
    }
};

subtest 'a long-lived object' => sub {
    my $site  = Site->new;
    my $cache = $site->cache(@PRIVATE);
    my $cqp   = $cache->{cqp};
    my ( @ids, @lost );
    my $most = 0;
    for my $number ( 1 .. 60, 1 .. 60 ) {
        push @ids, [ $cache->query( numbered($number) ), $number ];
        shift @ids if @ids > 8;
        push @lost, grep { ( $cqp->exec("size $_->[0]") )[0] != $_->[1] } @ids;
        my $files = @{ visible($cache) };
        $most = $files if $files > $most;
    }
    is_deeply \@lost, [], 'can use its last 8 ids throughout 60 misses and 60 hits';
    is $most,                      8,  'in a directory of at most 8 files';
    is private_directories($site), 1,  'which is its only one';
    is scalar $cache->index_files, 60, 'while the cache keeps all entries';
    undef $cache;
    is_deeply [ $site->work_files ], [], 'the directory goes with the object';
};

subtest 'an id outlives its eviction' => sub {
    my $site  = Site->new;
    my $cache = $site->cache(@PRIVATE);
    my $id    = $cache->query( numbered(5) );
    stored( $site->cache( @PRIVATE, -cachesize => 0.05 ), ('Filler') x 120 );
    is_deeply [ $cache->index_files($id) ], [], 'the object does not hold up the eviction';
    $cache->query( numbered(6) );
    is rows( $cache->{cqp}, $id ), $site->truth( -query => '"the" cut 5' ), 'and the id still names its result';
};

subtest 'each call gives a pristine result' => sub {
    my $site  = Site->new;
    my $cache = $site->cache(@PRIVATE);
    my %nouns = ( -corpus => 'DEMO', -query => '[pos="NN"]' );
    my $id    = $cache->query(%nouns);
    my $bytes = entry_bytes( $site, data => $id );
    for my $change ( "reduce $id to 2", "sort $id by word", "discard $id" ) {
        $cache->{cqp}->exec($change);
        is_uncached_result $site, $cache, \%nouns, 'query after ' . ( $change =~ s/ .*//r );
        $cache->{cqp}->exec($change);
        $cache->retrieve($id);
        is rows( $cache->{cqp}, $id ), $site->truth(%nouns), 'retrieve after it';
    }
    ok entry_bytes( $site, data => $id ) eq $bytes, 'the data file is as it was';
};

subtest 'CONFIG sets the mode for unchanged scripts' => sub {
    my $site = Site->new;
    my $id   = $site->cache->query( numbered(1) );
    my @all  = ( $id, stored( $site->cache, 'Unasked' ) );
    spew( $site->cachedir . '/CONFIG', "datadir = private\n" );
    for my $case ( [ 'CONFIG alone', [$id] ], [ 'an argument wins', \@all, -datadir => 'shared' ] ) {
        my ( $name, $expected, @option ) = @{$case};
        my $cache = CWB::Web::Cache->new( -cqp => $site->cqp, -cachedir => $site->cachedir, @option );
        $cache->query( numbered(1) );
        is_deeply visible($cache), $expected, $name;
    }
};

subtest 'the directory of a dead process is swept' => sub {
    my $site  = Site->new;
    my $live  = $site->cache(@PRIVATE);
    my $id    = $live->query( numbered(1) );
    my %sweep = (
        'sweep_cache'            => sub { $live->sweep_cache('-force') },
        "an object's first miss" => sub { $site->cache(@PRIVATE)->query( numbered(2) ) },
    );
    for my $name ( sort keys %sweep ) {
        local $SIG{CHLD} = 'DEFAULT';
        my $child = fork // die "can't fork: $!";
        if ( !$child ) {

            # The double leaves no CQP process behind.
            my $doomed = $site->cache( @PRIVATE, -cqp => Recorder->new );
            eval { $doomed->store('DEMO:Doomed') };
            kill KILL => $$;
        }
        waitpid $child, 0;
        is private_directories($site), 2, 'a killed process leaves its directory';
        $sweep{$name}->();
        is private_directories($site), 1, "$name removes it";
        is_deeply visible($live), [$id], 'and not that of a live object';
    }
};

done_testing;
