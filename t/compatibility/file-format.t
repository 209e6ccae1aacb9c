#!/usr/bin/env perl

# Entries that a release has written have to open in every later one.

use strict;
use warnings;
use lib 't/lib';

use File::Basename qw(basename);
use File::Path     qw(make_path);
use Test::More;

use Files qw(file_cache new_dir printed);
use Site  qw(slurp spew);

sub copy_of {
    my ($stored) = @_;
    my $copy = new_dir();
    for my $part (qw(index data)) {
        make_path("$copy/files/$part");
        spew( "$copy/files/$part/" . basename($_), slurp($_) ) for glob "$stored/$part/*";
    }
    return $copy;
}

my $STORED = 't/data/format-1';
my $dir    = copy_of($STORED);
utime 1e9, 1e9, glob "$dir/files/data/*";

# The table is sparse, so only its tokens are kept, by offset.
my %token  = split q{ }, slurp("$STORED/stamps.txt");
my $stamps = "\0" x 2**22;
substr $stamps, $_, 8, pack 'H*', $token{$_} for keys %token;
spew( "$dir/files/stamps", $stamps );

my $cache  = file_cache($dir);
my $unused = sub { die "the entry was not read\n" };
is $cache->get('bytes'),                          "\xff\0",   'bytes';
is $cache->get( 'characters', -version => 'v1' ), "\x{263a}", 'characters, with a version';
is_deeply $cache->get( [ nested => { a => 1 } ] ), { list => [ 1, 2.5, undef, \'x' ] },
  'nested data, with a tag and a file';
is_deeply [ $cache->compute( list => $unused ) ], [ 1, 'two' ], 'a list';
is printed( sub { scalar $cache->capture( output => $unused ) } ), "printed\n", 'output';
is slurp( $cache->file( file => $unused ) ),                       'content',   'a file';
$cache->invalidate( -tag => 'tag' );
is $cache->get( [ nested => { a => 1 } ] ), undef, 'the tag is still the same tag';

$dir   = copy_of('t/data/format-2');
$cache = file_cache($dir);
is ref $cache->get('json')->[0],             'JSON::PP::Boolean', 'format 2: a boolean';
is slurp( $cache->file( file => $unused ) ), 'content',           'a file, whatever its time';
spew( $_, 'CONTENT' ) for glob "$dir/files/data/*";
is $cache->get('file'), undef, 'and its checksum';

done_testing;
