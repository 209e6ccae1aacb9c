#!/usr/bin/env perl

# Bad calls croak and carp in the original's words, at the caller's line.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Entries qw(original);
use Site    qw(load_original);
use Waiting qw($PATIENCE);

alarm $PATIENCE;

my $site = Site->new;
my @NEW  = ( -cqp    => $site->cqp, -cachedir => $site->cachedir );
my @THE  = ( -corpus => 'DEMO', -query => '"the"' );

my %USAGE = (
    new => 'Usage: $cache = new CWB::Web::Cache -cqp => $cqp, -cachedir => $dir, '
      . '[-cachesize => $cache_size,] [-cachetime => $expiration_time];',
    query => 'Usage: $cache->query(-corpus => $corpus, -query => $query, [-subquery => $subquery,] '
      . '[-sort => $sort_clause,] [-keyword => $keyword_command,] [-cut => $max_matches]);',
);

sub usage {
    my ( $method, $arguments, $warning ) = @_;
    return [ $method, $arguments, $warning, $USAGE{$method} ];
}

sub missing { my ($names) = @_; return "Required argument(s) [$names] not specified." }

# The method, its arguments, and the messages: any warning, then the error.
my @AS_THE_ORIGINAL = (
    usage( new => [ @NEW[ 0, 1 ] ],         missing('-cachedir') ),
    usage( new => [ @NEW[ 2, 3 ] ],         missing('-cqp') ),
    usage( new => [ @NEW, -size => 3 ],     q{Illegal named argument: -size => '3'.} ),
    usage( new => [ @NEW, cachesize => 3 ], q{Illegal named argument: cachesize => '3'.} ),
    ( map { usage( new => [ @NEW, $_ => undef ], missing($_) ) } qw(-cachesize -cachetime) ),
    usage( query => [ @THE[ 0, 1 ] ],        missing('-query') ),
    usage( query => [ @THE[ 2, 3 ] ],        missing('-corpus') ),
    usage( query => [ @THE, -Sort => 'by' ], q{Illegal named argument: -Sort => 'by'.} ),
    usage( query => [ @THE, q{} => 1 ],      q{Illegal named argument:  => '1'.} ),
    ( map { usage( query => [ @THE, $_ => undef ], missing($_) ) } qw(-subquery -sort -keyword -cut) ),
    ( map { [ new => [ @NEW, -cqp => $_ ], 'Error: argument -cqp must be CWB::CQP object.' ] } 'CWB::CQP', {}, $site ),
    (
        map {
            (
                [ new => [ @NEW, -cachesize => $_ ], 'Error: maximal cache size must be valid number > 0.' ],
                [ new => [ @NEW, -cachetime => $_ ], 'Error: expiration time must be valid number > 0.' ]
            )
        } qw(0 -1 much NaN),
        q{}
    ),
    ( map { [ query => [ @THE, -corpus => $_ ], "Error: invalid corpus name $_" ] } 'demo', 'DEMO:A', 'A B', q{} ),
    map {
        (
            [ store             => [$_],        "Error: query name $_ illegal or not fully specified." ],
            [ retrieve          => [$_],        "Error: illegal unique query name $_" ],
            [ retrieve_matching => [ $_, 'x' ], "Error: query name prefix $_ is illegal or not fully specified." ]
        )
    } qw(King demo:King DEMO: DEMO:A:B DEMO:a.b),
    "DEMO:caf\xe9",
    q{}
);

# The original overlooks an odd list, and names missing arguments in no fixed order.
my @OURS_ONLY = (
    usage( new   => [ -cachedir => 'x', '-cqp' ], 'Odd number of elements in named argument list (-cachedir x -cqp).' ),
    usage( query => ['"the"'],                    'Odd number of elements in named argument list ("the").' ),
    usage(
        query => [ @THE, '-sort' ],
        'Odd number of elements in named argument list (-corpus DEMO -query "the" -sort).'
    ),
    usage( new   => [], missing('-cachedir -cqp') ),
    usage( query => [], missing('-corpus -query') ),
);

sub has_messages {
    my ( $cache, $case ) = @_;
    my ( $method, $arguments, @expected ) = @{$case};
    my $invocant = $method eq 'new' ? ref $cache : $cache;
    my @messages;
    local $SIG{__WARN__} = sub { push @messages, @_ };
    my $place = sprintf 'at %s line %d', __FILE__, __LINE__ + 1;
    eval { $invocant->$method( @{$arguments} ); 1 } or push @messages, $@;
    my $name = ref($cache) . "->$method: $expected[0]";
    return is_deeply [ map { s/[.]?\n\z//r } @messages ], [ map { "$_ $place" } @expected ], $name =~ s/[^ -~]/?/gr;
}

my $cache = $site->cache;
has_messages( $cache, $_ ) for @AS_THE_ORIGINAL, @OURS_ONLY;
is_deeply [ $site->files ], [], 'no bad call has stored anything';

SKIP: {
    skip 'the original module is not there', scalar @AS_THE_ORIGINAL if !load_original();
    my $original = original($site);
    has_messages( $original, $_ ) for @AS_THE_ORIGINAL;
}

done_testing;
