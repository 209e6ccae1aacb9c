#!/usr/bin/env perl

# What another user can put in a world-writable cache directory, and -mode, which keeps them out.

use strict;
use warnings;
use lib 't/lib';

use File::Find qw(find);
use File::Path qw(make_path remove_tree);
use POSIX      qw(mkfifo);
use Test::More;

use Child;
use CWB::Web::FileCache;
use Site    qw(slurp spew);
use Trouble qw(warnings_from);
use Visitor qw(visitor);

# The file cache follows the umask, and has to be open to all here.
umask 0;

my $site     = Site->new;
my $dir      = $site->cachedir;
my $outside  = $site->root . '/outside';
my @REQUESTS = ( { -query => '"queen"' }, { -query => '"queen"', -sort => 'by word desc' }, { -query => '"king"' } );
my @TRUTHS   = map { $site->truth( %{$_} ) } @REQUESTS;

# The sorted paths below a directory, without its own.
sub paths_in {
    my ($top) = @_;
    my @paths;
    find( { wanted => sub { push @paths, substr $_, 1 + length $top if $_ ne $top }, no_chdir => 1 }, $top );
    @paths = sort @paths;
    return @paths;
}

# Reading a file changes none of this.
sub state_outside {
    return { map { $_ => join q{ }, ( stat "$outside/$_" )[ 2, 4, 9 ], -f _ ? slurp("$outside/$_") : () }
          paths_in($outside) };
}

sub renew_outside {
    remove_tree($outside);
    mkdir $_ for $outside, "$outside/directory";
    my @files = map { "$outside/$_" } 'file', 'directory/DEMO:Precious-1', 'directory/' . 'a' x 32;
    spew( $_, "not a setting\n" ) for @files;
    chmod oct 600, @files;
    chmod oct 700, "$outside/directory";
    utime 1000, 1000, @files, "$outside/directory";
    return state_outside();
}

my %PLANTS = (
    'a link to a file'      => sub { symlink "$outside/file",      shift },
    'a link to a directory' => sub { symlink "$outside/directory", shift },
    'a link to nothing'     => sub { symlink "$outside/new",       shift },
    'a FIFO'                => sub { mkfifo( shift, oct 666 ) },
);

# Each takes code to call while it holds its locks.
sub use_query_cache {
    my ($meanwhile) = @_;
    my $visitor = visitor( $site, -mode => '777' );
    $visitor->cqp->once( before => qr/QueryLock/, $meanwhile );
    my @answers = map { $visitor->answer($_) } @REQUESTS;
    eval { $visitor->cache->sweep_cache('-force') };
    return @answers;
}

sub use_file_cache {
    my ($meanwhile) = @_;
    my $files       = CWB::Web::FileCache->new( -cachedir => $dir );
    my @values      = (
        scalar $files->compute( value => sub { $meanwhile->(); 'computed' }, -tags => ['table'] ),
        slurp( $files->file( plot => sub { spew( shift, 'written' ) } ) ),
    );
    eval { $files->invalidate( -tag => 'other' ); $files->sweep };
    return @values;
}

# Every name that the code uses in a new cache, except those with a random part.
sub names_used_by {
    my ($use) = @_;
    remove_tree($dir);
    my %seen;
    $use->( sub { @seen{ paths_in($dir) } = () } );
    @seen{ paths_in($dir) } = ();
    return grep { !m{work/\d} } keys %seen;
}

