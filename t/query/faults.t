#!/usr/bin/env perl

# A file system that is full, read-only, wiped, or wrong about the time.

use strict;
use warnings;
use lib 't/lib';

use File::Find qw(find);
use File::Path qw(remove_tree);
use Test::More;

use Child;
use CWB::Web::FileCache;
use Site    qw(rows slurp spew);
use Trouble qw(leftovers lose_catalogue warnings_from);
use Visitor qw(visitor);

umask 022;

my $site    = Site->new;
my $dir     = $site->cachedir;
my $REQUEST = { -query => '[]', -sort => 'by word', -cut => 0 };
my $OTHER   = { -query => '"queen"', -cut => 0 };
my ( $TRUTH, $OTHER_TRUTH ) = map { $site->truth( %{$_} ) } $REQUEST, $OTHER;

my $NOT_CACHED    = qr/\AWarning: the result is not cached: .*\n\z/;
my $NOBODY        = 65_534;
my $mounted_by_us = 0;

sub quietly {
    my @command = @_;
    my $run     = sub {
        open STDERR, '>', '/dev/null' or die "can't silence errors: $!";
        exec { $command[0] } @command or exit 127;
    };
    return Child->start($run)->status == 0;
}

END { quietly( 'umount', '-l', $dir ) if $mounted_by_us == $$ }

sub everything_in {
    my ($top) = @_;
    my @paths;
    find( { wanted => sub { push @paths, $_ }, no_chdir => 1 }, $top );
    return @paths;
}

sub is_answered_with_warning {
    my ( $visitor,  $name )   = @_;
    my ( $warnings, $answer ) = warnings_from( sub { $visitor->answer($REQUEST) } );
    ok $answer eq $TRUTH, "$name: the answer is right";
    like $warnings, $NOT_CACHED, 'with one warning';
    return;
}

subtest 'CQP saves only the start of a result, and reports nothing' => sub {
    remove_tree($dir);
    my $size = length slurp( "$dir/data/" . visitor($site)->id($REQUEST) );
    for my $length ( 0, 3, 4, 20, 4096, $size - 8, $size - 4, $size - 1 ) {
        remove_tree($dir);
        my $visitor = visitor($site);
        $visitor->cqp->once( after => qr/\Asave /, sub { truncate "$dir/data/$_", $length for $site->files } );
        is_answered_with_warning( $visitor, "$length of $size bytes" );
        is_deeply [ $site->files('index'), $site->files('data') ], [], 'nothing is published';
    }
};

# Leaves $free bytes.
sub fill_disk {
    my ($free) = @_;
    open my $ballast, '>', "$dir/ballast" or die "can't create the ballast: $!";
    for ( 1 .. 1024 ) { syswrite $ballast, 'x' x 4096 or last }
    truncate $ballast, ( -s $ballast ) - $free;
    close $ballast;
    return;
}

# A catalogue that fails to grow is closed, which frees some space. That is taken too.
sub on_full_disk {
    my ( $visitor, $free ) = @_;
    fill_disk($free);
    $visitor->cqp->once( before => qr/\Asave /, sub { fill_disk($free) } );
    return $visitor;
}

