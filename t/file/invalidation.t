#!/usr/bin/env perl

# What makes an entry stale, and how entries inherit that from each other.
# tests/file_cache.rs has what needs a clock.

use strict;
use warnings;
use lib 't/lib';

use Files qw(file_cache names new_dir outcome printed writing);
use Site  qw(spew);
use Test::More;
use Trouble qw(error_from);
use Waiting qw(let_settle);

my $site  = Site->new;
my $dir   = $site->cachedir;
my $cache = file_cache( $dir, -registry => $site->registry );
my $other = file_cache($dir);

my $template = $site->root . '/template';
spew( $template, 'text 0' );
my $edits = 0;

# The options that name a source, and a change to it.
my %SOURCE = (
    'a tag'    => [ [ -tags   => [ 'films', "\x{263a}" ] ], sub { $other->invalidate( -tag => "\x{263a}" ) } ],
    'a file'   => [ [ -files  => [$template] ],             sub { spew( $template, 'text ' . ++$edits % 10 ) } ],
    'a corpus' => [ [ -corpus => 'DEMO' ], sub { $site->encode( text => 'edition' . ++$edits . '/NN' ) } ],
);

for my $what ( sort keys %SOURCE ) {
    my ( $options, $change ) = @{ $SOURCE{$what} };
    subtest "a change to $what" => sub {
        my $part = sub {
            $cache->compute( "part $what", sub { 1 }, @{$options} );
        };
        my %pages = (
            'built around a miss'      => $part,
            'built around a hit'       => $part,
            'two levels up'            => sub { $cache->compute( "section $what", $part ) },
            'that names it afterwards' => sub { $cache->depend_on( @{$options} ) },
        );
        my @order = ( 'built around a miss', grep { !/miss/ } sort keys %pages );
        let_settle( $site->root );    # A source that is named late must not have changed just now.
        $cache->set( value => 1, @{$options} );
        $cache->file( plot => writing(1), @{$options} );
        $cache->set( bystander => 1, -tags => ['books'] );
        outcome( $cache, "$what $_", $pages{$_} ) for @order;
        is_deeply [ map { outcome( $cache, "$what $_" ) } @order ], [ ('hit') x @order ], 'before it, all hit';

        $change->();
        is_deeply [ map { $other->get($_) } qw(value plot bystander) ], [ undef, undef, 1 ],
          'makes stale just the entries that depend on it';
        is outcome( $cache, "$what $_" ), 'miss', "reaches a page $_" for @order;

        outcome( $cache, 'during', $change, @{$options} );
        is outcome( $cache, 'during', @{$options} ), 'miss', 'is not lost during the computation';
        is outcome( $cache, 'during', @{$options} ), 'hit',  'and the entry is cached again after it';
        outcome( $cache, "late $what", sub { $change->(); $cache->depend_on( @{$options} ) } );
        is outcome( $cache, "late $what" ), 'miss', 'is not lost if the source is named after it';
        outcome( $cache, "after $what", sub { $part->(); $change->() } );
        is outcome( $cache, "after $what" ), 'miss', 'is not lost between a part and the end of the page';
        $cache->remove('during');
    };
}

subtest 'files' => sub {
    my $path   = $site->root . '/queries';
    my @events = (
        'appears'                         => sub { spew( $path, 'one' ); utime 1000, 1000, $path },
        'changes but keeps size and time' => sub { spew( $path, 'two' ); utime 1000, 1000, $path },
        'is replaced by a symlink'        => sub { unlink $path; symlink $template, $path },
        'changes behind the symlink'      => sub { spew( $template, 'other' ) },
        'disappears'                      => sub { unlink $path },
    );
    while ( my ( $what, $event ) = splice @events, 0, 2 ) {
        $cache->set( key => 1, -files => [$path] );
        my $before = $cache->get('key');
        $event->();
        is_deeply [ $before, $cache->get('key') ], [ 1, undef ], "an entry is stale once its file $what";
    }

    spew( $path, 'read' );
    outcome( $cache, 'reader', sub { unlink $path; $cache->depend_on( -files => [$path] ) } );
    is outcome( $cache, 'reader' ), 'miss',
      'a removal during the computation is not lost if the file is named after it';
};

