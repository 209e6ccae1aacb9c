#!/usr/bin/env perl

# Output: capture replays what the code printed and returned.

use strict;
use warnings;
use lib 't/lib';

use Child;
use Files qw(file_cache new_dir printed);
use Site  qw(slurp);
use Test::More;
use Trouble qw(error_from);

## no critic (ProhibitOneArgSelect)

# The oracle is the same code without a cache.
sub replays {
    my ( $name, $code, $layers ) = @_;
    my ( $cache, $calls ) = ( file_cache(), 0 );
    my $captured = sub {
        $cache->capture( key => sub { $calls++; $code->() } );
        print "\xe9 after";
    };
    my $expected = printed( sub { $code->(); print "\xe9 after" }, $layers );
    return is_deeply [ ( map { printed( $captured, $layers ) } 1 .. 2 ), $calls ], [ $expected, $expected, 1 ], $name;
}

replays 'nothing',    sub { };
replays 'every byte', sub {
    print map { chr } 0 .. 255;
};
replays 'print, printf, say', sub { print 'a', 0; printf '%03d', 7; CORE::say 'b' };
replays 'an explicit STDOUT', sub { print 'a'; print {*STDOUT} 'b'; STDOUT->print('c'); STDOUT->printf( '%s', 'd' ) };
replays 'separators',         sub { local ( $,, $\ ) = qw(- !); print 1, 2, 3 };
replays 'flushing',           sub { local $| = 1; print 'a'; STDOUT->flush; STDOUT->autoflush(1); print 'b' };
replays "characters through $_", sub { print "\xe9", "\x{20ac}\n" }, $_
  for ':utf8', ':encoding(UTF-8)', ':encoding(iso-8859-15)', ':encoding(UTF-16LE)', ':crlf:utf8';
replays 'a layer that the code adds', sub { print "\xe9"; binmode STDOUT, ':encoding(UTF-8)'; print "\xe9" };
replays 'a layer that the code removes', sub { print "\xe9"; binmode STDOUT; print "\xe9" }, ':utf8';

subtest 'a hit goes through the layers of its own handle' => sub {
    my $cache = file_cache();
    my $page  = sub {
        $cache->capture( key => sub { print "\xe9" } );
    };
    is printed( $page, ':encoding(UTF-8)' ),  "\xc3\xa9", 'UTF-8 on the miss';
    is printed( $page, ':encoding(latin1)' ), "\xe9",     'Latin-1 on the hit';
};

subtest 'return values' => sub {
    my $cache = file_cache();
    my $code  = sub { print wantarray ? 'L' : 'S'; wantarray ? ( 1, [2] ) : 'scalar' };
    for my $round (qw(miss hit)) {
        my ( $scalar, @list );
        my $both = sub { $scalar = $cache->capture( key => $code ); @list = $cache->capture( key => $code ) };
        is_deeply [ printed($both), $scalar, \@list ], [ 'SL', 'scalar', [ 1, [2] ] ], "each context on a $round";
        $code = sub { 'not called' };
    }
    is $cache->compute( key => sub { 'own' } ), 'own', 'compute does not take the captured entry for its own';
};

subtest 'a selected handle' => sub {
    my $cache = file_cache();
    for my $round (qw(miss hit)) {
        open my $buffer, '>', \my $selected or die $!;
        my $page = sub {
            my $before = select $buffer;
            $cache->capture( key => sub { print 'selected'; print {*STDOUT} 'standard' } );
            print ' still';
            select $before;
        };
        is_deeply [ printed($page), $selected ], [ 'standard', 'selected still' ], "gets its part on a $round";
        close $buffer;
    }
};

subtest 'nesting' => sub {
    my ( $cache, $calls ) = ( file_cache(), 0 );
    my $inner = sub {
        $cache->capture( inner => sub { print "\x{20ac}", ++$calls }, -tags => ['inner'] );
    };
    my $outer = sub {
        my ($key) = @_;
        return printed(
            sub {
                $cache->capture( $key => sub { print '<'; $inner->(); print '>' } );
            },
            ':utf8'
        );
    };
    is $outer->('a'), "<\xe2\x82\xac1>", 'two misses';
    is $outer->('b'), "<\xe2\x82\xac1>", 'a hit inside a miss';
    is $outer->('b'), "<\xe2\x82\xac1>", 'a hit';
    $cache->invalidate( -tag => 'inner' );
    is $outer->('b'), "<\xe2\x82\xac2>", 'the outer output is rebuilt with the inner';
};

subtest 'code that dies or exits' => sub {
    my ( $cache, $error ) = file_cache();
    my $dying = sub {
        $error = error_from(
            sub {
                $cache->capture( key => sub { print 'half'; die "failed\n" } );
            }
        );
        print ' and the error page';
    };
    is printed($dying), 'half and the error page', 'what it printed is sent, and STDOUT works again';
    is $error,          "failed\n",                'the exception passes through';

    my $path    = new_dir() . '/output';
    my $exiting = sub {
        open STDOUT, '>', $path or die $!;
        STDOUT->autoflush(1);
        $cache->capture( key => sub { print 'goodbye'; exit 3 } );
    };
    is( Child->start($exiting)->status >> 8, 3, 'the exit status is kept' );
    is slurp($path), 'goodbye', 'and so is the output before exit';
    is printed(
        sub {
            $cache->capture( key => sub { print 'whole' } );
        }
      ),
      'whole', 'neither is cached';
};

subtest 'a selected handle that the code also prints to by name' => sub {
    my $cache = file_cache();
    for my $time (qw(miss hit)) {
        open my $handle, '>', \my $text or die "can't open a string: $!";
        my $before = select $handle;    ## no critic (ProhibitOneArgSelect)
        $cache->capture( key => sub { print 'a'; print {$handle} 'b'; print 'c' } );
        select $before;                 ## no critic (ProhibitOneArgSelect)
        close $handle;
        is $text, 'abc', "gets all output in order on a $time";
    }
};

done_testing;
