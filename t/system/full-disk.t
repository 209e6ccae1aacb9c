#!/usr/bin/env perl

# Both caches on a partition that is smaller than their limits, and minfree.

use strict;
use warnings;
use lib 't/lib';

use Fcntl qw(LOCK_EX LOCK_UN);
use Test::More;

use Mounts;
BEGIN { plan skip_all => $_ for grep { length } Mounts::isolate() }

use Child;
use Command qw(json_of);
use Files   qw(file_cache output_of);
use Site    qw(slurp spew);
use Trouble qw(error_from warnings_from when_waiting);
use Visitor qw(visitor);

my $KB   = 1024;
my $site = Site->new( text => 'the/DT cat/NN saw/VBD the/DT dog/NN ' x 600 );
my $dir  = $site->cachedir;
mkdir $dir or die "can't make $dir: $!";

sub free_kilobytes { return ( output_of( 'df', '-Pk', $dir ) =~ /(\d+) +\d+%/ )[0] }

# As another program would, until there is no block or no inode left.
sub fill_up {
    my ( $lacking, $number ) = @_;
    while ( open my $file, '>', "$dir/filler" . ++$number ) {
        last if $lacking eq 'blocks' && !syswrite $file, 'x' x ( 1024 * $KB );
        close $file;
    }
    return;
}

sub on_partition {
    my ( $name, $options, $code ) = @_;
    Mounts::mount( qw(-t tmpfs -o), $options, 'tmpfs', $dir );
    subtest $name => sub { is error_from($code), q{}, 'nothing dies' };
    Mounts::unmount($dir);
    return;
}

# Each asks a new process's cache for entry $number, a result of 24 kB or a value of 80 kB, and gives 'hit', 'miss' or 'wrong'.
my $TRUTH = $site->truth( -query => '[]' );
my $VALUE = 'x' x ( 80 * $KB );
my %ASK   = (
    query => sub {
        my ($number) = @_;
        state_of( @{ visitor($site)->outcome( { -query => qq{[word != "$number"]} } ) }, $TRUTH );
    },
    compute => sub {
        my ( $number, $outcome ) = ( @_, 'hit' );
        my $value = file_cache($dir)->compute( $number, sub { $outcome = 'miss'; $VALUE }, -tags => [$number] );
        state_of( $outcome, $value, $VALUE );
    },
    file => sub {
        my ( $number, $outcome ) = ( @_, 'hit' );
        my $cache = file_cache($dir);
        my $path  = $cache->file( $number, sub { $outcome = 'miss'; spew( $_[0], $VALUE ) } );
        state_of( $outcome, slurp($path), $VALUE );
    },
);

sub state_of {
    my ( $outcome, $got, $expected ) = @_;
    return $got eq $expected ? $outcome : 'wrong';
}

sub entries { return scalar( () = glob "'$dir'/{,files/}index/*" ) }

