#!/usr/bin/env perl

# The ways in which web servers run a script.

use strict;
use warnings;
use lib 't/lib';

use File::Path qw(remove_tree);
use Test::More;

use Child;
use CWB::Web::FileCache;
use Site    qw(datadir load_original rows);
use Trouble qw(leftovers);
use Visitor qw(visitor);

umask 022;

my $site     = Site->new;
my $dir      = $site->cachedir;
my @REQUESTS = map { +{ -query => qq{"$_" []}, -sort => 'by word' } } qw(the queen king garden a of);
my @TRUTHS   = map { $site->truth( %{$_} ) } @REQUESTS;
my ( $REQUEST, $TRUTH ) = ( $REQUESTS[0], $TRUTHS[0] );

sub answers {
    my ($visitor) = @_;
    return [ map { $visitor->answer($_) } @REQUESTS ];
}

my $CGI_SCRIPT = <<'END';
use Backend qw(new_cqp);
use CWB::Web::Cache;
my ( $registry, $dir, $datadir, @request ) = @ARGV;
my $cqp   = new_cqp($registry);
my $cache = CWB::Web::Cache->new( -cqp => $cqp, -cachedir => $dir, -datadir => $datadir );
my $id    = $cache->query( -corpus => 'DEMO', @request );
print join "\n", $id, $cqp->exec("dump $id");
END

sub cgi_output {
    local $SIG{CHLD} = 'DEFAULT';
    my @command = ( $^X, ( map { "-I$_" } @INC ), '-we', $CGI_SCRIPT, q{--}, $site->registry, $dir, datadir() );
    open my $output, q{-|}, @command, %{$REQUEST} or die "can't start perl: $!";
    my $text = do { local $/ = undef; <$output> };
    close $output or die "the script failed with status $?";
    return $text;
}

subtest 'plain CGI, with a process for each request' => sub {
    my @outputs = map { cgi_output() } 1, 2;
    my @ids     = $site->files;
    is_deeply \@outputs,        [ ("@ids\n$TRUTH") x 2 ], 'both requests get the one entry';
    is_deeply leftovers($site), [],                       'a script that just ends leaves nothing over';
};

subtest 'an object that was made and used before fork' => sub {
    remove_tree($dir);
    my $visitor = visitor( $site, -cachesize => 0.02 );
    my $id      = $visitor->id($REQUEST);
    my $work    = sub {
        my ($parent) = @_;
        my $cqp = $visitor->cache->{cqp} = $site->cqp;
        $parent->hear;
        my @answers = map { rows( $cqp, $visitor->id($_) ) } (@REQUESTS) x 5;
        undef $visitor;
        return @answers;
    };
    my @workers = map { Child->start($work) } 1 .. 4;
    $_->tell for @workers;
    is_deeply [ map { $_->result } @workers ], [ (@TRUTHS) x 20 ], 'works in four children at once, each with its CQP';
    $visitor->flood(1);
    is rows( $visitor->cqp, $id ), $TRUTH, "their destructors leave the parent's id usable";

    is_deeply( Child->run( sub { answers($visitor) }, share_cqp => 1 ),
        \@TRUTHS, 'works in a child on the inherited CQP' );
    is_deeply answers($visitor), \@TRUTHS, 'and in the parent afterwards';
    undef $visitor;
    $site->cache->sweep_cache('-force');
    is_deeply leftovers($site), [], 'nothing is left over';
};

subtest 'a fork in the middle of a miss' => sub {
    for my $command ( qr/QueryLock/, qr/\Asave / ) {
        remove_tree($dir);
        my $visitor = visitor($site);

        # The child unwinds the call that it has inherited.
        $visitor->cqp->once(
            before => $command,
            sub {
                Child->start( sub { exit 0 } )->status;
            }
        );
        is $visitor->answer($REQUEST), $TRUTH, 'a child that exits does not disturb the answer';
        is_deeply visitor($site)->outcome($REQUEST), [ hit => $TRUTH ], 'or its entry';
    }
};

subtest 'a child that was forked during a miss, and lives on' => sub {
    remove_tree($dir);
    my ( $visitor, $child ) = visitor($site);
    my $fork = sub {
        $child = Child->start( sub { shift->hear } );
    };
    $visitor->cqp->once( before => qr/\Asave /, $fork );
    $visitor->id($REQUEST);
    is_deeply visitor($site)->outcome($REQUEST), [ hit => $TRUTH ], 'holds up nobody';
};

subtest 'a file cache that was made and used before fork' => sub {
    my $files = CWB::Web::FileCache->new( -cachedir => $dir );
    $files->set( parent => 'old', -tags => ['table'] );
    $files->open('parent');
    my $work = sub {
        $files->invalidate( -tag => 'table' );
        return $files->open('parent'), map {
            scalar $files->compute( $_ => sub { $$ } )
        } 1 .. 20;
    };
    my ( $first, @others ) = map { [ $_->result ] } map { Child->start($work) } 1 .. 3;
    is_deeply \@others, [ $first, $first ], 'each value is computed in one child';
    is_deeply [ $files->open('parent'), map { $files->get($_) } 1 .. 20 ], [ undef, @{$first}[ 1 .. 20 ] ],
      'the parent sees their values and their invalidation';
};

