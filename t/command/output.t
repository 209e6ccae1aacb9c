#!/usr/bin/env perl

# How cwb-cache prints: tables, JSON, control codes, and output that nobody reads.

use strict;
use warnings;
use lib 't/lib';

use Encode   qw(decode_utf8 encode_utf8);
use JSON::PP qw(decode_json);
use Test::More;

use Command qw(@CHANGING @LOOKING ask column cwb_cache encode_again fill json_of run_with_output two_corpora);
use Entries qw(named);
use Files   qw(file_cache);
use Site    qw(spew);

# What a terminal acts on: C0 but the newline, DEL, C1, and a change of the direction of writing.
my $CONTROL = qr/[\0-\x09\x0b-\x1f\x7f-\x9f\x{202e}]/;

my $site = two_corpora();
my $dir  = $site->cachedir;

# The columns at which a line's cells start and end, on a terminal.
sub edges {
    my ($line) = @_;
    $line =~ s/\p{Mn}//g;
    $line =~ s/\p{Han}/xx/g;
    my ( @starts, @ends );
    while ( $line =~ /\S+(?: \S+)*/g ) {
        push @starts, $-[0];
        push @ends,   $+[0];
    }
    return ( \@starts, \@ends );
}

# Tests the first table in the text. $sides has an `l` or `r` for each column.
sub is_aligned {
    my ( $text, $sides, $rows, $name ) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my @layouts;
    for my $line ( split /\n/, decode_utf8($text) =~ s/\n\n.*//sr ) {
        my ( $starts, $ends ) = edges($line);
        push @layouts, join q{ }, map { substr( $sides, $_, 1 ) eq 'l' ? $starts->[$_] : $ends->[$_] } keys @{$starts};
    }
    return is_deeply( \@layouts, [ ( $layouts[0] ) x ( $rows + 1 ) ], $name ) || diag $text;
}

subtest 'tables' => sub {
    my @queries = ( '[]', map { encode_utf8(qq{"$_"}) } "\x{738b}\x{69d8}", "caf\x{e9}", "cafe\x{301}", 'long' x 500 );
    ask( $site, $_, -sort => 'by word' ) for @queries;
    ask( $site, '"the"', -sort => 'by lemma', -corpus => 'OTHER' ) for 1 .. 12;
    my $list = cwb_cache( 'list', $dir )->{out};
    is_aligned $list, 'lrrrrrll', 6, 'list is aligned, with wide and combining characters too';
    unlike $list, qr/.{200}/, 'a long query is shortened';
    ok + ( grep { index( $_, 'long' x 500 ) > 0 } @{ column( query => json_of( 'list', $dir )->{queries} ) } ),
      'but not in JSON';
    is_aligned cwb_cache( 'stats', $dir )->{out} =~ s/.*\n//r, 'lrrrrrrr', 3, 'stats is aligned';
    encode_again($site);
    is_aligned cwb_cache( 'check', $dir )->{out} =~ s/.*\n//r, 'llll', 5, 'check is aligned';
};

subtest '--json' => sub {
    fill($site);
    is ref json_of( @{$_}, $dir ), 'HASH', "@{$_} prints one object, and nothing on stderr" for @LOOKING, @CHANGING;
    is ref decode_json( cwb_cache( '--json', 'stats', $dir )->{out} ), 'HASH', 'the option may come first';
};

subtest 'text in other encodings' => sub {
    fill($site);
    my $cache = $site->cache;
    $cache->store( named( $cache, 'Latin' ), "caf\xe9" );
    $cache->store( named( $cache, 'Utf' ),   "caf\xc3\xa9" );
    my @stored = grep { $_->{id} !~ /:PQ/ } @{ json_of( 'list', $dir )->{queries} };
    is_deeply column( query => \@stored ), [ ("caf\x{e9}") x 2 ], 'Latin-1 and UTF-8 are both read';
};

subtest 'control codes' => sub {
    fill($site);
    my $codes = "\ec\a\b\x7f\x{9b}2J\x{202e}";
    my $bytes = encode_utf8($codes);
    my $id    = ask( $site, qq{"$bytes"} );
    my $cache = $site->cache;
    $cache->store( named( $cache, 'Latin' ), "\x9b2J", "\e]0;title\a", q{}, "\e[31m" );
    file_cache($dir)->set( "$codes\r\nkey", 1, -tags => ['films'] );
    encode_again($site);

    for my $name ( "DEMO:$bytes-1", "$bytes:Name-1", "DEMO:a\x9b\r-1" ) {
        spew( "$dir/$_/$name", "junk\n" ) for qw(index data work files/index files/data);
    }

    my ($entry) = grep { $_->{id} eq $id } @{ json_of( 'list', $dir )->{queries} };
    is $entry->{query}, qq{"$codes" cut 81920}, 'a script gets the text from JSON as it was';
    like cwb_cache( 'list', $dir )->{out}, qr/"\\u001bc\\u0007/, 'a table shows escapes';
    for my $line ( @LOOKING, @CHANGING ) {
        my $printed = join q{}, map { @{ cwb_cache( @{$line}, $dir, @{$_} ) }{qw(out err)} } [], ['--json'];
        unlike decode_utf8( $printed, Encode::FB_CROAK ), $CONTROL, "@{$line} prints none";
    }
    unlike decode_utf8( cwb_cache( 'stats', "$dir/$bytes" )->{err} ), $CONTROL, 'nor does an error message';
    spew( "$dir/CONFIG", "$bytes = 1\n" );
    like cwb_cache( 'stats', $dir )->{err}, qr/\A[ -~]*CONFIG line 1[ -~]*\n\z/, 'nor one about CONFIG';
};

subtest 'a closed pipe' => sub {
    fill($site);
    pipe my $reader, my $writer or die "can't make a pipe: $!";
    close $reader;
    is_deeply [ run_with_output( $writer, @{$_} ) ], [ 0, q{} ], "is no error for $_->[0]"
      for ['--help'], [ 'list', $dir ], [ 'stats', $dir, '--json' ];
    encode_again($site);
    is_deeply [ run_with_output( $writer, 'check', $dir ) ], [ 1, q{} ], 'check keeps its status';
};

SKIP: {
    open my $full, '>', '/dev/full' or skip 'there is no /dev/full', 1;
    my $outcome = join q{ }, run_with_output( $full, 'list', $dir );
    close $full;
    like $outcome, qr/\A3 cwb-cache: can't write the output/, 'a full disk is an error';
}

done_testing;
