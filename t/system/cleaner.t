#!/usr/bin/env perl

# A cache under a cleaner that removes files by age.

use strict;
use warnings;
use lib 't/lib';

use File::Find qw(find);
use Test::More;

use Files   qw(file_cache outcome writing);
use Site    qw(slurp spew);
use Visitor qw(visitor);

my $site = Site->new;
my $dir  = $site->cachedir;
my ( $KING, $QUEEN ) = map { { -query => $_ } } '"king"', '"queen"';

my $HOURS_AGO = time - 5 * 3600;

sub paths {
    my @paths;
    find( { wanted => sub { push @paths, $_ }, no_chdir => 1 }, $dir );
    return @paths;
}

# What a cleaner that goes by the time of modification would take.
sub old_paths {
    return [ sort map { s{\A\Q$dir\E/}{}r } grep { (lstat)[9] < time - 3600 } paths() ];
}

mkdir $_ or die "can't make $_: $!" for $dir, "$dir/files";
spew( "$_/CONFIG", "cachesize = 50\n" ) for $dir, "$dir/files";
visitor($site)->id($KING);
my $queen = visitor($site)->id($QUEEN);
outcome( file_cache($dir), 'used', -tags => ['tag'] );
file_cache($dir)->file( plot => writing('first') );
utime $HOURS_AGO, $HOURS_AGO, paths();

is outcome( file_cache($dir), 'used', -tags => ['tag'] ),        'hit',   'a hit in the file cache';
is slurp( file_cache($dir)->file( plot => writing('second') ) ), 'first', 'and one on a file';
is_deeply [ grep { m{\A(?:files/(?!work)|CONFIG)} } @{ old_paths() } ], [], 'renew its files and both CONFIGs';

utime $HOURS_AGO, $HOURS_AGO, "$dir/CONFIG";
is visitor($site)->outcome($KING)->[0], 'hit', 'a hit in the query cache';
is_deeply [ grep { !/work/ } @{ old_paths() } ], [ "data/$queen", "index/$queen" ],
  'leaves only what nobody uses to the cleaner';

my $renewed = ( stat "$dir/CONFIG" )[9] - 60;
utime $renewed, $renewed, "$dir/CONFIG";
is visitor($site)->outcome($KING)->[0], 'hit',    'the next hit';
is + ( stat "$dir/CONFIG" )[9],         $renewed, 'leaves a recent time as it is';

done_testing;