subtest 'two objects on one directory in one process' => sub {
    remove_tree($dir);
    my ( $one, $two ) = map { visitor( $site, -cachesize => 0.02 ) } 1, 2;
    my $id = $one->id($REQUEST);
    is_deeply $two->outcome($REQUEST), [ hit => $TRUTH ], "one hits the other's entry";
    $two->flood(20);
    undef $two;
    $one->flood(1);
    is rows( $one->cqp, $id ), $TRUTH, "one does not evict the other's id";

    $two = visitor($site);
    my $inner;
    $one->cqp->once( before => qr/QueryLock/, sub { $inner = $two->answer( $REQUESTS[1] ) } );
    is_deeply [ $one->answer( $REQUESTS[1] ), $inner ], [ @TRUTHS[ 1, 1 ] ], 'one does not wait for the other';
};

subtest 'two objects on one directory and one CQP' => sub {
    remove_tree($dir);
    my $one = visitor($site);
    my $two = visitor( $site, -cqp => $one->cqp );
    is_deeply [ map { ( $one->answer($_), $two->answer($_) ) } @REQUESTS ], [ map { ( $_, $_ ) } @TRUTHS ],
      'they can take turns';
    my $id = $one->id( { -query => '"elephant"' } );
    $two->id($REQUEST);
    is rows( $one->cqp, $id ), $site->truth( -query => '"elephant"' ), "one's id stays usable after the other's call";
};

subtest 'two Unix users on one directory' => sub {
    plan skip_all => 'only root can be two users' if $> != 0;
    my $shared = $site->root . '/shared';
    mkdir $shared;
    chmod oct 777, $shared;
    my ( $ann, $bob ) = ( 60_001, 60_002 );
    my $as = sub {
        my ( $user, $code ) = @_;
        my $script = sub { umask 077; $code->( visitor( $site, -cachedir => "$shared/cache", -cachesize => 0.05 ) ) };
        return Child->run_as( $user, $script );
    };
    my $ask = sub { shift->outcome($REQUEST) };
    is_deeply $as->( $ann, $ask ), [ miss => $TRUTH ], 'one makes the cache, under a strict umask';
    my ($index) = glob "$shared/cache/index/*";
    utime time - 600, time - 600, $index;
    is_deeply $as->( $bob, $ask ), [ hit => $TRUTH ], 'the other hits that entry';
    cmp_ok( ( stat $index )[9], '>', time - 600, 'and marks it as used' );

    $as->( $bob, sub { shift->flood(30) } );
    ok !-e $index, 'and can evict it';
    my $die_in_save = sub {
        my ($visitor) = @_;
        $visitor->cqp->once( after => qr/\Asave /, sub { kill KILL => $$ } );
        $visitor->id($REQUEST);
    };
    ok !eval { $as->( $bob, $die_in_save ) }, 'one is killed while storing';
    is_deeply $as->( $ann, \&answers ),        \@TRUTHS, 'the other gets right answers';
    is_deeply [ glob "$shared/cache/work/*" ], [],       'and removes the leftovers';
};

subtest 'the original module in the same directory' => sub {
    plan skip_all => 'CWB_CACHE_ORIGINAL does not name the original module' if !load_original();
    remove_tree($dir);
    my $original = sub {
        my $cqp = Watched->adopt( $site->cqp );

        # The original takes no subclass.
        my $cache = CWB::Web::Cache::Original->new( -cqp => bless( $cqp, 'CWB::CQP' ), -cachedir => $dir, @_ );
        bless $cqp, 'Watched';
        return $cache;
    };

    my ( $writer, $meanwhile ) = $original->();
    $writer->{cqp}->once( before => qr/\Asave /, sub { $meanwhile = visitor($site)->answer($REQUEST) } );
    my $id = $writer->query( -corpus => 'DEMO', %{$REQUEST} );
    is $meanwhile,                           $TRUTH, 'our answer is right while it writes the same entry';
    is rows( $writer->{cqp}, $id ),          $TRUTH, 'and so is its answer';
    is visitor($site)->cache->retrieve($id), $TRUTH =~ tr/\n// + 1, 'and its entry is whole';

    my $visitor = visitor($site);
    $visitor->cqp->once( before => qr/\Asave /, sub { $id = $writer->query( -corpus => 'DEMO', %{ $REQUESTS[1] } ) } );
    is_deeply [ $visitor->answer( $REQUESTS[1] ), rows( $writer->{cqp}, $id ) ], [ @TRUTHS[ 1, 1 ] ],
      'both answers are right when it comes while we write';

    # Its own failures under load are not ours to mend.
    my $churn = sub {
        my ($parent) = @_;
        my $cache = $original->( -cachesize => 0.02 );
        local $SIG{__WARN__} = sub { };
        $parent->tell;
        eval { $cache->query( -corpus => 'DEMO', %{$_}, -cut => 1000 ) } for map { (@REQUESTS) } 1 .. 3;
        return;
    };
    my ( $theirs, @wrong ) = Child->start($churn);
    $theirs->hear;
    local $SIG{__WARN__} = sub { push @wrong, @_ if $_[0] !~ /\AWarning: the result is not cached: / };
    for my $at ( ( 0 .. $#REQUESTS ) x 40 ) {
        push @wrong, $at if $visitor->answer( { %{ $REQUESTS[$at] }, -cut => 1000 } ) ne $TRUTHS[$at];
    }
    $theirs->result;
    is "@wrong", q{}, 'our answers are right while it stores and sweeps';
};

done_testing;
