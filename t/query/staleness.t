#!/usr/bin/env perl

# An entry does not outlive the corpus that it was computed on.

use strict;
use warnings;
use lib 't/lib';

use File::Basename qw(basename);
use Test::More;

use Backend qw(backend encode_corpus);
use Site    qw(load_original slurp spew);
use Trouble qw(error_from lose_catalogue warnings_from);
use Visitor qw(visitor);

# The same words with other tags, so that every file of the corpus keeps its size.
my $OLD_TEXT = 'the/DT guards/NN watch/VB the/DT gates/NN open/VB';
my $NEW_TEXT = 'the/DT guards/VB watch/NN the/DT gates/VB open/NN';
my $REQUEST  = { -query => '[pos="NN"]' };
my ( $OLD, $NEW ) = ( "1\t1\t-1\t-1\n4\t4\t-1\t-1", "2\t2\t-1\t-1\n5\t5\t-1\t-1" );

my $next = Site->new( text => $NEW_TEXT );

sub move {
    my ( $from, $to ) = @_;
    rename $from, $to or die "can't rename $from: $!";
    return;
}

sub point {
    my ( $link, $target ) = @_;
    symlink $target, "$link.new" or die "can't make a link: $!";
    return move( "$link.new", $link );
}

sub files_of {
    my ($home) = @_;
    opendir my $directory, $home or die "can't list $home: $!";
    return grep { -f } map { "$home/$_" } readdir $directory;
}

sub copy_next_to {
    my ($home) = @_;
    mkdir $home;
    spew( "$home/" . basename($_), slurp($_) ) for files_of( $next->home );
    return $home;
}

sub edit_registry {
    my ( $site, $edit ) = @_;
    my $entry = $site->registry . '/demo';
    return spew( $entry, $edit->( slurp($entry) ) );
}

# Each takes a site, and returns the code that makes the change. What that code puts in place
# is prepared first, and so is older than any entry.
my %CHANGES = (
    'is encoded again' => sub {
        my ($site) = @_;
        return sub { $site->encode( text => $NEW_TEXT ) };
    },
    'has an attribute overwritten, with its old times' => sub {
        my ($site) = @_;
        return sub {
            for my $path ( grep { m{/pos[.][^/]*\z} } files_of( $site->home ) ) {
                my @times = ( stat $path )[ 8, 9 ];
                spew( $path, slurp( $next->home . q{/} . basename($path) ) );
                utime @times, $path;
            }
        };
    },
    'is swapped by a rename' => sub {
        my ($site) = @_;
        my $ready = copy_next_to( $site->home . '.next' );
        return sub { move( $site->home, $site->home . '.old' ); move( $ready, $site->home ) };
    },
    'is swapped by a symlink' => sub {
        my ($site) = @_;
        my $ready = copy_next_to( $site->home . '.next' );
        move( $site->home, $site->home . '.old' );
        point( $site->home, $site->home . '.old' );
        return sub { point( $site->home, $ready ) };
    },
    'gets another HOME' => sub {
        my ($site) = @_;
        return sub {
            edit_registry( $site, sub { shift =~ s/\Q${\ $site->home }\E/$next->home/er } );
        };
    },
    'has its registry swapped by a symlink' => sub {
        my ($site) = @_;
        move( $site->registry, $site->registry . '.old' );
        point( $site->registry, $site->registry . '.old' );
        return sub { point( $site->registry, $next->registry ) };
    },
    'is in a directory that is swapped by a rename' => sub {
        my ($site) = @_;
        my ( $live, $ready ) = map { $site->root . "/$_" } qw(live ready);
        mkdir $_ for $live, $ready;
        move( $site->home, "$live/demo" );
        copy_next_to("$ready/demo");
        edit_registry( $site, sub { shift =~ s{\Q${\ $site->home }\E}{$live/demo}r } );
        return sub { move( $live, "$live.old" ); move( $ready, $live ) };
    },
);

sub prepared {
    my ($change) = @_;
    my $site = Site->new( text => $OLD_TEXT );
    return ( $site, $CHANGES{$change}->($site) );
}

