#!/usr/bin/env perl

# Open handles: shared descriptors, independent readers, and noticing changes.

use strict;
use warnings;
use lib 't/lib';

use Child;
use Fcntl qw(SEEK_CUR SEEK_END SEEK_SET);
use Files qw(descriptors file_cache names new_dir output_of perl_command writing);
use Site  qw(slurp spew);
use Test::More;
use Trouble qw(error_from);
use Waiting qw(wait_until);

sub content {
    my ($entry) = @_;
    return $entry && join q{}, readline $entry->fh;
}

subtest 'what an entry offers' => sub {
    my ( $cache, $before ) = ( file_cache(), time );
    is $cache->open('unknown'), undef, 'an unknown key gives undef';
    $cache->set( bytes => "a\0\xff" );
    $cache->set( text  => "\x{20ac}" );
    $cache->set( [ data => 1 ], 'by data' );
    $cache->file( file => writing('a file') );
    is_deeply [ map { content( $cache->open($_) ) } qw(bytes text file), [ data => 1 ] ],
      [ "a\0\xff", "\xe2\x82\xac", 'a file', 'by data' ], 'fh reads the value, with characters as UTF-8';

    my @stat = $cache->open('bytes')->stat;
    is_deeply [ scalar @stat, $stat[7] ], [ 13, 3 ], 'stat has the size of the content';
    ok $stat[9] >= $before && $stat[9] <= time + 1, 'and the time at which it was stored';

    is $cache->open('bytes')->user, undef, 'user starts empty';
    $cache->open('bytes')->user( ['headers'] );
    is_deeply $cache->open('bytes')->user, ['headers'], 'and is kept for the next open';
    $cache->set( bytes => 'new' );
    is $cache->open('bytes')->user, undef, 'but not for a new value';

    $cache->set( data => [1] );
    like error_from( sub { $cache->open('data') } ), qr/use get/, 'nested data cannot be opened';
};

subtest 'fh reads as a handle on a file does' => sub {
    my $bytes = "one\ntwo\n\n\n\nthree\n" . 'x' x 150_000 . "\nlast";
    my $cache = file_cache();
    my $path  = $cache->file( key => writing($bytes) );
    my %way   = (
        'lines'      => sub { readline $_[0] },
        'slurping'   => sub { local $/ = undef;   scalar readline $_[0] },
        'records'    => sub { local $/ = \70_000; readline $_[0] },
        'paragraphs' => sub { local $/ = q{};     readline $_[0] },
        'methods'    => sub { my $buffer; ( $_[0]->getline, $_[0]->read( $buffer, 3 ), $buffer, $_[0]->getc ) },
        'an offset'  => sub { my $buffer = 'ab'; ( read( $_[0], $buffer, 3, 4 ), $buffer, tell $_[0] ) },
        'seeking'    => sub {
            my ($fh) = @_;
            my @moves = ( [ 4, SEEK_SET ], [ 3, SEEK_CUR ], [ -2, SEEK_END ], [ 5, SEEK_END ] );
            map { ( !!seek( $fh, $_->[0], $_->[1] ), scalar readline $fh, tell $fh, !!eof $fh ) } @moves;
        },
    );
    for my $name ( sort keys %way ) {
        open my $real, '<:raw', $path or die $!;
        my @expected = $way{$name}->($real);
        close $real;
        my @read = $way{$name}->( $cache->open('key')->fh );
        ok eq_array( \@read, \@expected ), $name;
    }
};

subtest 'readers are independent' => sub {
    my $cache = file_cache();
    $cache->set( key => "1\n2\n3\n" );
    my ( $one, $two ) = map { $cache->open('key')->fh } 1 .. 2;
    is join( q{}, map { scalar readline $_ } $one, $two, $one ), "1\n1\n2\n", 'each has its position';
    is( Child->run( sub { join q{}, readline $two } ), "2\n3\n", 'a child reads on from there' );
    close $one;
    is join( q{}, readline $two ), "2\n3\n", 'neither that nor closing another disturbs a reader';
};

subtest 'a repeated open notices' => sub {
    my $dir      = new_dir();
    my $cache    = file_cache($dir);
    my $template = "$dir/template";
    my %change   = (
        'an invalidation' => [ undef, sub { file_cache($dir)->invalidate( -tag => 'tag' ) } ],
        'a removal'       => [ undef, sub { file_cache($dir)->remove('key') } ],
        'a changed file'  => [ undef, sub { spew( $template, 'changed' ) } ],
        'a new value'     => [ 'new', sub { file_cache($dir)->set( key => 'new' ) } ],
        'a refresh'       => [
            'new',
            sub {
                file_cache($dir)->compute( key => sub { 'new' }, -refresh => 1 );
            }
        ],
    );
    for my $what ( sort keys %change ) {
        my ( $expected, $change ) = @{ $change{$what} };
        $cache->set( key => 'old', -tags => ['tag'], -files => [$template] );
        my ($held) = map { $cache->open('key') } 1 .. 2;
        Child->run($change);
        is_deeply [ content( $cache->open('key') ), content($held) ], [ $expected, 'old' ],
          "$what by another process, while the entry in use stays readable";
    }

    $cache->set( key => 'value', -version => 1 );
    is_deeply [ map { content( $cache->open( 'key', -version => $_ ) ) } 1, 2, 1 ], [ 'value', undef, 'value' ],
      'another -version';

    $cache->set( key => 'value', -ttl => 0.3 );
    ok wait_until( sub { !$cache->open('key') } ), 'the end of its time';
};

subtest 'an entry in use outlives its eviction' => sub {
    my $dir   = new_dir();
    my $cache = file_cache( $dir, -cachesize => 0.1, -policy => 'lru' );
    $cache->set( key => 'k' x 20_000 );
    my $fh = $cache->open('key')->fh;
    $cache->set( $_, 'x' x 20_000 ) for 1 .. 30;
    is $cache->get('key'), undef, 'it is evicted';
    undef $cache;
    is scalar readline $fh, 'k' x 20_000, 'and still readable, even without the cache object';
};

subtest 'descriptors' => sub {
    my $cache = file_cache();
    $cache->set( $_, "value $_" ) for 1 .. 300;
    my $idle = descriptors();
    my @held = $cache->open(1);
    my $one  = descriptors();
    push @held, map { $cache->open(1)->fh } 1 .. 100;
    is descriptors(), $one, 'all who open one entry share them';

    $cache->open($_) for 1 .. 300;
    cmp_ok descriptors() - $idle, '<=', 70, 'idle ones are bounded';
    $cache->sweep;
    is content( $held[0] ), 'value 1', 'sweep leaves an entry in use readable';
    @held = ();
    is descriptors(), $idle, 'and has closed the others';
};

SKIP: {
    my $dir   = new_dir();
    my @trace = ( qw(strace -y -o), "$dir/trace" );
    skip 'needs strace', 2 if output_of( 'sh', '-c', '"$@" 2>/dev/null', 'sh', @trace, qw(echo works) ) ne "works\n";
    file_cache($dir)->set( key => 'value', -tags => ['tag'] );
    my $script = '$c = CWB::Web::FileCache->new(-cachedir => shift); $n += $c->open("key")->stat->[7] for 1 .. 1000';
    is output_of( @trace, perl_command(), '-MCWB::Web::FileCache', '-e', "$script; print \$n", $dir ), 5000,
      'an entry is opened 1,000 times';
    my ($name) = map { m{([^/]+)\z} } names( $dir, 'index' );
    cmp_ok scalar( () = slurp("$dir/trace") =~ /^.*$name/mg ), '<', 30, 'with only a few system calls on its file';
}

done_testing;