subtest 'a disk that is really full' => sub {
    remove_tree($dir);
    mkdir $dir;
    plan skip_all => 'cannot mount a small file system' if !quietly( qw(mount -t tmpfs -o size=1m tmpfs), $dir );
    $mounted_by_us = $$;

    fill_disk(0);
    is_answered_with_warning( visitor($site), 'a new cache' );
    unlink "$dir/ballast";
    my $id      = visitor($site)->id($OTHER);
    my $running = visitor($site);
    $running->id($OTHER);
    for my $free ( 0, 4096 ) {
        is_answered_with_warning( on_full_disk( $running, $free ), "$free bytes free" );
        is_deeply [ $site->files('index'), $site->files('data') ], [ $id, $id ], 'nothing is published';
    }
    undef $running;
    my $visitor = on_full_disk( visitor($site), 0 );
    is_answered_with_warning( $visitor, 'a new process' );
    is_deeply $visitor->outcome($OTHER), [ hit => $OTHER_TRUTH ], 'what is cached is still served';
    unlink "$dir/ballast";
    is_deeply [ map { $visitor->outcome($REQUEST) } 1, 2 ], [ [ miss => $TRUTH ], [ hit => $TRUTH ] ],
      'with room again, results are stored';

    my $files = CWB::Web::FileCache->new( -cachedir => $dir );
    $files->set( $_ => 'old', -tags => [$_] ) for qw(tagged replaced);
    fill_disk(0);
    my ( $warnings, $value ) = warnings_from(
        sub {
            scalar $files->compute( new => sub { 'fresh' } );
        }
    );
    is $value, 'fresh', 'the file cache returns a value that it cannot store';
    like $warnings, qr/\AWarning: the value is not cached: /, 'with a warning';
    $files->invalidate( -tag => 'tagged' );
    warnings_from( sub { $files->set( replaced => 'new' ) } );
    is_deeply [ map { $files->get($_) } qw(tagged replaced) ], [ undef, undef ], 'and serves no outdated value';

    $mounted_by_us = 0 if quietly( 'umount', '-l', $dir );
};

subtest 'a read-only directory' => sub {
    remove_tree($dir);
    visitor($site)->id($OTHER);
    CWB::Web::FileCache->new( -cachedir => $dir )->set( stored => 'old' );
    my @paths = everything_in($dir);
    chmod -d ($_) ? oct 555 : oct 444, $_ for @paths;

    my $ask = sub {
        my ( $request, @options ) = @_;
        my $outcome = sub { visitor( $site, @options )->outcome($request) };
        return Child->run_as( $NOBODY, sub { warnings_from($outcome) } );
    };
    is_deeply [ $ask->($OTHER) ], [ q{}, [ hit => $OTHER_TRUTH ] ], 'what is cached is served without a warning';
    for my $where ( $dir, "$dir/cannot-be-made" ) {
        my ( $warnings, $outcome ) = $ask->( $REQUEST, -cachedir => $where );
        is_deeply $outcome, [ miss => $TRUTH ],
          'a miss is answered' . ( $where eq $dir ? q{} : ' without a directory' );
        like $warnings, $NOT_CACHED, 'with one warning';
    }

    my $use_files = sub {
        my $files = CWB::Web::FileCache->new( -cachedir => $dir );
        return (
            $files->get('stored'),
            scalar $files->compute( value => sub { 'computed' } ),
            slurp( $files->file( plot => sub { spew( shift, 'written' ) } ) ),
        );
    };
    my ( $warnings, @values ) = Child->run_as( $NOBODY, sub { warnings_from($use_files) } );
    is_deeply \@values, [qw(old computed written)], 'the file cache gives its values';
    like $warnings, qr/\A(?:Warning: the (?:value|file) is not cached: .*\n){2}\z/, 'and warns for each new one';
    chmod oct 755, @paths;
};

subtest 'a directory is removed between two calls' => sub {
    for my $part ( q{}, qw(/index /data /work) ) {
        remove_tree($dir);
        my $visitor = visitor($site);
        $visitor->id($_) for $REQUEST, $OTHER;
        remove_tree("$dir$part");
        ok $visitor->answer($REQUEST) eq $TRUTH, "cache$part: the answer is right";
        is_deeply visitor($site)->outcome($REQUEST), [ hit => $TRUTH ], 'and is cached again';
    }
    my $files = CWB::Web::FileCache->new( -cachedir => $dir );
    $files->set( key => 'old' );
    remove_tree($dir);
    is_deeply [ $files->get('key'), $files->set( key => 'new' ), $files->get('key') ], [ undef, 1, 'new' ],
      'the file cache starts again too';
};

