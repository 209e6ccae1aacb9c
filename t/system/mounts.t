#!/usr/bin/env perl

# A corpus in an image, and a cache on a file system that hosts may share.

use strict;
use warnings;
use lib 't/lib';

use File::Path qw(remove_tree);
use Test::More;

use Mounts;

BEGIN {
    my $obstacle = Mounts::isolate();
    plan skip_all => $obstacle if $obstacle;
}

use Command    qw(json_of);
use Containers qw(%TEXT in_container nouns);
use Files      qw(file_cache);
use Site;
use Trouble qw(lose_catalogue);
use Visitor qw(visitor);
use Waiting qw(let_settle);

sub succeeds {
    my (@command) = @_;
    local $SIG{CHLD} = 'DEFAULT';
    return system( 'sh', '-c', '"$@" >/dev/null 2>&1', 'sh', @command ) == 0;
}

for my $type (qw(squashfs fuse.squashfuse)) {
    subtest "two images that look the same, as $type" => sub {
        my $site = Site->new;
        local $ENV{SOURCE_DATE_EPOCH} = 1_700_000_000;
        for my $version (qw(old new)) {
            $site->encode( text => $TEXT{$version} );
            succeeds( 'mksquashfs', $site->home, $site->root . "/$version.image" )
              or plan skip_all => 'needs mksquashfs';
        }
        my $mount = sub { Mounts::mount( qw(-o ro -t), $type, $site->root . "/$_[0].image", $site->home ) };
        my $swap  = sub { Mounts::unmount( $site->home ); $mount->(shift) };
        my $looks = sub {
            [ map { ( stat $_ )[ 1, 7, 9, 10 ] } glob q{'} . $site->home . q{'/*} ]
        };
        my $files = file_cache( $site->cachedir, -registry => $site->registry );
        eval { $mount->('old'); 1 } or plan skip_all => "can't mount $type";

        my ( $running, $idle, $before ) = ( visitor($site), visitor($site), $looks->() );
        $site->truth( -query => '[pos="NN"]', -cqp => $idle->cqp );
        is_deeply [ map { nouns($_) } $running, visitor($site) ], [ 'miss old', 'hit old' ], 'the first is cached';
        $files->set( table => 'value', -corpus => 'DEMO' );
        is $files->get('table'), 'value', 'for a value too';

        # The second image is later than the start of each CQP.
        let_settle( $site->cachedir );
        $swap->('new');
        is_deeply $looks->(), $before, 'inodes, sizes and times stay';
        is_deeply [ map { nouns($_) } $idle, $running, visitor($site) ], [ 'miss new', 'hit new', 'hit new' ],
          'the second has its own results, also for a CQP that has the first open';
        is $files->get('table'), undef, 'and values';
        $swap->('old');
        is nouns( visitor($site) ), 'hit old', 'the first keeps its entries';
        Mounts::unmount( $site->home );
    };
}

subtest 'a cache on a FUSE mount, whose files lose their exact times' => sub {
    my ( $old, $new )    = map { Site->new( text => $TEXT{$_} ) } qw(old new);
    my ( $dir, $server ) = ( $old->cachedir, $old->root . '/server' );
    mkdir $_ for $dir, $server;
    eval { Mounts::mount( '-t', 'fuse.bindfs', $server, $dir ); 1 } or plan skip_all => 'needs bindfs';
    my @answers;
    for my $site ( ( $old, $new ) x 3 ) {
        push @answers, in_container( $site, $dir, \&nouns ) =~ s/\w+ //r;
        utime time + 1, time + 1, glob "'$dir'/data/*";
        lose_catalogue($dir);
        remove_tree("$dir/corpora");
    }
    is "@answers", 'old new old new old new', 'gives each version its own result while the catalogue comes and goes';
    my $report = json_of( 'check', $dir );
    is_deeply [ $report->{status}, map { $_->{name} } grep { $_->{problem} eq 'unfit' } @{ $report->{findings} } ],
      [ WARNING => $dir ], 'check says that the place is unfit';
    Mounts::unmount($dir);
};

done_testing;
