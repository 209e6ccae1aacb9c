#!/usr/bin/env perl

# What each method takes and returns, and how it leaves CQP and the files.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Entries qw(active data_directory entry_bytes idle_time mode_of named set_idle_time stored);
use Recorder;
use Site    qw(datadir rows spew);
use Waiting qw($PATIENCE);

alarm $PATIENCE;

my $THE  = 'DEMO:PQ8271211367407924568-1';
my @THE  = ( -corpus => 'DEMO', -query => '"the"' );
my $SIZE = split /\n/, Site->new->truth( -query => '"king"' );

# Tests a call's values in list context, and its value in scalar context.
sub returns {
    my ( $call, $list, $scalar, $name ) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return is_deeply [ [ $call->() ], scalar $call->() ], [ $list, $scalar ], $name;
}

subtest 'new' => sub {
    my $site = Site->new;
    my ( $cqp, $dir ) = ( $site->cqp, $site->cachedir );
    my $cache = new CWB::Web::Cache -cqp => $cqp, -cachedir => $dir;    ## no critic (ProhibitIndirectSyntax)
    isa_ok $cache, 'CWB::Web::Cache', 'the result of indirect-object syntax';
    is $cache->{cqp}, $cqp, 'the key cqp is the object given';
    is_deeply [ @{$cache}{qw(dir index data size expire)} ], [ $dir, "$dir/index", "$dir/data", 5, 24 ],
      'the other keys hold the paths, 5 MB and 24 hours';
    ok !-e $dir, 'nothing is created yet';
    is_deeply [ @{ $site->cache( -cachesize => 0.5, -cachetime => 2 ) }{qw(size expire)} ], [ 0.5, 2 ],
      'size and expire follow the arguments';
    is( CWB::Web::Cache->new( -cqp => $cqp, -cachedir => $dir, -cachesize => 1, -cachesize => 2 )->{size},
        2, 'of a repeated argument the last counts' );

    $cache->{size} = 10;
    is $cache->query(@THE),  'DEMO:PQ3751186150636172783-1', 'assigning to size changes the default cut';
    is data_directory($cqp), "$dir/data",                    'CQP works on data/ by default';
};

subtest 'subclasses' => sub {
    my $site = Site->new;
    @Local::Cache::ISA = ('CWB::Web::Cache');
    @Local::CQP::ISA   = ('CWB::CQP');
    my $cqp   = bless $site->cqp, 'Local::CQP';
    my $cache = Local::Cache->new( -cqp => $cqp, -cachedir => $site->cachedir, -datadir => datadir() );
    is ref $cache,                        'Local::Cache',                    'the cache can be subclassed';
    is rows( $cqp, $cache->query(@THE) ), $site->truth( -query => '"the"' ), 'and runs on a subclass of CWB::CQP';
};

subtest 'query' => sub {
    my $site  = Site->new;
    my $cqp   = Recorder->new( $site->cqp );
    my $cache = $site->cache( -cqp => $cqp );
    is_deeply [ $cache->query(@THE) ], [$THE], 'a miss returns the id';
    is $cqp->queries, 1, 'and runs the query';
    returns sub { $cache->query(@THE) }, [$THE], $THE, 'a hit returns the same id';
    is $cache->query( @THE, -subquery => q{}, -sort => q{}, -keyword => q{}, -cut => 81_920 ), $THE,
      'the defaults are no subquery, sort or keyword, and a cut of a quarter of the cache';
    is_deeply [
        grep { !/\Aset DataDirectory / }
        map  { Site::datadir() eq 'private' ? split /; / : $_ } $cqp->commands
      ],
      [ ( 'DEMO', "size $THE" ) x 3 ],
      'a hit only activates the corpus and loads the result';

    my ($matches) = $cqp->exec( 'size ' . $cache->query( @THE, -cut => 3 ) );
    is $matches, 3, '-cut limits the matches';
    my $empty = $cache->query( -corpus => 'DEMO', -query => '"nothing-like-it"', -sort => 'by word' );
    is $cache->retrieve($empty), 0, 'a result without matches is cached too';
};

subtest 'store and retrieve' => sub {
    my $site  = Site->new;
    my $cache = $site->cache;
    my $name  = named( $cache, 'King' );
    returns sub { $cache->store($name) }, ['DEMO:King-1'], 'DEMO:King-2', 'store numbers the name';
    is entry_bytes( $site, index => 'DEMO:King-1' ), q{}, 'without metadata the index file is empty';

    my $id = $cache->store( $name, "one \t two\n", q{}, " three\r\n\n", 0 );
    is entry_bytes( $site, index => $id ), "one two\n\n three \n0\n", 'metadata is stored by lines, whitespace folded';
    returns sub { $cache->get_metadata($id) },           [ 'one two', q{}, ' three ', 0 ], 4, 'get_metadata reads it';
    returns sub { $cache->get_metadata('DEMO:King-1') }, [], 0, 'get_metadata of an entry without any';
    returns sub { $cache->get_metadata('DEMO:King-9') }, [], 0, 'get_metadata of no entry';

    my $other = $site->cache;
    returns sub { $other->retrieve('DEMO:King-1') }, [$SIZE], $SIZE, 'retrieve returns the number of matches';
    returns sub { $other->retrieve('DEMO:King-9') }, [undef], undef, 'retrieve of no entry';

    my @matching = ( 'DEMO:King', 'one two' );
    returns sub { $other->retrieve_matching(@matching) }, [$id], $id, 'retrieve_matching returns the id';
    returns sub { $other->retrieve_matching( @matching, 'more' ) }, [undef], undef, 'retrieve_matching of no entry';
    returns sub { $other->retrieve_matching( 'DEMO:King', '-partial', 'one two', q{}, 'more' ) }, [ $id, 2 ], 2,
      'with -partial it returns the id and the number of matching lines';
    returns sub { $other->retrieve_matching( 'DEMO:King', '-partial', 'other' ) }, [undef], undef,
      'with -partial and no matching line';
};

