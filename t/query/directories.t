#!/usr/bin/env perl

# Cache directories with awkward names.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Cwd qw(getcwd);
use Recorder;
use Site    qw(rows);
use Waiting qw($PATIENCE);

alarm $PATIENCE;

my $site  = Site->new;
my $cqp   = $site->cqp;
my $truth = $site->truth( -query => '"the"' );
my @THE   = ( -corpus => 'DEMO', -query => '"the"' );
my $THE   = 'DEMO:PQ8271211367407924568-1';

# Whatever a shell made of a name would land in this directory, and be seen.
my $parent = $site->root . '/parent';
my $start  = getcwd();
mkdir $parent or die "can't create $parent: $!";

sub listing {
    opendir my $directory, $parent or die "can't list $parent: $!";
    my @names = sort grep { !/\A[.][.]?\z/ } readdir $directory;
    return \@names;
}

# A miss, a hit in another CQP, and a sweep, for a -cachedir that leads to $path.
sub works {
    my ( $cachedir, $path ) = @_;
    my $other = Recorder->new( $site->cqp );
    my ( $writer, $reader ) = map { $site->cache( -cqp => $_, -cachedir => $cachedir ) } $cqp, $other;
    is rows( $cqp, $writer->query(@THE) ), $truth, 'a miss';
    ok -s "$path/data/$THE", 'is stored there';
    is_deeply [ rows( $other, $reader->query(@THE) ), $other->queries ], [ $truth, 0 ], 'a hit';
    undef $writer;
    utime 1, 1, "$path/index/$THE";
    $reader->sweep_cache('-force');
    ok !-e "$path/data/$THE", 'a sweep';
    return;
}

my @names =
  ( 'my cache', ' two  spaces ', q{it's}, 'say "so"', 'a;b', 'a&b|c>d', '`e`', '*?[f]', '#g%20', "caf\xc3\xa9" );
for my $name (@names) {
    subtest "a directory called '$name'" => sub {
        chdir $parent or die "can't enter $parent: $!";
        works( ("$parent/$name") x 2 );
        chdir $start or die "can't return to $start: $!";
    };
}
is_deeply listing(), [ sort @names ], 'nothing else was created';

for my $character ( q{:}, q{$}, q{~}, q{\\} ) {
    my $error = eval { $site->cache( -cqp => $cqp, -cachedir => "$parent/a${character}HOME" ); 'no error' } // $@;
    like $error, qr/\AError: .* contains '\\?\Q$character\E'/, "new refuses a path with $character, and names it";
}
is_deeply listing(), [ sort @names ], 'a refused path is not created';

subtest 'a final slash' => sub { works( "$parent/slash/", "$parent/slash" ) };

subtest 'a symbolic link' => sub {
    mkdir "$parent/target" or die "can't create a directory: $!";
    symlink 'target', "$parent/link" or die "can't create a link: $!";
    works( "$parent/link", "$parent/target" );
};

subtest 'a relative path, given after CQP was started elsewhere' => sub {
    chdir $parent or die "can't enter $parent: $!";
    works( $_, "$parent/$_" ) for 'relative', '-dash';
    chdir $start or die "can't return to $start: $!";
};

done_testing;