for my $kind (qw(miss hit)) {
    subtest "the directory is removed during a $kind" => sub {
        my $prepared = sub {
            remove_tree($dir);
            visitor($site)->id($OTHER) if $kind eq 'hit';
            return visitor($site);
        };
        my @commands = $prepared->()->commands($OTHER);
        for my $step ( 1 .. @commands ) {
            my $visitor = $prepared->();
            $visitor->cqp->once( after => $step, sub { remove_tree($dir) } );
            my ( $warnings, $answer ) = warnings_from( sub { $visitor->answer($OTHER) } );
            is_deeply [ $answer, $warnings =~ s/$NOT_CACHED//r, $visitor->answer($OTHER) ],
              [ $OTHER_TRUTH, q{}, $OTHER_TRUTH ], "after command $step, this answer and the next are right";
        }
    };
}

subtest 'a result that is larger than the whole cache' => sub {
    remove_tree($dir);
    my $visitor = visitor( $site, -cachesize => 0.01 );
    $visitor->id($OTHER);
    my ( $warnings, $id ) = warnings_from( sub { $visitor->id($REQUEST) } );
    ok rows( $visitor->cqp, $id ) eq $TRUTH, 'gets a usable id';
    like $warnings, qr/\AWarning: .* it is larger than the cache;.*\n\z/, 'and one warning';
    is_deeply $visitor->outcome($OTHER), [ hit => $OTHER_TRUTH ], 'evicts nothing';
    warnings_from( sub { $visitor->id( { %{$REQUEST}, -sort => 'by pos' } ) } );
    ok rows( $visitor->cqp, $id ) eq $TRUTH, 'stays usable over further calls';
    is scalar $site->files('data'), 1, 'and is not kept on disk';
};

my $NEXT_YEAR = time + 365 * 24 * 3600;

subtest 'entries with times in the future' => sub {
    for my $catalogue (qw(kept lost)) {
        remove_tree($dir);
        visitor($site)->id($_) for $OTHER, $REQUEST;
        my @old = $site->files;
        utime $NEXT_YEAR, $NEXT_YEAR, everything_in($dir);
        lose_catalogue($dir) if $catalogue eq 'lost';
        is visitor($site)->answer($OTHER), $OTHER_TRUTH, "catalogue $catalogue: the answer is right";
        visitor( $site, -cachesize => 0.05 )->flood(40);
        is_deeply [ grep { -e "$dir/index/$_" } @old ], [], 'they are evicted like any others';
    }
};

subtest 'a runner that hangs, with a lock file from the future' => sub {
    remove_tree($dir);
    my $hang = sub {
        my ($parent) = @_;
        my $visitor = visitor($site);
        $visitor->cqp->once( before => qr/QueryLock/, sub { $parent->tell; $parent->hear } );
        $visitor->id($OTHER);
    };
    my $runner = Child->start($hang);
    $runner->hear;
    utime $NEXT_YEAR, $NEXT_YEAR, everything_in("$dir/work");
    is visitor( $site, -locktimeout => 0.05 )->answer($OTHER), $OTHER_TRUTH, 'does not hold up a waiter';
    $runner->kill;
    $site->cache->sweep_cache('-force');
    is_deeply leftovers($site), [], 'and is swept when it has died';
};

subtest 'a corpus with times in the future' => sub {
    remove_tree($dir);
    visitor($site)->id($OTHER);
    utime $NEXT_YEAR, $NEXT_YEAR, everything_in( $site->home ), everything_in( $site->registry );
    visitor($site)->id($OTHER);
    is_deeply visitor($site)->outcome($OTHER), [ hit => $OTHER_TRUTH ], 'is cached as usual';

    utime $NEXT_YEAR, $NEXT_YEAR, everything_in($dir);
    lose_catalogue($dir);
    $site->encode( text => 'queen/NN' );
    is visitor($site)->answer($OTHER), "0\t0\t-1\t-1", 'an entry from the future does not outlive its corpus';
};

done_testing;
