#!/usr/bin/env perl

# Entries belong to a corpus's content: they hold for every copy, and for no other version.

use strict;
use warnings;
use lib 't/lib';

use File::Path qw(remove_tree);
use Test::More;
use Time::HiRes ();

use Child;
use Containers qw(%TEXT bytes_read enlarge in_container nouns retrieved);
use Files      qw(file_cache);
use Site       qw(load_original rows spew);
use Trouble    qw(lose_catalogue);
use Visitor    qw(visitor);
use Waiting    qw(let_settle);

my $REQUEST = { -query => '[pos="NN"]' };

sub site {
    my ($version) = @_;
    return Site->new( text => $TEXT{$version} );
}

sub nouns_in {
    my ( $cachedir, @sites ) = @_;
    return [ map { in_container( $_, $cachedir, \&nouns ) } @sites ];
}

subtest 'two versions in use at once' => sub {
    my ( $old, $new ) = map { site($_) } qw(old new);
    is_deeply nouns_in( $old->cachedir, ( $old, $new ) x 3 ), [ 'miss old', 'miss new', ( 'hit old', 'hit new' ) x 2 ],
      'have their own entries';
    my ($id) = in_container( $old, $old->cachedir, sub { shift->id($REQUEST) } );
    my $retrieve = sub { retrieved( shift, $id ) };
    is_deeply [ map { in_container( $_, $old->cachedir, $retrieve ) } $new, $old ], [qw(unknown old)], 'and ids';
};

my %LOSSES = (
    'the catalogue'                     => sub { lose_catalogue(shift) },
    'corpora/'                          => sub { remove_tree( shift . '/corpora' ) },
    'the catalogue and spare checksums' => sub { lose_catalogue( $_[0] ); unlink "$_[0]/corpora/checksums" or die $! },
    'all but index/ and data/'          => sub {
        remove_tree( grep { !m{/(?:index|data)\z} } glob "'$_[0]'/*" );
    },
);

# The new version is older than the entry, as it is during a rolling update.
for my $loss ( sort keys %LOSSES ) {
    subtest "after the loss of $loss" => sub {
        my ( $old, $new ) = map { site($_) } qw(old new);
        my $dir = $old->cachedir;
        let_settle( $new->root );
        nouns_in( $dir, $old );
        $LOSSES{$loss}->($dir);
        is_deeply nouns_in( $dir, $new, $new ), [ 'miss new', 'hit new' ], 'the new version gets its own result';
        my $expected = $loss =~ /spare|all/ ? 'miss old' : 'hit old';
        is_deeply nouns_in( $dir, $old ), [$expected], "and the old one a $expected";
    };
}

subtest 'an entry whose time has been renewed' => sub {
    my $old = site('old');
    my $dir = $old->cachedir;
    nouns_in( $dir, $old );
    utime time - 7200, time - 7200, glob "'$dir'/data/*";
    my $new = site('new');

    # A renewal sets a time that is up to three seconds back.
    Time::HiRes::sleep(3.1);
    is_deeply nouns_in( $dir, $old ), ['hit old'], 'by a hit';
    cmp_ok + ( stat( ( glob "'$dir'/data/*" )[0] ) )[9], '>', time - 3600, 'is young';
    $LOSSES{'all but index/ and data/'}->($dir);
    is_deeply nouns_in( $dir, $new ), ['miss new'], 'but does not pass for one of a version that came before that';
};

subtest 'two copies' => sub {
    my ( $one, $other ) = map { site('old') } 1, 2;
    is_deeply nouns_in( $one->cachedir, ( $one, $other ) x 2 ), [ 'miss old', ('hit old') x 3 ], 'share an entry';
};

subtest 'a copy at another path' => sub {
    my ( $first, $copy ) = map { site('old') } 1, 2;
    my $id      = visitor($first)->id($REQUEST);
    my $visitor = visitor( $copy, -cachedir => $first->cachedir );
    my $own     = $visitor->id( { -query => '"the"' } );
    $first->encode( text => 'nothing/NN' );
    is retrieved( $visitor, $id ), 'old',     'retrieves an id of the first';
    is nouns($visitor),            'hit old', 'and hits';
    $visitor->id( { -query => '"gates"' } );
    is_deeply [ $visitor->cqp->exec("tabulate $id match word") ], [qw(king gates)], 'CQP reads the words from the copy';
    is_deeply [ $visitor->cqp->exec("Both = union $id $own; size Both") ], [4],     'and joins the result with its own';
};

subtest 'an id from a copy, after its cache object has gone' => sub {
    my ( $first, $copy ) = map { site('old') } 1, 2;
    visitor($first)->id($REQUEST);
    $first->encode( text => $TEXT{new} );
    my $cqp = $copy->cqp;
    my ($id) = map { visitor( $copy, -cqp => $cqp, -cachedir => $first->cachedir )->id($_) } $REQUEST,
      { -query => '[]' };
    $cqp->exec("size $id");
    $cqp->exec("DEMO; Own = $REQUEST->{-query}");
    is rows( $cqp, 'Own' ), $copy->truth( %{$REQUEST} ), 'does not take CQP to that copy';
};

