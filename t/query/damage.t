#!/usr/bin/env perl

# The cache's files, truncated, empty, missing or garbled.

use strict;
use warnings;
use lib 't/lib';

use File::Find qw(find);
use File::Path qw(remove_tree);
use Test::More;

use Child;
use CWB::Web::FileCache;
use Site    qw(slurp spew);
use Trouble qw(leftovers lose_catalogue);
use Visitor qw(visitor);

my $site     = Site->new;
my $dir      = $site->cachedir;
my $REQUEST  = { -query => '@[pos="DT"] "king"', -sort => 'by word desc' };
my @REQUESTS = ( $REQUEST, { %{$REQUEST}, -sort => q{} }, { -query => '"queen"' }, { -query => '"garden"' } );
my @TRUTHS   = map { $site->truth( %{$_} ) } @REQUESTS;
my $cqp      = $site->cqp;

sub overwrite {
    my ( $path, $offset, $bytes ) = @_;
    open my $file, '+<:raw', $path or die "can't open $path: $!";
    seek $file, $offset, 0;
    print {$file} $bytes;
    close $file or die "can't write $path: $!";
    return;
}

sub garble_from {
    my ( $path, $offset ) = @_;
    srand 1;
    return overwrite( $path, $offset, pack 'C*', map { rand 256 } $offset + 1 .. -s $path );
}

my %DAMAGE = (
    truncated      => sub { my ($path) = @_; truncate $path, int( ( -s $path ) / 2 ) },
    empty          => sub { my ($path) = @_; truncate $path, 0 },
    missing        => sub { my ($path) = @_; unlink $path },
    garbled        => sub { my ($path) = @_; garble_from( $path, 0 ) },
    'half garbled' => sub { my ($path) = @_; garble_from( $path, int( ( -s $path ) / 2 ) ) },
    zeroed         => sub { my ($path) = @_; overwrite( $path, 0, "\0" x -s $path ) },
);

# Damages the files that match $pattern while a process has the cache open, and returns what
# $use then gives: in that process if it goes on, and otherwise in a new one.
sub after_damage {
    my (%arg) = @_;
    remove_tree($dir);
    my $first = Child->start(
        sub {
            my ($parent) = @_;

            # Closing the first object moves its entries from the log to the catalogue file.
            $arg{fill}->( $arg{open}->() );
            my $object = $arg{open}->();
            $arg{fill}->($object);
            $parent->tell;
            $parent->hear;
            return $arg{use}->($object);
        }
    );
    $first->hear;
    $first->kill if !$arg{running};
    my @paths;
    find( { wanted => sub { push @paths, $_ if -f && m{\A\Q$dir\E/$arg{pattern}\z} }, no_chdir => 1 }, $dir );
    die "no file matches $arg{pattern}" if !@paths;
    $DAMAGE{ $arg{damage} }->($_) for @paths;
    $first->tell if $arg{running};
    my $outcome = eval {
        [ $arg{running} ? $first->result : Child->run( sub { $arg{use}->( $arg{open}->() ) } ) ]
    };
    return $outcome // [$@];
}

sub survives_all_damage {
    my ( $expected, %arg ) = @_;
    for my $damage ( sort keys %DAMAGE ) {
        for my $running ( 0, 1 ) {
            is_deeply after_damage( %arg, damage => $damage, running => $running ), $expected,
              $damage . ( $running ? ', under a running process' : q{} );
        }
    }
    return;
}

my @CATALOGUE = map { "catalogue.sqlite$_" } q{}, '-wal', '-shm';

for my $pattern ( 'data/.*', 'index/.*', @CATALOGUE, 'highest-id' ) {
    subtest "query gives right answers, and then hits again, after damage to $pattern" => sub {
        survives_all_damage(
            [ @TRUTHS, map { [ hit => $_ ] } @TRUTHS ],
            pattern => $pattern,
            open    => sub { visitor($site) },
            fill    => sub {
                my ($visitor) = @_;
                $visitor->id($_) for @REQUESTS[ 0, 2 ];
                $visitor->flood(1);
            },
            use => sub {
                my ($visitor) = @_;
                my @answers = map { $visitor->answer($_) } @REQUESTS;
                return ( @answers, map { $visitor->outcome($_) } @REQUESTS );
            },
        );
    };
}

