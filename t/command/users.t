#!/usr/bin/env perl

# cwb-cache run by root, or by a stranger, on a cache that belongs to the web server.

use strict;
use warnings;
use lib 't/lib';

use File::Find qw(find);
use File::Path qw(remove_tree);
use Test::More;

use Backend qw(backend);
use Child;
use Command qw(@CHANGING @LOOKING changes_nothing column cwb_cache encode_again fill json_of two_corpora);
use Files   qw(file_cache outcome);
use Site    qw(spew);
use Trouble qw(lose_catalogue);
use Visitor qw(visitor);

plan skip_all => 'only root can act as other users' if $> != 0;

umask 022;

my ( $SERVER, $STRANGER ) = ( 61_001, 61_002 );

my $site = two_corpora();
my $dir  = $site->cachedir;

sub as_server { my ($code) = @_; return Child->run_as( $SERVER, $code ) }

sub fill_as_server {
    my (@options) = @_;
    remove_tree($dir);
    mkdir $dir or die "can't make $dir: $!";
    chown $SERVER, $SERVER, $dir;
    return as_server( sub { fill( $site, @options ) } );
}

# An operator's shell often has a strict umask.
sub as_root {
    my (@arguments) = @_;
    return Child->run( sub { umask 077; cwb_cache( @arguments, $dir ) } );
}

# The paths that the server's user can't read and write, and in a private cache those that others can.
sub wrong_rights {
    my ($is_private) = @_;
    my @paths;
    my $look = sub {
        my ( $mode, $owner ) = (lstat)[ 2, 4 ];
        my $needed = -d _              ? 7          : 6;
        my $rights = $owner == $SERVER ? $mode >> 6 : $mode;
        push @paths, sprintf '%s: %o of %d', $_, $mode, $owner
          if ( $rights & $needed ) != $needed || $is_private && $mode & oct 77;
    };
    find( { wanted => $look, no_chdir => 1 }, $dir );
    return \@paths;
}

# What the server's user gets from a new query and a new value, asked for twice, and then once more after a change.
sub server_outcomes {
    my (@options) = @_;
    my $script = sub {
        my ( $visitor, $files ) = ( visitor( $site, @options ), file_cache( $dir, @options ) );
        my @outcomes =
          map { ( $visitor->outcome( { -query => '"garden"' } )->[0], outcome( $files, 'new', -tags => ['new'] ) ) } 1,
          2;
        $files->invalidate( -tag => 'new' );
        return @outcomes, outcome( $files, 'new', -tags => ['new'] );
    };
    return [ as_server($script) ];
}

my %START = (
    'as the scripts left it'   => sub { },
    'with only index and data' => sub {
        lose_catalogue($_) for $dir, "$dir/files";
        remove_tree( map { ( "$dir/$_", "$dir/files/$_" ) } qw(lock work highest-id stamps) );
    },
    'with garbled catalogues' => sub { spew( "$_/catalogue.sqlite", 'junk' x 2000 ) for $dir, "$dir/files" },
);

for my $options ( [], [ -mode => '700' ] ) {
    my $kind = @{$options} ? 'a private cache' : 'a cache';
    for my $start ( sort keys %START ) {
        subtest "root works on $kind $start" => sub {
            fill_as_server( @{$options} );
            $START{$start}->();
            encode_again($site);
            changes_nothing $dir, sub { as_root( @{$_} ) for @LOOKING }, 'looking changes nothing';
            for my $line ( ( backend() eq 'real' ? ['refresh'] : () ), @CHANGING ) {
                my $run = as_root( @{$line} );
                is_deeply [ @{$run}{qw(status err)}, @{ wrong_rights( scalar @{$options} ) } ], [ 0, q{} ],
                  "@{$line} leaves the rights as the server needs them"
                  or diag explain $run, wrong_rights( scalar @{$options} );
            }
            is_deeply server_outcomes( @{$options} ), [qw(miss miss hit hit miss)], 'the server uses both caches';
        };
    }

    subtest "root refreshes $kind" => sub {
        plan skip_all => 'refresh runs the real cqp' if backend() ne 'real';
        fill_as_server( @{$options} );
        encode_again($site);
        as_root('refresh');
        is_deeply as_server( sub { visitor( $site, @{$options} )->outcome( { -query => '"king"' } ) } ),
          [ hit => $site->truth( -query => '"king"' ) ], 'and the server hits the new entry';
    };
}

subtest 'a registry of the server\'s user' => sub {
    fill_as_server();
    encode_again($site);
    chown $SERVER, $SERVER, $site->registry;
    is_deeply column( outcome => json_of( 'refresh', $dir )->{queries} ), [qw(skipped skipped)],
      'is not trusted by root';
    chown 0, 0, $site->registry;
};

subtest 'a stranger' => sub {
    my $run = sub {
        my (@line) = @_;
        Child->run_as( $STRANGER, sub { cwb_cache( @line, $dir ) } );
    };
    fill_as_server();
    plan skip_all => 'other users can\'t reach the program' if $run->('--version')->{status};
    is $run->($_)->{status}, 0, "can run $_" for qw(stats list check);
    is $run->( @{$_} )->{status}, 3, "is told that $_->[0] can't change the file cache"
      for [qw(invalidate --tag films)], ['clear'];

    fill_as_server( -mode => '700' );
    like $run->('stats')->{err}, qr/Permission denied/, 'and that a private cache is closed';
};

done_testing;