# Each stores the request's entry.
my %WRITERS = (
    'our entry'                        => sub { visitor(shift)->id($REQUEST) },
    'an entry whose catalogue is lost' => sub {
        my ($site) = @_;
        visitor($site)->id($REQUEST);
        lose_catalogue( $site->cachedir );
    },
    q{the original's entry} => sub {
        my ($site) = @_;
        CWB::Web::Cache::Original->new( -cqp => $site->cqp, -cachedir => $site->cachedir )
          ->query( -corpus => 'DEMO', %{$REQUEST} );
    },
);

for my $writer ( sort keys %WRITERS ) {
    subtest "$writer is a miss for a new CQP once the corpus" => sub {
        plan skip_all => 'CWB_CACHE_ORIGINAL does not name the original module'
          if $writer =~ /original/ && !load_original();
        for my $name ( sort keys %CHANGES ) {
            my ( $site, $change ) = prepared($name);
            $WRITERS{$writer}->($site);
            $change->();
            is_deeply [ map { visitor($site)->outcome($REQUEST) } 1, 2 ], [ [ miss => $NEW ], [ hit => $NEW ] ], $name;
        }
    };
    subtest "$writer is a hit, and then a miss for the same CQP once the corpus" => sub {
        plan skip_all => 'CWB_CACHE_ORIGINAL does not name the original module'
          if $writer =~ /original/ && !load_original();
        for my $name ( sort keys %CHANGES ) {
            my ( $site, $change ) = prepared($name);

            # Without a catalogue, an entry has to be later than its corpus by the file system's clock.
            my $visitor = visitor($site);
            $visitor->id( { -query => '[pos="DT"]' } );
            $WRITERS{$writer}->($site);
            my @outcomes = $visitor->outcome($REQUEST);
            $change->();
            push @outcomes, map { $_->outcome($REQUEST) } $visitor, $visitor, visitor($site);
            is_deeply \@outcomes, [ [ hit => $OLD ], [ miss => $NEW ], [ hit => $NEW ], [ hit => $NEW ] ], $name;
        }
    };
}

for my $name ( 'is encoded again', 'is swapped by a rename', 'is swapped by a symlink' ) {
    subtest "the corpus $name while a request runs" => sub {
        for my $kind (qw(miss hit)) {
            my $begin = sub {
                my ( $site, $change ) = prepared($name);
                my $visitor = visitor($site);
                $visitor->id( $kind eq 'hit' ? $REQUEST : { -query => '[pos="DT"]' } );
                return ( $site, $change, $visitor );
            };
            my @commands = ( $begin->() )[2]->commands($REQUEST);
            for my $step ( 1 .. @commands ) {
                my ( $site, $change, $visitor ) = $begin->();
                $visitor->cqp->once( after => $step, $change );
                my $during = $visitor->answer($REQUEST);

                # A hit has its answer before the change.
                $during = $NEW if $kind eq 'hit' && $during eq $OLD;
                is_deeply [ $during, map { $_->answer($REQUEST) } visitor($site), $visitor ], [ ($NEW) x 3 ],
                  "after command $step of a $kind";
            }
        }
    };
}

subtest 'the corpus gains an attribute' => sub {
    my $site    = Site->new( text => $OLD_TEXT );
    my $visitor = visitor($site);
    my $tagged  = { -query => '[tag="NN"]' };
    $visitor->id($REQUEST);
    like error_from( sub { $visitor->id($tagged) } ), qr/\AError: CQP failed: /, 'a query on it fails before';
    spew( $site->home . q{/} . basename($_) =~ s/\Apos/tag/r, slurp($_) )
      for grep { m{/pos[.][^/]*\z} } files_of( $next->home );
    edit_registry( $site, sub { shift . "ATTRIBUTE tag\n" } );
    is_deeply visitor($site)->outcome($REQUEST), [ miss => $OLD ], 'older entries are stale';
    is $visitor->answer($tagged), $NEW, 'the running CQP can search it';
};