subtest 'corpora' => sub {
    like error_from( sub { $cache->set( key => 1, -corpus => 'NOPE' ) } ), qr/corpus NOPE is not in the registry/,
      'an unknown one is an error';
    local $ENV{CORPUS_REGISTRY} = $site->registry;
    ok $other->set( key => 1, -corpus => 'DEMO' ), 'CORPUS_REGISTRY is the default registry';
    my $elsewhere = Site->new;
    is outcome( $other, 'key', -corpus => 'DEMO', -registry => $elsewhere->registry ), 'miss',
      'one of the same name in another registry is another corpus';
};

subtest 'versions' => sub {
    is_deeply [ map { outcome( $cache, 'versioned', -version => $_ ) } 1, 1, 2, 2, undef, 2 ],
      [qw(miss hit miss hit miss miss)], 'another -version is a miss';
    is $cache->get( 'versioned', -version => 1 ), undef, 'also for get';
    outcome( $cache, 'user of version', sub { outcome( $cache, 'versioned', -version => 2 ) } );
    outcome( $cache, 'versioned',       -version => 3 );
    is outcome( $cache, 'user of version' ), 'miss', 'a new version reaches the pages that used the old one';
};

subtest 'no time at all' => sub {
    my $empty = new_dir();
    my $never = file_cache($empty);
    is $never->compute( key => sub { $never->depend_on( -ttl => 0 ); 'value' } ), 'value', '-ttl => 0 gives the value';
    is_deeply [ names( $empty, 'index' ) ], [], 'and stores nothing';
};

subtest 'every way to use an entry passes on its dependencies' => sub {
    my @tagged   = ( -tags => ['caption'] );
    my $separate = file_cache();
    my %use      = (
        'get'             => sub { $cache->get('image') },
        'a first open'    => sub { file_cache($dir)->open('image') && 1 },
        'a repeated open' => sub { $cache->open('image')           && 1 },
        'memoize'         => $cache->memoize( caption => sub { 1 }, @tagged ),
        'capture'         => sub {
            printed(
                sub {
                    $cache->capture( figure => sub { print 1 }, @tagged );
                }
            );
        },
        'file'              => sub { $cache->file( thumbnail => writing(1), @tagged ) },
        'another object'    => sub { $other->get('image') },
        'another directory' => sub { outcome( $separate, 'image', @tagged ) },
        'a part that died'  => sub {
            error_from(
                sub {
                    outcome( $cache, 'dies', sub { die "no\n" }, @tagged );
                }
            );
        },
    );
    for my $way ( sort keys %use ) {
        $cache->set( image => 1, @tagged );
        $use{$way}->();
        my @outcomes = map { outcome( $cache, $way, $use{$way} ) } 1 .. 2;
        ( $way =~ /directory/ ? $separate : $cache )->invalidate( -tag => 'caption' );
        is_deeply [ @outcomes, outcome( $cache, $way ) ], [qw(miss hit miss)], $way;
    }

    outcome( $cache, 'tagged page', sub { outcome( $cache, 'plain part' ) }, @tagged );
    $cache->invalidate( -tag => 'unused', -tag => 'caption' );
    is_deeply [ map { outcome( $cache, $_ ) } 'tagged page', 'plain part' ], [qw(miss hit)],
      'a part does not inherit from its page';
};

subtest 'a page is rebuilt when a key that it used' => sub {
    my $rebuilt = sub {
        my ( $keys, $change ) = @_;
        my $own  = file_cache();
        my $page = sub {
            [ map { $own->get($_) } 1 .. $keys ]
        };
        $own->set( 1, 'old' );
        my @outcomes = map { outcome( $own, 'page', $page ) } 1 .. 2;
        $change->($own);
        return "@outcomes " . outcome( $own, 'page' );
    };
    is $rebuilt->( 2,   sub { $_[0]->set( 1, 'new' ) } ),   'miss hit miss', 'is set';
    is $rebuilt->( 2,   sub { $_[0]->remove(1) } ),         'miss hit miss', 'is removed';
    is $rebuilt->( 2,   sub { $_[0]->set( 2, 'new' ) } ),   'miss hit miss', 'is set for the first time';
    is $rebuilt->( 500, sub { $_[0]->set( 400, 'new' ) } ), 'miss hit miss', 'is one of very many';
    is $rebuilt->( 2,   sub { $_[0]->set( 3, 'new' ) } ),   'miss hit hit',  'but not for another key';
};

subtest 'a new version in list context' => sub {
    my $own   = file_cache();
    my $old   = $own->compute( key => sub { 'one' }, -version => 1 );
    my ($new) = $own->compute( key => sub { 'two' }, -version => 2 );
    is $own->get('key'), 'two', 'replaces the old one in scalar context';
};

done_testing;