# Plants something at $name, in a cache that is filled or has only its directories.
sub outcome_with {
    my ( $use, $name, $plant, $is_filled ) = @_;
    remove_tree($dir);
    $use->( sub { } ) if $is_filled;
    make_path( "$dir/$name" =~ s{/[^/]*\z}{}r );
    remove_tree("$dir/$name");
    $plant->("$dir/$name") or die "can't plant $name: $!";
    my $script = sub {
        my ( $warnings, @values ) = warnings_from(
            sub {
                $use->( sub { } );
            }
        );
        return ( $warnings =~ s/^Warning: .*\n//mgr, @values );
    };
    return eval { Child->run($script) }, $@;
}

sub ignores_plants {
    my ( $use, $expected, @names ) = @_;
    for my $name ( sort @names ) {
        my ( %got, %wanted );
        for my $plant ( sort keys %PLANTS ) {
            for my $is_filled ( 0, 1 ) {
                my $case = $plant . ( $is_filled ? ' in a filled cache' : q{} );
                $wanted{$case} = [ q{}, @{$expected}, q{}, renew_outside() ];
                $got{$case}    = [ outcome_with( $use, $name, $PLANTS{$plant}, $is_filled ), state_outside() ];
            }
        }
        is_deeply \%got, \%wanted, $name;
    }
    return;
}

my @RARE = ( 'CONFIG', map { "catalogue.sqlite-$_" } qw(wal shm journal) );

sub distinct {
    my @names = @_;
    my %seen;
    return grep { !$seen{$_}++ } @names;
}

subtest 'links and FIFOs in the query cache: right answers, no wait, nothing outside is touched' => sub {
    my @names = names_used_by( \&use_query_cache );
    is scalar( grep { m{\A(?:work/turn-|lock\z|highest-id\z|data/)} } @names ), 6, 'its names are known';
    ignores_plants( \&use_query_cache, \@TRUTHS, distinct( @names, @RARE ) );
};

subtest 'links and FIFOs in the file cache: right values, no wait, nothing outside is touched' => sub {
    my @names = names_used_by( \&use_file_cache );
    is scalar( grep { m{\Afiles/(?:work/turn-|stamps\z|data/)} } @names ), 3, 'its names are known';
    ignores_plants( \&use_file_cache, [qw(computed written)], distinct( @names, map { "files/$_" } @RARE ) );
};

subtest 'links to a whole entry elsewhere' => sub {
    for my $part (qw(index data)) {
        remove_tree($dir);
        my $id = visitor($site)->id( $REQUESTS[0] );
        rename "$dir/$part/$id", "$outside/moved";
        symlink "$outside/moved", "$dir/$part/$id";
        my $visitor = visitor($site);
        is_deeply [ $visitor->cache->get_metadata($id) ], [], 'get_metadata does not read through one'
          if $part eq 'index';
        is $visitor->cache->retrieve($id), undef, "$part: retrieve does not follow one";
        is_deeply $visitor->outcome( $REQUESTS[0] ), [ miss => $TRUTHS[0] ], 'nor does query';
    }
};

subtest 'a link that replaces a new data file just before CQP saves to it' => sub {
    plan skip_all => 'CQP itself opens the file in data/; see docs/guarantees.md' if Site::datadir() ne 'private';
    remove_tree($dir);
    my ( $before, $visitor ) = ( renew_outside(), visitor($site) );
    my $plant = sub {
        my $path = "$dir/data/" . shift =~ s/\Asave //r;
        unlink $path;
        symlink "$outside/file", $path or die "can't plant $path: $!";
    };
    $visitor->cqp->once( before => qr/\Asave /, $plant );
    my ( undef, $answer ) = warnings_from( sub { $visitor->answer( $REQUESTS[0] ) } );
    is $answer, $TRUTHS[0], 'the answer is right';
    ok eq_hash( state_outside(), $before ), 'nothing outside is touched';
};

subtest 'a CONFIG that is a link' => sub {
    remove_tree($dir);
    mkdir $dir;
    spew( "$outside/CONFIG", "cachesize = 77\n" );
    symlink "$outside/CONFIG", "$dir/CONFIG";
    my ( $warnings, $cache ) = warnings_from( sub { $site->cache } );
    is $cache->{size}, 5, 'is not read where anyone could have made it';
    like $warnings, qr/CONFIG is ignored/, 'which is said';
    chmod oct 755, $dir;
    is $site->cache->{size}, 77, 'but is read where only the owner could';
};

# The modes of the directories and of the files in a cache that is in use.
sub modes_with {
    my @options = @_;
    my $visitor = visitor( $site, @options );
    my %modes;
    my $look = sub {
        $modes{ sprintf '%s %o', -d $_ ? 'directory' : 'file', ( stat _ )[2] & oct 777 } = 1
          for $dir, map { "$dir/$_" } grep { $_ ne 'CONFIG' } paths_in($dir);
    };
    $visitor->cqp->once( after => qr/\Asave /, $look );
    $visitor->id( $REQUESTS[0] );
    $look->();
    return join ', ', sort keys %modes;
}

subtest '-mode holds for all that the cache makes, whatever the umask' => sub {
    my @cases = (
        [ 'the default' => [], 'directory 777, file 666' ],
        [ 'a number'    => [ -mode => oct 700 ], 'directory 700, file 600' ],
        [ 'a string'    => [ -mode => '700' ],   'directory 700, file 600' ],
        [ 'for a group' => [ -mode => '0770' ],  'directory 770, file 660' ],
    );
    for my $mask (qw(000 077)) {
        umask oct $mask;
        for my $case (@cases) {
            remove_tree($dir);
            is modes_with( @{ $case->[1] } ), $case->[2], "$case->[0], umask $mask";
        }
    }
    umask 0;
    remove_tree($dir);
    mkdir $dir;
    spew( "$dir/CONFIG", "mode = 700\n" );
    is modes_with(), 'directory 700, file 600', 'CONFIG sets it too, and closes a directory that was open';
};

subtest 'a private cache keeps other users out' => sub {
    plan skip_all => 'only root can be two users' if $> != 0;
    remove_tree($dir);
    my $id  = visitor( $site, -mode => '700' )->id( $REQUESTS[0] );
    my $try = sub {
        my $visitor = visitor($site);
        my ( undef, $outcome ) = warnings_from( sub { $visitor->outcome( $REQUESTS[0] ) } );
        return ( $outcome, $visitor->cache->get_metadata($id) );
    };
    is_deeply [ Child->run_as( 60_001, $try ) ], [ [ miss => $TRUTHS[0] ] ], 'they read nothing, and still get answers';
};

done_testing;
