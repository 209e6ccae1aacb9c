#!/usr/bin/env perl

# What cwb-cache check finds, its exit status, and what --repair does about it.

use strict;
use warnings;
use lib 't/lib';

use POSIX qw(mkfifo);
use Test::More;

use Command qw(@LOOKING changes_nothing cwb_cache encode_again fill json_of two_corpora);
use Files   qw(file_cache names);
use Site    qw(slurp spew);
use Trouble qw(leftovers lose_catalogue);
use Visitor qw(visitor);

my $site = two_corpora();
my $dir  = $site->cachedir;
my %id;

sub king { my ($subdirectory) = @_; return "$dir/$subdirectory/$id{king}" }

sub replace {
    my ( $path, $make ) = @_;
    unlink $path   or die "can't remove $path: $!";
    $make->($path) or die "can't make $path: $!";
    return;
}

sub largest_value {
    my ($path) = sort { -s $b <=> -s $a } names( $dir, 'data' ), names( $dir, 'index' );
    return $path;
}

# The harm, then the exit status and a problem that check has to report.
my @CASES = (
    [ 'a truncated data file', sub { truncate king('data'), 30 }, 2, 'queries damaged' ],
    [ 'an empty data file',    sub { truncate king('data'), 0 },  2, 'queries damaged' ],
    [ 'a garbled data file',   sub { spew( king('data'), 'x' x -s king('data') ) }, 2, 'queries damaged' ],
    [
        'a changed match', sub { spew( king('data'), slurp( king('data') ) ^ "\0" x 120 . "\1" ) }, 2,
        'queries damaged'
    ],
    [ 'a missing data file', sub { unlink king('data') },       2, 'queries damaged' ],
    [ 'an empty index file', sub { truncate king('index'), 0 }, 2, 'queries damaged' ],
    [
        'a FIFO for data',
        sub {
            replace( king('data'), sub { mkfifo( shift, oct 666 ) } );
        },
        2,
        'queries damaged'
    ],
    [ 'a missing index file', sub { unlink king('index') }, 1, 'queries dangling' ],
    [
        'a FIFO for an index',
        sub {
            replace( king('index'), sub { mkfifo( shift, oct 666 ) } );
        },
        1,
        'queries dangling'
    ],
    [ 'an entry removed by hand', sub { unlink king('index'), king('data') },              1, 'queries drift' ],
    [ 'a garbled catalogue',      sub { spew( "$dir/catalogue.sqlite", 'junk' x 2000 ) },  1, 'queries catalogue' ],
    [ 'a dead process\'s file',   sub { spew( "$dir/work/turn-1", q{} ) },                 0, 'queries leftover' ],
    [ 'a truncated value',        sub { truncate largest_value(), 10_000 },                2, 'files damaged' ],
    [ 'an invalidated value',     sub { file_cache($dir)->invalidate( -tag => 'films' ) }, 0, 'files stale' ],
    [ 'a corpus encoded again',   sub { encode_again($site) },                             1, 'queries stale' ],
);

subtest 'a sound cache' => sub {
    %id = fill($site);
    is_deeply json_of( 'check', $dir ), { status => 'OK', checked => 6, findings => [] }, 'has no findings';
    my $run = cwb_cache( 'check', $dir );
    is $run->{status}, 0, 'the status is 0';
    like $run->{out}, qr/\AOK: 6 entries.*\n\z/, 'with one line for a monitor';
    changes_nothing $dir, sub { cwb_cache( @{$_}, $dir ) }, "@{$_} changes nothing" for @LOOKING;
};

for my $case (@CASES) {
    my ( $name, $harm, $status, $problem ) = @{$case};
    subtest $name => sub {
        %id = fill($site);
        $harm->();
        my $look = sub {
            my $run = cwb_cache( 'check', $dir );
            is $run->{status}, $status, "gives status $status";
            like $run->{out},              qr/\A${\ (qw(OK WARNING CRITICAL))[$status] }: /, 'says so first';
            like $run->{out} =~ s/ +/ /gr, qr/^$problem /m,                                  "and reports '$problem'";
            is_deeply [ grep { $_->{status} !~ /\A[012]\z/ || $_->{err} } map { cwb_cache( @{$_}, $dir ) } @LOOKING ],
              [],
              'the other commands cope';
        };
        changes_nothing $dir, $look, 'looking changes nothing';

        is cwb_cache( 'check', $dir, '--repair' )->{status}, 0, '--repair succeeds';
        is_deeply json_of( 'check', $dir )->{findings}, [], 'and leaves nothing to find';
        is_deeply leftovers($site),                     [], 'nor half an entry';
        ok -e "$dir/data/$id{other}" && file_cache($dir)->get('plain'), 'sound entries stay';
        is visitor($site)->answer( { -query => '"king"' } ), $site->truth( -query => '"king"' ), 'answers are right';
    };
}

subtest 'findings in JSON' => sub {
    %id = fill($site);
    encode_again($site);
    truncate "$dir/data/$id{other}", 30;
    my $report = json_of( 'check', $dir );
    my %found  = map { $_->{name} => $_->{problem} } grep { $_->{name} =~ /:/ } @{ $report->{findings} };
    is_deeply \%found, { $id{king} => 'stale', $id{nouns} => 'stale', $id{other} => 'damaged' }, 'name each entry';
    is $report->{status}, 'CRITICAL', 'the worst decides the status';
    is_deeply [ grep { $_->{repaired} } @{ $report->{findings} } ], [], 'none is said to be repaired';
    is_deeply [ map { !!$_->{repaired} } @{ json_of( 'check', $dir, '--repair' )->{findings} } ],
      [ map { 1 } @{ $report->{findings} } ], 'until all are';
};

subtest 'a link in place of a data file' => sub {
    %id = fill($site);
    my $outside = $site->root . '/outside';
    spew( $outside, 'precious' );
    replace( king('data'), sub { symlink $outside, shift } );
    is cwb_cache( 'check', $dir, '--repair' )->{status}, 0, 'is repaired';
    ok !-l king('data'), 'by removing the link';
    is slurp($outside), 'precious', 'and not its target';
};

subtest 'a lost catalogue' => sub {
    fill($site);
    lose_catalogue($_) for $dir, "$dir/files";
    changes_nothing $dir, sub { cwb_cache( @{$_}, $dir ) for @LOOKING }, 'is not made again by looking';
    is cwb_cache( 'check', $dir, '--repair' )->{status}, 0, '--repair succeeds';
    ok -s "$dir/catalogue.sqlite", 'and makes it';
    is json_of( 'check', $dir )->{checked}, 6, 'with every entry';
};

subtest 'a corpus that is gone' => sub {
    %id = fill($site);
    unlink $site->registry . '/other';
    is_deeply [ map { "$_->{problem} $_->{name}" } @{ json_of( 'check', $dir )->{findings} } ], ["stale $id{other}"],
      'makes its entries stale';
};

done_testing;