subtest 'index_files, make_dirs and sweep_cache' => sub {
    my $site  = Site->new;
    my $cache = $site->cache;
    returns sub { $cache->index_files },                        [],      0,     'index_files without a directory';
    returns sub { $cache->retrieve('DEMO:A-1') },               [undef], undef, 'retrieve without a directory';
    returns sub { $cache->retrieve_matching( 'DEMO:A', 'x' ) }, [undef], undef, 'retrieve_matching without a directory';
    ok !-e $site->cachedir, 'reading creates nothing';
    returns sub { $cache->make_dirs }, [1], 1, 'make_dirs returns true';
    ok -d $cache->{$_}, "make_dirs creates $_" for qw(dir index data);

    my @ids = stored( $cache, qw(Apple Grape Pineapple) );
    spew( "$cache->{index}/README", 'not an entry' );
    is_deeply [ sort $cache->index_files ], \@ids, 'index_files lists the entries, and no other file';
    is scalar $cache->index_files, 3, 'and counts them in scalar context';
    returns sub { $cache->index_files('rap') },    ['DEMO:Grape-1'], 1,     'it filters by any part of the name';
    returns sub { $cache->index_files('A.p') },    [],               0,     'that part is not a pattern';
    returns sub { $cache->sweep_cache },           [],               undef, 'sweep_cache returns nothing';
    returns sub { $cache->sweep_cache('-force') }, [],               undef, 'nor does it with -force';
    is_deeply [ $site->files ], [ @ids, 'README' ], 'a sweep leaves fresh entries and other files';
};

subtest 'each way to a result leaves it loaded, and the entry touched' => sub {
    my $site = Site->new;
    $site->encode( name => 'OTHER', home => $site->root . '/other' );
    my $truth = $site->truth( -query => '"the"' );
    my @calls = (
        [ 'a miss'            => query             => @THE ],
        [ 'a hit'             => query             => @THE ],
        [ 'retrieve'          => retrieve          => $THE ],
        [ 'retrieve_matching' => retrieve_matching => 'DEMO:PQ', '"the" cut 81920' ],
    );
    for my $call (@calls) {
        my ( $name, $method, @arguments ) = @{$call};
        my $cache = $site->cache;
        my $cqp   = $cache->{cqp};
        $cqp->exec($_) for 'OTHER', 'Mine = "queen" cut 2';
        set_idle_time( $site, 7200, $site->files );
        $cache->$method(@arguments);

        ok $cqp->ok, "$name: CQP's status is ok";
        is active($cqp), 'DEMO', "$name: the corpus is active";
        my $directory = datadir() eq 'shared' ? qr/data/ : qr{work/[^/]+};
        like data_directory($cqp), qr{\A\Q$cache->{dir}\E/$directory\z}, "$name: DataDirectory is set";
        is rows( $cqp, $THE ), $truth, "$name: the id names the result";
        is_deeply [ $cqp->exec('size OTHER:Mine') ], [2], "$name: the script's own results are kept";
        cmp_ok idle_time( $site, $THE ), '<', 3600, "$name: the index file has the time of this use";
    }

    my $cache = $site->cache;
    my $name  = named( $cache, 'King' );
    $cache->{cqp}->exec('OTHER');
    my $id = $cache->store($name);
    is active( $cache->{cqp} ), 'DEMO', 'store activates the corpus';
    is rows( $cache->{cqp}, $_ ), $site->truth( -query => '"king"' ), "after store, $_ is the result" for $name, $id;

    set_idle_time( $site, 7200, $THE );
    $cache->get_metadata($THE);
    $cache->index_files;
    cmp_ok idle_time( $site, $THE ), '>=', 7200, 'get_metadata and index_files do not count as a use';
};

subtest 'file modes' => sub {
    for my $umask (qw(077 022 000)) {
        my $site   = Site->new;
        my $cache  = $site->cache;
        my $before = umask oct $umask;
        $cache->query(@THE);
        is umask($before), oct $umask, "umask $umask is left as it was";
        my @paths = ( @{$cache}{qw(dir index data)}, map { "$_/$THE" } @{$cache}{qw(index data)} );
        is_deeply [ map { mode_of($_) } @paths ], [ 777, 777, 777, 666, 666 ], "under umask $umask all can write";
    }
};

done_testing;
