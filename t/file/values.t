#!/usr/bin/env perl

# Keys and values: what comes back from set, get and remove.

use strict;
use warnings;
use lib 't/lib';

use Files qw(file_cache names new_dir output_of perl_command);
use Test::More;
use Trouble qw(error_from);

my $dir = new_dir();
my ( $cache, $reader ) = map { file_cache($dir) } 1 .. 2;

sub round_trip {
    my ($value) = @_;
    $cache->set( value => $value );
    return $reader->get('value');
}

sub upgraded {
    my ($string) = @_;
    utf8::upgrade($string);
    return $string;
}

subtest 'set, get and remove' => sub {
    is_deeply [ $cache->get('key') ], [undef], 'an unknown key gives undef';
    ok $cache->set( key => 'one' ), 'set says that it has stored';
    $cache->set( key => 'two' );
    is $reader->get('key'), 'two', 'the last value wins';
    ok $reader->remove('key'), 'remove says that there was an entry';
    is $cache->get('key'), undef, 'a removed key is gone';
    ok !$cache->remove('key'), 'remove says that there was none';
};

subtest 'values come back as they went in' => sub {
    my $shared = [1];
    my %value  = (
        'the empty string'       => q{},
        'zero'                   => 0,
        'every byte'             => join( q{}, map { chr } 0 .. 255 ),
        'wide characters'        => "\x{263a}\x{10ffff}\x{d800}",
        'a numeric string'       => '007.50',
        'the largest integer'    => ~0,
        'a negative integer'     => -( ~0 >> 1 ),
        'a megabyte'             => 'x' x 2**20,
        'empty containers'       => [ [], {} ],
        'nested data'            => { a => [ 1, undef, { "\x{263a}" => "\xff" } ], q{} => \'text', r => \\1 },
        'a reference used twice' => [ $shared, $shared ],
    );
    is_deeply round_trip( $value{$_} ), $value{$_}, $_ for sort keys %value;
    cmp_ok round_trip( 0.1 + 0.2 ), q{==}, 0.1 + 0.2, 'a float, to the last bit';
    ok !utf8::is_utf8( round_trip("\xc3\xa9") ),              'bytes stay bytes';
    ok utf8::is_utf8( round_trip( upgraded("\xe9") ) ),       'characters stay characters';
    ok utf8::is_utf8( round_trip( [ upgraded('a') ] )->[0] ), 'also inside data';

    $cache->set( nothing => undef );
    is $cache->compute( nothing => sub { 'computed' } ), undef, 'undef is a value, not a miss';

    round_trip( [1] )->[0] = 2;
    is_deeply $reader->get('value'), [1], 'changing a value that was read leaves the entry alone';
};

subtest 'only plain data is accepted' => sub {
    my $loop = [];
    push @{$loop}, $loop;
    my %refused = (
        'code'                   => sub { 1 },
        'an object'              => [ bless {}, 'Some::Class' ],
        'a pattern'              => qr/x/,
        'a handle'               => \*STDIN,
        'data that holds itself' => $loop,
    );
    for my $what ( sort keys %refused ) {
        like error_from( sub { $cache->set( key => $refused{$what} ) } ), qr/\AError: .*value/,
          "$what is refused as a value";
        like error_from( sub { $cache->get( $refused{$what} ) } ), qr/\AError: .*key/, "$what is refused as a key";
    }
    like error_from( sub { $cache->get(undef) } ), qr/key is undefined/, 'undef is no key';
    like error_from($_), qr/ at \Q${\__FILE__}\E line/, "the error names the caller's line"
      for sub { $cache->get($loop) }, sub { $cache->set( key => $loop ) };
};

subtest "JSON's booleans" => sub {
    require JSON::PP;
    my $json = JSON::PP->new->allow_nonref;
    for my $text ( 'true', '[true,false,1,0,{"a":false}]' ) {
        $cache->set( json => $json->decode($text) );
        is $json->encode( $cache->get('json') ), $text, "$text comes back";
    }
    $cache->set( $json->decode($_), $_ ) for my @keys = qw([true] [false] [1]);
    is_deeply [ map { $cache->get( $json->decode($_) ) } @keys ], \@keys, 'they can be in a key';

    my $own = Files::new_dir();
    file_cache($own)->set( no => JSON::PP::false() );
    my $program = 'print CWB::Web::FileCache->new( -cachedir => @ARGV )->get("no") ? "true" : "false"';
    is Files::output_of( Files::perl_command(), '-MCWB::Web::FileCache', '-e', $program, $own ), 'false',
      'false is false in a process that has loaded no JSON module';
};

subtest 'keys are compared by value' => sub {
    my @pairs = map { ( "k$_" => $_ ) } 1 .. 30;
    my %equal = (
        'a number and its digits'      => [ 12,            '12' ],
        'the two forms of a string'    => [ "caf\xe9",     upgraded("caf\xe9") ],
        'the same inside data'         => [ [ 1, "\xe9" ], [ '1', upgraded("\xe9") ] ],
        'hashes built in other orders' => [ {@pairs},      { map { ( "k$_" => $_ ) } reverse 1 .. 30 } ],
    );
    for my $what ( sort keys %equal ) {
        $cache->set( $equal{$what}[0], $what );
        is $reader->get( $equal{$what}[1] ), $what, "$what are one key";
    }

    my @distinct = (
        q{},          'a',           'A',     'a ',
        "a\0",        "a\n",         '../a',  '/',
        "\xe9",       "\xc3\xa9",    '["a"]', "\xff[\"a\"]",
        \'a',         [], {},        [q{}],
        [undef],      ['undef'],     ['a'], [ ['a'] ],
        [ 'a', 'b' ], ['a,b'],       ['a","b'], { a => 'b' },
        [0.3],        [ 0.1 + 0.2 ], map { 'x' x 100_000 . $_ } 1 .. 2,
    );
    my $own = new_dir();
    file_cache($own)->set( $distinct[$_], $_ ) for 0 .. $#distinct;
    is_deeply [ map { file_cache($own)->get($_) } @distinct ], [ 0 .. $#distinct ], 'similar keys are told apart';
    is scalar( () = names( $own, 'index' ) ), scalar @distinct, 'and each has its file inside the cache';
};

subtest 'mistakes in a call are named' => sub {
    my @mistakes = (
        [ qr/-cachedir is required/, sub { CWB::Web::FileCache->new } ],
        [ qr/cachesize/,             sub { file_cache( $dir, -cachesize => -1 ) } ],
        [ qr/no option -tll/,        sub { $cache->set( key => 1, -tll => 1 ) } ],
        [ qr/must be pairs/,         sub { $cache->set( key => 1, '-ttl' ) } ],
        [ qr/-ttl must be a number/, sub { $cache->set( key => 1, -ttl  => 'soon' ) } ],
        [ qr/-tags takes strings/,   sub { $cache->set( key => 1, -tags => [undef] ) } ],
        [ qr/expected a code/,       sub { $cache->compute( key => 'text' ) } ],
        [ qr/invalidate needs -tag/, sub { $cache->invalidate } ],
    );
    like error_from( $_->[1] ), $_->[0], "croaks with $_->[0]" for @mistakes;
};

my $script = 'print CWB::Web::FileCache->new(-cachedir => shift)->get("value")->[0], grep { /CQP/ } keys %INC';
is output_of( perl_command(), '-MCWB::Web::FileCache', '-e', $script, $dir ), 1,
  'a new process gets the value, and loads no CQP';

done_testing;
