#!/usr/bin/env perl

# cwb-cache refresh, which needs the real cqp program.

use strict;
use warnings;
use lib 't/lib';

use File::Path qw(remove_tree);
use Test::More;

use Backend qw(backend);
use Command qw(ask changes_nothing column cwb_cache encode_again fill json_of two_corpora);
use Entries qw(named);
use Site    qw(slurp spew);
use Trouble qw(leftovers lose_catalogue);
use Visitor qw(visitor);

plan skip_all => 'refresh runs the real cqp' if backend() ne 'real';

umask 022;

my $site = two_corpora();
my $dir  = $site->cachedir;
my $root = $site->root;

# A cqp that notes what it is sent.
my ( $NOTING_CQP, $NOTES ) = ( "$root/noting-cqp", "$root/notes" );
spew( $NOTING_CQP, qq{#!/bin/sh\ntee -a '$NOTES' | cqp "\$@"\n} );
chmod 0755, $NOTING_CQP;

sub refresh  { my (@options) = @_; return json_of( 'refresh', $dir, @options )->{queries} }
sub outcomes { my (@options) = @_; return column( outcome => refresh(@options) ) }

sub sent_by_refresh {
    spew( $NOTES, q{} );
    my $outcomes = outcomes( '--cqp', $NOTING_CQP );
    return ( slurp($NOTES), $outcomes );
}

sub cqp_after {
    my (@commands) = @_;
    my $cqp = $site->cqp;
    $cqp->exec($_) for @commands;
    return $cqp;
}

# A cache with one stale entry, whose id is returned.
sub one_stale {
    my (@request) = @_;
    remove_tree($dir);
    my $id = ask( $site, @request );
    encode_again($site);
    return $id;
}

subtest 'the most used come first' => sub {
    my %id = fill($site);
    $id{queen} = ask( $site, '"queen"' ) for 1 .. 5;
    is cwb_cache( 'refresh', $dir )->{out}, "no stale queries\n", 'sound entries are not run';
    encode_again($site);

    my $plan;
    changes_nothing $dir, sub { $plan = refresh('--dry-run') }, '--dry-run changes nothing';
    is_deeply column( id => $plan ),       [ @id{qw(queen king nouns)} ], 'and shows the order';
    is_deeply refresh(qw(--corpus OTHER)), [],                            '--corpus leaves other corpora alone';

    my $done = refresh(qw(--corpus DEMO --top 2));
    is_deeply column( id => $done ), [ @id{qw(queen king)} ], '--top runs that many';
    my @listed = @{ json_of( 'list', $dir, qw(--order hits --top 2) )->{queries} };
    is_deeply [ map { "$_->{id} $_->{state} $_->{hits}" } @listed ],
      [ "$done->[0]{detail} sound 4", "$done->[1]{detail} sound 2" ], 'the new entries carry the hits on';
    is_deeply [ grep { -e "$dir/data/$_" } @id{qw(queen king)} ], [],                  'the old ones are gone';
    is_deeply column( id => refresh() ),                          [ $id{nouns} ],      'another run does the rest';
    is_deeply leftovers($site),                                   [],                  'and leaves no work files';
    is_deeply [ @{ json_of( 'stats', $dir )->{queries} }{qw(hits misses)} ], [ 6, 4 ], 'the hit rate is the visitors\'';
};

# The request, then commands for the script's CQP.
my %KINDS = (
    'a plain query'       => [ { -query => '"king"' } ],
    'a query with no hit' => [ { -query => '"unicorn"' } ],
    'a sort'              => [ { -query => '"the" []',  -sort     => 'by word %c on matchend' } ],
    'another sort of it'  => [ { -query => '"the" []',  -sort     => 'by word descending' } ],
    'a keyword'           => [ { -query => '"the" []',  -keyword  => 'nearest [pos="VBD"] within 1 s' } ],
    'a subquery'          => [ { -query => '"a" [] []', -subquery => '[pos="NN"]', -sort => 'by word' } ],
    'a cut of its own'    => [ { -query => '"of" cut 3' } ],
    'no cut'              => [ { -query => '"saw"', -cut => 0 } ],
    'UTF-8 bytes'         => [ { -query => qq{"caf\xc3\xa9" []} } ],
    'doubled spaces'      => [ { -query => qq{ [word = "king|a  b"]  \n []} } ],
    'quotes and a ;'      => [ { -query => q{"king|;|#" | '"'} } ],
    'a long word list'    => [ { -query => sprintf '"%s"', join q{|}, 'king', map { "w$_" } 1 .. 1000 } ],
    'a version'           => [ { -query => '"king"', -version => "list 2, 100% caf\xe9 \x{738b}" } ],
    'another strategy'    => [ { -query => '[pos="NN"] "of"?' }, 'set MatchingStrategy longest' ],
    'the usual strategy'  => [ { -query => '[pos="NN"] "of"?' } ],
    'a default attribute' => [ { -query => '"see"' }, 'set DefaultNonbrackAttr lemma' ],
);

subtest 'a refreshed entry is what a visitor would have computed' => sub {
    remove_tree($dir);
    my $cqp_for = sub { my ( undef, @commands ) = @{ +shift }; return cqp_after(@commands) };
    visitor( $site, -cqp => $cqp_for->($_) )->id( $_->[0] ) for @KINDS{ sort keys %KINDS };
    encode_again($site);
    my $done = refresh();
    is_deeply column( outcome => $done ), [ ('refreshed') x keys %KINDS ], 'all are refreshed' or diag explain $done;
    my @refreshed = $site->files;
    for my $name ( sort keys %KINDS ) {
        my $request = $KINDS{$name}[0];
        is_deeply visitor( $site, -cqp => $cqp_for->( $KINDS{$name} ) )->outcome($request),
          [ hit => $site->truth( %{$request}, -cqp => $cqp_for->( $KINDS{$name} ) ) ], $name;
    }
    is_deeply [ $site->files ], \@refreshed, 'no visitor had to sort or store anything';
};

subtest 'what only its script can compute is skipped' => sub {
    remove_tree($dir);
    my $cache = $site->cache( -cqp => cqp_after( 'define $royals = "king queen"', q{define macro royal(0) '"king"'} ) );
    $cache->query( -corpus => 'DEMO', -query => $_ ) for '[word = $royals]', '/royal[]';
    $cache->store( named( $cache, 'Mine' ), '"king"', q{}, q{}, q{} );
    undef $cache;
    encode_again($site);
    is_deeply [ sent_by_refresh() ], [ q{}, [ ('skipped') x 3 ] ], 'a word list, a macro and a stored result';
};

subtest 'index files are not trusted' => sub {
    one_stale('"king"');
    like + ( sent_by_refresh() )[0], qr/"king"/, 'an honest one is sent to CQP';

    my $command  = qq{cat Last > "$root/planted"};
    my %TAMPERED = (
        'a second command in the query' => qq{"king"; $command\n\n\n\n},
        'one after an unlock'           => qq{"king"; unlock 1; $command\n\n\n\n},
        'one in the subquery'           => qq{"king" cut 81920\n[]; $command\n\n\n},
        'one in the keyword'            => qq{"king" cut 81920\n\nnearest [] within 1 s; $command\n\n},
        'one in the sort'               => qq{"king" cut 81920\n\n\nby word; $command\n},
        'an open string'                => qq{"king" cut 81920\n\n\nby "planted\n},
        'another query'                 => qq{"planted" cut 81920\n\n\n\n},
        'a query in the fifth line'     => qq{"king" cut 81920\n\n\n\nsort=by%20word;%0Acat%20Last>"$root/planted"\n},
        'an option of its choice'       => qq{"king" cut 81920\n\n\n\nPager=planted\n},
        'a command in an option' => qq{"king" cut 81920\n\n\n\nMatchingStrategy=longest;cat%20Last>"$root/planted"\n},
    );
    for my $name ( sort keys %TAMPERED ) {
        my $id = one_stale('"king"');
        spew( "$dir/index/$id", $TAMPERED{$name} );

        # The catalogue has a checksum, which would give the change away.
        lose_catalogue($dir);
        my ( $sent, $outcomes ) = sent_by_refresh();
        unlike $sent,        qr/planted/,                "$name is not sent";
        like "@{$outcomes}", qr/\A(?:skipped|failed)\z/, 'and is reported';
    }
    spew( "$dir/index/" . one_stale('"king"'), qq{"king" cut 81920\n\n\nby word > "$root/planted"\n} );
    lose_catalogue($dir);
    is_deeply outcomes(), ['failed'], 'a redirection in the sort is a syntax error';
    ok !-e "$root/planted", 'no file was written';
};

for my $path ( $site->registry, $site->registry . '/demo' ) {
    subtest 'a registry ' . ( -d $path ? 'directory' : 'file' ) . ' that anyone can change' => sub {
        one_stale('"king"');
        chmod 0777, $path;
        is_deeply [ sent_by_refresh() ], [ q{}, ['skipped'] ], 'is not given to CQP';
        like cwb_cache( 'refresh', $dir )->{out}, qr/give --registry \Q${\ $site->registry }\E/, 'with a hint';
        is_deeply outcomes( '--registry', $root ),           ['skipped'],   'naming another does not help';
        is_deeply outcomes( '--registry', $site->registry ), ['refreshed'], 'naming it does';
        chmod 0755, $path;
    };
}

subtest 'long work' => sub {
    my $slow = "$root/slow-cqp";
    spew( $slow, qq{#!/bin/sh\n'$^X' -e 'select undef, undef, undef, 0.3'\nexec cqp "\$@"\n} );
    chmod 0755, $slow;
    one_stale('"king"');
    my $run = cwb_cache( 'refresh', $dir, '--cqp', $slow );
    like $run->{out}, qr/\Aid .*\n.* refreshed .*\n\z/, 'prints its table';
    is $run->{err}, q{}, 'and no progress where there is no terminal';
};

subtest 'a corpus that is no longer where it was' => sub {
    remove_tree($dir);
    ask( $site, '"queen"' );
    rename $site->registry, "$root/moved" or die "can't move the registry: $!";
    my $run = cwb_cache( 'refresh', $dir );
    rename "$root/moved", $site->registry or die "can't move the registry: $!";
    like "$run->{status} $run->{out}", qr/\A1 .* skipped +its corpus was not found in /s, 'is reported';
};

subtest 'failures' => sub {
    remove_tree($dir);
    ask( $site, $_ ) for '"queen"', ('[lemma="king"]') x 2;
    spew( $site->registry . '/demo', slurp( $site->registry . '/demo' ) =~ s/^ATTRIBUTE lemma\n//mr );

    my $run = cwb_cache( 'refresh', $dir, '--cqp', "$root/missing" );
    is $run->{status}, 3, 'without cqp the status is 3';
    like $run->{err}, qr/can't run .*missing/, 'with the cause';
    is cwb_cache( 'refresh', $dir, '--cqp', 'true' )->{status}, 3, 'and with a program that ends at once';

    $run = cwb_cache( 'refresh', $dir );
    is $run->{status}, 1, 'a query that has become wrong gives status 1';
    like $run->{out}, qr/ failed .*lemma.*\n.* refreshed /, 'with the cause, and the next one is run';
};

done_testing;