subtest 'no method serves a stale entry' => sub {
    my $site = Site->new;
    my %entry;
    my $visitor = visitor($site);
    $entry{$_} = $visitor->id( { -query => qq{"$_"} } ) for qw(the queen king elephant);
    $site->encode( text => 'nothing/NN here/RB' );
    my $fresh = visitor($site);
    is $fresh->answer( { -query => '"the"' } ),                           q{},   'query';
    is $fresh->answer( { -query => '"queen"', -sort => 'by word' } ),     q{},   'query for another order';
    is $fresh->cache->retrieve( $entry{king} ),                           undef, 'retrieve';
    is $fresh->cache->retrieve_matching( $entry{elephant} =~ s/-1\z//r ), undef, 'retrieve_matching';
};

subtest 'a result that the script computed before the change' => sub {
    my ( $site, $change ) = prepared('is encoded again');
    my $visitor = visitor($site);
    $visitor->id($REQUEST);
    $visitor->cqp->exec('Mine = [pos="NN"]');
    $change->();
    my ( $warnings, $id ) = warnings_from( sub { $visitor->cache->store( 'DEMO:Mine', 'nouns' ) } );
    like $warnings, qr/\AWarning: DEMO:Mine is not cached: its corpus has changed/, 'store warns';
    is visitor($site)->cache->retrieve_matching( 'DEMO:Mine', 'nouns' ), undef, 'and others do not get it';
};

subtest 'a CQP that opened the corpus before the cache object was made' => sub {
    plan skip_all => 'needs the start time of a real CQP process' if backend() ne 'real' || !-e '/proc/self/stat';
    my ( $site, $change ) = prepared('is encoded again');
    my $cqp = $site->cqp;
    is $site->truth( %{$REQUEST}, -cqp => $cqp ), $OLD, 'has the old corpus';
    $change->();
    is_deeply visitor( $site, -cqp => $cqp )->outcome($REQUEST), [ miss => $NEW ], 'yet gives the new result';
    is_deeply visitor($site)->outcome($REQUEST),                 [ hit  => $NEW ], 'and stores that';
};

subtest 'a corpus that changes under every attempt' => sub {
    my $site    = Site->new( text => $OLD_TEXT );
    my $visitor = visitor($site);
    my $change  = sub { $site->encode( text => $NEW_TEXT ) };
    my $again;
    $again = sub { $change->(); $visitor->cqp->once( before => qr/\Asave /, $again ) };
    $visitor->cqp->once( before => qr/\Asave /, $again );
    like error_from( sub { $visitor->id($REQUEST) } ), qr/\AError: corpus DEMO keeps changing/, 'is an error';
    is_deeply [ $site->files ], [], 'and nothing is stored';
    undef $again;
};

subtest 'other changes leave an entry alone' => sub {
    my $site    = Site->new( text => $OLD_TEXT );
    my $visitor = visitor($site);
    $visitor->id($REQUEST);
    encode_corpus( registry => $site->registry, home => $site->root . '/other', name => 'OTHER', text => $NEW_TEXT );
    is_deeply $visitor->outcome($REQUEST), [ hit => $OLD ], 'another corpus joins the registry';
    spew( $site->home . '/README', 'notes' );
    is_deeply visitor($site)->outcome($REQUEST), [ hit => $OLD ], "a file that is no attribute's joins the corpus";
};

subtest 'an event next to the corpus leaves CQP and its ids alone' => sub {
    my $site  = Site->new;
    my $cache = $site->cache;
    my $first = $cache->query( -corpus => 'DEMO', -query => '"elephant"' );
    my @state = $cache->{cqp}->exec("set Registry; size $first");
    spew( $site->home . '/README', 'no part of the corpus' );
    chmod oct 755, $site->root;
    like $cache->query( -corpus => 'DEMO', -query => '"queen"' ), qr/-1\z/, 'the next result is stored';
    is_deeply [ $cache->{cqp}->exec("set Registry; size $first") ], \@state,
      'the registry and the first id are as before';
};

done_testing;