for my $pattern ( map { "files/$_" } 'data/.*', 'index/.*', @CATALOGUE, 'stamps' ) {
    subtest "the file cache gives right values, and stores again, after damage to $pattern" => sub {
        my $read = sub {
            my ($files) = @_;
            return (
                scalar $files->compute( value => sub { 'v' x 100 }, -tags => ['kept'] ),
                slurp( $files->file( plot => sub { spew( shift, 'f' x 100 ) } ) ),
            );
        };
        survives_all_damage(
            [ 'v' x 100, 'f' x 100, undef, 1, 'stored' ],
            pattern => $pattern,
            open    => sub { CWB::Web::FileCache->new( -cachedir => $dir ) },
            fill    => sub {
                my ($files) = @_;
                $read->($files);
                $files->set( outdated => 'old', -tags => ['table'] );
                $files->invalidate( -tag => 'table' );
            },
            use => sub {
                my ($files) = @_;
                return ( $read->($files), $files->get('outdated'), $files->set( new => 'stored' ), $files->get('new') );
            },
        );
    };
}

sub next_visitor { return visitor( $site, -cqp => $cqp ) }

# A cache with only the request's entry, and the path of that entry's file in $subdirectory.
sub only_entry {
    my ($subdirectory) = @_;
    remove_tree($dir);
    return "$dir/$subdirectory/" . next_visitor()->id($REQUEST);
}

subtest 'a damaged data file is a miss, and its entry is replaced' => sub {
    for my $damage ( sort keys %DAMAGE ) {
        my $path = only_entry('data');
        $DAMAGE{$damage}->($path);
        is next_visitor()->cache->retrieve( $site->files ), undef, "$damage: its id finds nothing";
        my $outcome = next_visitor()->outcome($REQUEST);
        is_deeply [ $outcome, scalar $site->files, leftovers($site) ],
          [ [ miss => $TRUTHS[0] ], 1, [] ], 'one whole entry takes its place';
    }
};

subtest 'a data file that is cut short is a miss even without a catalogue' => sub {
    my @served;
    for my $length ( grep { $_ % 4 == 0 } 0 .. ( -s only_entry('data') ) - 1 ) {
        truncate only_entry('data'), $length;
        lose_catalogue($dir);
        my ( $kind, $answer ) = @{ next_visitor()->outcome($REQUEST) };
        push @served, $length if $kind ne 'miss' || $answer ne $TRUTHS[0];
    }
    is "@served", q{}, 'at whichever word it ends';
};

subtest 'damage that leaves a file well-formed' => sub {
    my $path  = only_entry('data');
    my $bytes = slurp($path);
    my $match = pack 'l2', split /\t/, $TRUTHS[0];
    my @times = ( stat $path )[ 8, 9 ];
    overwrite( $path, rindex( $bytes, $match ), pack 'l2', 0, 1 );
    utime @times, $path;
    is_deeply next_visitor()->outcome($REQUEST), [ miss => $TRUTHS[0] ], 'a match has moved';

    $path = only_entry('data');
    spew( $path, slurp( "$dir/data/" . next_visitor()->id( $REQUESTS[2] ) ) );
    is_deeply next_visitor()->outcome($REQUEST), [ miss => $TRUTHS[0] ], 'the data is that of another entry';

    $path = only_entry('index');
    spew( $path, slurp($path) =~ s/ desc\n/\n/r );
    my $ascending = { %{$REQUEST}, -sort => 'by word' };
    is next_visitor()->answer($ascending), $site->truth( %{$ascending} ), 'the index file names another order';
};

subtest 'a catalogue from a newer release' => sub {
    only_entry('data');
    my $path = "$dir/catalogue.sqlite";

    # SQLite keeps the user_version here.
    overwrite( $path, 60, pack 'N', 999 );
    my $before = slurp($path);
    is_deeply next_visitor()->outcome($REQUEST), [ hit => $TRUTHS[0] ], 'old entries are served';
    is_deeply [ map { next_visitor()->outcome( $REQUESTS[2] ) } 1, 2 ],
      [ [ miss => $TRUTHS[2] ], [ hit => $TRUTHS[2] ] ],
      'new ones are stored';
    visitor( $site, -cachesize => 0.05 )->flood(30);
    cmp_ok $site->kilobytes, '<=', 0.05 * 1024, 'the limit holds';
    next_visitor()->cache->sweep_cache('-force');
    ok slurp($path) eq $before, 'the file is left as it was';
};

done_testing;