subtest 'a restart on a fresh copy of the corpus and the cache' => sub {
    my $site  = site('old');
    my $id    = visitor($site)->id($REQUEST);
    my $files = sub { file_cache( $site->cachedir, -registry => $site->registry ) };
    $files->()->set( table => 'value', -corpus => 'DEMO' );
    $files->()->compute( page => sub { visitor($site)->id($REQUEST) } );
    for my $path ( $site->home, $site->registry, $site->cachedir ) {
        rename $path, "$path.old" or die "can't rename $path: $!";
        local $SIG{CHLD} = 'DEFAULT';
        system( 'cp', '-pR', "$path.old", $path ) == 0 or die "can't copy $path";
    }
    is_deeply [ retrieved( visitor($site), $id ), nouns( visitor($site) ) ], [ 'old', 'hit old' ],
      'keeps ids and entries';
    is_deeply [ map { $files->()->get($_) } qw(table page) ], [ 'value', $id ], 'and what was computed from them';
    $site->encode( text => $TEXT{new} );
    is_deeply [ nouns( visitor($site) ), map { $files->()->get($_) } qw(table page) ], [ 'miss new', undef, undef ],
      'until the content changes';
};

subtest 'an entry of the original' => sub {
    plan skip_all => 'CWB_CACHE_ORIGINAL does not name the original module' if !load_original();
    my $site = site('old');
    let_settle( $site->root );
    CWB::Web::Cache::Original->new( -cqp => $site->cqp, -cachedir => $site->cachedir )
      ->query( -corpus => 'DEMO', %{$REQUEST} );
    is nouns( visitor($site) ),                                       'hit old', 'hits';
    is nouns( visitor( site('old'), -cachedir => $site->cachedir ) ), 'hit old', 'and from then on for a copy too';
};

subtest 'a large corpus' => sub {
    plan skip_all => 'the system does not count the bytes that a process reads' if !defined bytes_read();
    my ( $site, $copy ) = map { enlarge( site('old'), 52 ) } 1, 2;
    my $dir = $site->cachedir;

    # In units of 8 MB. The last 32 MB are read at once.
    my $slices = sub {
        my ( $where, $word ) = @_;
        my $request = sub {
            my $before = bytes_read();
            $word ? shift->id( { -query => qq{"$word"} } ) : nouns(shift);
            return ( bytes_read() - $before ) >> 23;
        };
        return in_container( $where, $dir, $request );
    };
    is_deeply [ map { $slices->($site) } 1 .. 3 ], [ 1, 0, 0 ], 'is read by a miss, in part, and not by a hit';
    is_deeply nouns_in( $dir, $site ),             ['hit old'], 'and is cached meanwhile';
    utime undef, undef, $site->registry . '/demo';
    is_deeply nouns_in( $dir, $site ),                          ['hit old'],       'also after a touch of the registry';
    is_deeply [ map { $slices->( $site, $_ ) } qw(a b c d) ],   [ 1, 1, 3, 0 ],    'further misses read the rest';
    is_deeply [ map { $slices->( $copy, $_ ) } qw(e f g h i) ], [ 1, 1, 1, 3, 0 ], 'and then a copy';
    is_deeply nouns_in( $dir, $copy ), ['hit old'], 'which gets the entries from before either was known';
};

subtest 'a corpus that changes again and again' => sub {
    my $site    = site('old');
    my $visitor = visitor($site);
    for my $round ( 1 .. 40 ) {
        utime $round, $round, $site->registry . '/demo';
        nouns($visitor);
    }
    is scalar( grep { /\Ademo[.]/ } $site->files('corpora') ), 32, 'leaves a bounded number of records';
    spew( $site->cachedir . "/corpora/$_", 'junk' ) for $site->files('corpora');
    is nouns( visitor($site) ), 'hit old', 'and damaged ones are made again';
};

subtest 'a cache that is restored from a backup' => sub {
    my $site  = site('old');
    my $store = sub {
        my $cache = $site->cache;
        $cache->{cqp}->exec("DEMO; Mine = $_[0]");
        return $cache->store('DEMO:Mine');
    };
    my $dir = $site->cachedir;
    $store->('"the"');
    local $SIG{CHLD} = 'DEFAULT';
    system( 'cp', '-pR', $dir, "$dir.backup" ) == 0 or die "can't copy $dir";
    my $id = $store->('"king"');
    remove_tree($dir);
    rename "$dir.backup", $dir or die "can't restore $dir: $!";

    # As docs/hosts.md says.
    spew( "$dir/highest-id", sprintf "%015d\n", time );
    isnt $store->('"gates"'),       $id,   'does not issue an id again';
    is $site->cache->retrieve($id), undef, 'which is unknown';
};

subtest q{a request that can't watch the CQP of another, and takes over} => sub {
    my $site  = site('old');
    my $other = Child->start( sub { shift->hear; nouns( visitor( $site, -locktimeout => 0.05 ) ) } );
    my ( $first, @seen ) = visitor($site);
    $first->cqp->once( before => qr/QueryLock/, sub { $other->tell; push @seen, $other->result } );
    $first->id($REQUEST);
    is_deeply [ @seen, $first->cache->last_query->{outcome} ], [ 'miss old', 'miss' ], 'both have run it, and say so';
    is scalar $site->files, 1, 'one entry is kept';
};

done_testing;