for my $call ( sort keys %ASK ) {
    my $ask = $ASK{$call};

    # Kilobytes for about ten entries.
    my $room = $call eq 'query' ? 400 : 1000;
    my $kept = 2000 - $room;

    for my $lacking (qw(blocks inodes)) {
        on_partition "$call: expired entries, and no $lacking left", 'size=2m,nr_inodes=200', sub {
            $ask->($_) for 1 .. 6;
            utime 1e9, 1e9, glob "'$dir'/{,files/}index/*";
            fill_up($lacking);
            is_deeply [
                warnings_from(
                    sub {
                        map { $ask->(100) } 1 .. 3;
                    }
                )
              ],
              [ q{}, qw(miss hit hit) ],
              'room is made, and it runs once';
            is entries(), 1, 'the expired entries have gone';
        };

        on_partition "$call: nothing to evict, and no $lacking left", 'size=2m,nr_inodes=200', sub {
            $ask->(1);
            unlink glob "'$dir'/{,files/}{index,data}/*";
            fill_up($lacking);
            my ( $warnings, $outcome ) = warnings_from( sub { $ask->(2) } );
            is $outcome, 'miss', 'the answer is right';
            my $cause = $lacking eq 'blocks' ? 'No space left' : 'No inodes left';
            like $warnings, qr/\AWarning: .* not cached: .*$cause on device.*\n\z/, 'one warning names the cause';
        };
    }

    for my $options ( "size=${room}k", 'size=8m,nr_inodes=30' ) {
        on_partition "$call: more entries than $options has room for", $options, sub {
            is_deeply [
                warnings_from(
                    sub {
                        map { ( $ask->($_), $ask->($_) ) } 1 .. 20;
                    }
                )
              ],
              [ q{}, (qw(miss hit)) x 20 ], 'each is stored';
            is $ask->(19), 'hit', 'and recent ones stay';
        };
    }

    on_partition "$call: minfree", 'size=2000k', sub {
        spew( "$dir/CONFIG", sprintf "minfree = %d %%\n", $kept / 20 );
        my @free = map { $ask->($_) && free_kilobytes() } 1 .. 20;
        is_deeply [ grep { $_ < $kept } @free ], [], 'leaves that much of the partition';
        is $ask->(20), 'hit', 'to others';

        spew( "$dir/filler", 'x' x ( ( free_kilobytes() - $kept + 10 ) * $KB ) );
        my $before = entries();
        my $sweep =
          sub { my $report = json_of( 'sweep', $dir, @_ ); ( $report->{files} // $report->{queries} )->{ids} };
        my $named = $sweep->('--dry-run');
        is entries(),       $before,               'a dry run removes nothing';
        is $sweep->()->[0], $named->[0] // 'none', 'and names what sweep removes';
        ok + ( free_kilobytes() >= $kept && entries() ), 'which gives back what is owed, and no more';

        spew( "$dir/CONFIG", "minfree = 3 MB\n" );
        my ( $warnings, $outcome ) = warnings_from( sub { $ask->(21) } );
        is_deeply [ $outcome, entries() ], [ 'miss', 0 ], 'more than there is empties the cache';
        like $warnings, qr/not cached: .*minfree/, 'and is named as the cause';
    };
}

on_partition 'a worker that stays, with results of every shape', 'size=800k', sub {
    my $worker = visitor($site);
    my @shapes = ( [], [ -sort => 'by word' ], [ -keyword => 'nearest [] within right 1 word from match' ] );
    my @truths = map { $site->truth( -query => '[]', @{$_} ) } @shapes;
    my $ask    = sub {
        my ($number) = @_;
        my $request = { -query => qq{[word != "$number"]}, @{ $shapes[ $number % 3 ] } };
        return map { state_of( @{ $worker->outcome($request) }, $truths[ $number % 3 ] ) } 1, 2;
    };
    my ( $warnings, @outcomes ) = warnings_from(
        sub {
            map { $ask->($_) } 1 .. 30;
        }
    );
    is_deeply [ $warnings, @outcomes ], [ q{}, (qw(miss hit)) x 30 ], 'stores each';

    $worker->cqp->once( before => qr/\Asave /, sub { fill_up('blocks') } );
    is_deeply [ warnings_from( sub { $ask->(31) } ) ], [ q{}, qw(miss hit) ], 'also if the disk fills as CQP saves';
};

on_partition 'processes that find the disk full at once', 'size=2m', sub {
    file_cache($dir)->set( $_ => 'x' x ( 16 * $KB ) ) for 1 .. 60;
    fill_up('blocks');
    open my $lock, '<', "$dir/files/lock" or die "can't open the lock: $!";
    flock $lock, LOCK_EX or die "can't lock: $!";
    my $script = sub {
        my ($parent) = @_;
        return when_waiting( sub { $parent->tell('waiting') }, sub { file_cache($dir)->set( $$ => 1 ) } );
    };
    my @children = map { Child->start($script) } 1 .. 5;
    $_->hear for @children;
    flock $lock, LOCK_UN;
    close $lock;
    is_deeply [ map { $_->result } @children ], [ (1) x 5 ], 'all store their values';
    cmp_ok entries(), '>=', 45, 'and only one of them evicts';
};

on_partition 'a disk that others have filled', 'size=1m', sub {
    my ( $cache, $large ) = ( file_cache($dir), 'x' x ( 100 * $KB ) );
    $cache->set( $_, 'old', -tags => [$_] ) for qw(kept tagged replaced);
    fill_up('blocks');
    my ( $warnings, $computed, $is_stored ) = warnings_from(
        sub {
            my @outcomes = ( scalar $cache->compute( new => sub { $large } ), $cache->set( replaced => $large ) );
            $cache->invalidate( -tag => 'tagged' );
            return @outcomes;
        }
    );
    is length $computed, length $large, 'compute returns its result';
    is $is_stored,       0,             'set says that it has failed';
    like $warnings, qr/is not cached/, 'there is a warning';
    is $cache->get('kept'), 'old', 'hits go on';
    is_deeply [ map { scalar $cache->get($_) } qw(tagged replaced new) ], [ (undef) x 3 ],
      'nothing invalidated, replaced or half-written is served';
    unlink glob "'$dir'/filler*";
    ok $cache->set( new => 1 ), 'storing resumes with free space';
};

on_partition 'what is larger than the partition', 'size=1m', sub {
    my $cache = file_cache($dir);
    $cache->set( small => 1 );
    my ( $warnings, $stored ) = warnings_from( sub { $cache->set( large => $VALUE x 20 ) } );
    is_deeply [ $stored, $cache->get('small') ], [ 0, 1 ], 'evicts nothing';
    like $warnings, qr/No space left on device/, 'and is named';
};

done_testing;
