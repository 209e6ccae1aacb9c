#!/usr/bin/env perl

# The ids, index files and commands that the original produced, from t/data/compat-vectors.json.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use Backend    qw(backend);
use Entries    qw(entry_bytes);
use Features   ();
use File::Path qw(remove_tree);
use JSON::PP   qw(decode_json);
use Recorder;
use Site    qw(datadir slurp);
use Waiting qw($PATIENCE);

alarm $PATIENCE;

my $site    = Site->new;
my @vectors = @{ decode_json( slurp('t/data/compat-vectors.json') ) };
is scalar @vectors, 29, 'all vectors are there';

sub arguments {
    my ($vector) = @_;
    my %argument = map { ( "-$_" => $vector->{args}{$_} ) } keys %{ $vector->{args} };
    $vector->{query_is_character_string} ? utf8::upgrade( $argument{-query} ) : utf8::downgrade( $argument{-query} );
    return ( -corpus => 'DEMO', %argument );
}

# Runs the vector in an empty cache, and again to see that it hits. Returns the first run's commands.
sub gives_entry {
    my ( $vector, $cqp, $where ) = @_;
    remove_tree( $site->cachedir );
    my $cache    = $site->cache( -cqp => $cqp, -cachesize => $vector->{cachesize} );
    my $id       = $cache->query( arguments($vector) );
    my @commands = $cqp->commands;
    is $id,                                                $vector->{id},        "$where: the id";
    is unpack( 'H*', entry_bytes( $site, index => $id ) ), $vector->{index_hex}, "$where: the index file";
    is_deeply [ $cache->query( arguments($vector) ), $cqp->queries ], [ $id, 0 ], "$where: the next call hits";
    return @commands;
}

# A CQP that can run the query, if there is one. Text that is not UTF-8 has to be encoded by CWB::CQP.
sub cqp_for {
    my ($vector) = @_;
    my %argument = arguments($vector);
    my $cqp      = $site->cqp;
    $cqp->activate('DEMO') if $vector->{query_is_character_string} || !utf8::decode( my $copy = $argument{-query} );
    $cqp->exec($_) for 'DEMO', "Trial = $argument{-query}";
    return $cqp->ok ? Recorder->new($cqp) : undef;
}

my $runs = 0;
for my $vector (@vectors) {
    subtest $vector->{case} => sub {
        my $data     = datadir() eq 'shared' ? qr/data/ : qr{work/[^/']+};
        my $cachedir = $site->cachedir;
        my @commands = map { s{'\Q$cachedir\E/$data'}{'DIR/data'}r } gives_entry( $vector, Recorder->new, 'double' );
        is_deeply \@commands, $vector->{commands}, 'double: the commands';

        my $cqp = cqp_for($vector) or return note 'the back end cannot run this query';
        gives_entry( $vector, $cqp, backend() );
        $runs++;
    };
}
SKIP: {
    skip $_, 1 for Features::cqp_lacks('CRLF');
    cmp_ok $runs, '>=', 28, 'the back end has run nearly all of them';
}

done_testing;
