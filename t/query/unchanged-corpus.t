#!/usr/bin/env perl

# Entries outlive whatever leaves a corpus's content as it is, and nothing else.

use strict;
use warnings;
use lib 't/lib';

use File::Basename qw(basename);
use Test::More;
use Time::HiRes ();

use Entries qw(stored);
use Site    qw(rows slurp spew);
use Trouble qw(warnings_from);
use Visitor qw(visitor);

# The same words with other tags, so that every file of the corpus keeps its size.
my $OLD_TEXT = 'the/DT king/NN rules/VB the/DT gates/NN open/VB';
my $NEW_TEXT = 'the/DT king/VB rules/NN the/DT gates/VB open/NN';
my $REQUEST  = { -query => '[pos="NN"]' };
my ( $OLD, $NEW ) = ( "1\t1\t-1\t-1\n4\t4\t-1\t-1", "2\t2\t-1\t-1\n5\t5\t-1\t-1" );

my $next = Site->new( text => $NEW_TEXT );

sub files_in {
    my (@directories) = @_;
    return map { glob "'$_/*'" } @directories;
}

sub everything_of {
    my ($site) = @_;
    return ( $site->home, $site->registry, files_in( $site->home, $site->registry ) );
}

sub overwrite_tags {
    my ( $site, $home ) = @_;
    for my $path ( grep { m{/pos[.][^/]*\z} } files_in( $site->home ) ) {
        my @times = ( Time::HiRes::stat $path )[ 8, 9 ];
        spew( $path, slurp( "$home/" . basename($path) ) );
        ( Time::HiRes->can('utime') // sub { utime $_[0], $_[1], $_[2] } )->( @times, $path );
    }
    return;
}

my $backups  = 0;
my %HARMLESS = (
    'chmod'                  => sub { chmod +( stat $_ )[2] & oct(7777) ^ oct 20, $_ for everything_of(shift) },
    'chown'                  => sub { chown $> == 0 ? ( 1, 1 ) : ( $>, -1 ),      everything_of(shift) },
    'a backup by hard links' => sub {
        my ($site) = @_;
        link $_, $site->root . '/backup' . ++$backups
          or die "can't link $_: $!"
          for files_in( $site->home, $site->registry );
    },
    'reading every file'                      => sub { slurp($_) for files_in( shift->home ) },
    'touching the registry file'              => sub { utime time + 5, time + 5, shift->registry . '/demo' },
    'replacing the registry file with a copy' => sub {
        my $path = shift->registry . '/demo';
        spew( "$path.new", slurp($path) );
        rename "$path.new", $path or die "can't replace $path: $!";
    },
);

for my $name ( sort keys %HARMLESS ) {
    subtest $name => sub {
        my $site    = Site->new( text => $OLD_TEXT );
        my $running = visitor($site);
        my ($id)    = stored( $running->cache, 'King' );
        $running->id($REQUEST);
        for my $round (qw(once again)) {
            $HARMLESS{$name}->($site);
            my @visitors = ( visitor($site), $running );
            @visitors = reverse @visitors if $round eq 'again';
            is_deeply [ map { $_->outcome($REQUEST) } @visitors ], [ ( [ hit => $OLD ] ) x 2 ], "$round: queries hit";
            is_deeply [ map { $_->cache->retrieve($id) } @visitors ], [ 1, 1 ], 'and a stored result is retrieved';
        }

        $HARMLESS{$name}->($site);
        overwrite_tags( $site, $next->home );
        is_deeply [ map { $_->outcome($REQUEST) } $running, visitor($site) ], [ [ miss => $NEW ], [ hit => $NEW ] ],
          'new content with the old size and time is still a miss';
        is visitor($site)->cache->retrieve($id), undef, 'and ends the stored result';
    };
}

subtest 'a result that the script computed before a chmod' => sub {
    my $site    = Site->new( text => $OLD_TEXT );
    my $visitor = visitor($site);
    $visitor->id( { -query => '"the"' } );
    $visitor->cqp->exec('Mine = [pos="NN"]');
    $HARMLESS{chmod}->($site);
    my ( $id, $other ) = ( $visitor->cache->store('DEMO:Mine'), visitor($site) );
    is $other->cache->retrieve($id), 2,    'can be stored';
    is rows( $other->cqp, $id ),     $OLD, 'whole';
};

subtest 'a result that is the first thing in a new cache' => sub {
    my $site = Site->new( text => $OLD_TEXT );
    my ($id) = stored( $site->cache, 'King' );
    $HARMLESS{chmod}->($site);
    is $site->cache->retrieve($id), 1, 'outlives a chmod too';
};

subtest 'a chmod during every run of a query' => sub {
    my $site    = Site->new( text => $OLD_TEXT );
    my $visitor = visitor($site);
    my $again;
    $again = sub { $HARMLESS{chmod}->($site); $visitor->cqp->once( before => qr/\Asave /, $again ) };
    $visitor->cqp->once( before => qr/\Asave /, $again );
    my ( $warnings, $answer ) = warnings_from( sub { $visitor->answer($REQUEST) } );
    is_deeply [ $answer, $site->files ], [$OLD], 'it is answered, and not stored';
    like $warnings, qr/\AWarning: .*permissions.*\n\z/, 'with one warning';
    undef $again;
};

subtest 'a chmod while a query runs' => sub {
    my $site    = Site->new( text => $OLD_TEXT );
    my $visitor = visitor($site);
    $visitor->cqp->once( before => qr/\Asave /, sub { $HARMLESS{chmod}->($site) } );
    is_deeply [ map { $_->outcome($REQUEST) } $visitor, visitor($site) ], [ [ miss => $OLD ], [ hit => $OLD ] ],
      'does not keep it from being stored';
};

subtest 'content that changes and changes back' => sub {
    my ( $site, $first ) = map { Site->new( text => $OLD_TEXT ) } 1, 2;
    visitor($site)->id( { -query => '"the"' } );

    # This CQP opens the content in between, which no call of the cache sees.
    $site->encode( text => $NEW_TEXT );
    my $between = visitor($site);
    is $site->truth( %{$REQUEST}, -cqp => $between->cqp ), $NEW, 'a CQP has the content in between';
    $site->encode( text => $OLD_TEXT );
    is_deeply [ map { $_->answer($REQUEST) } $between, visitor($site) ], [ $OLD, $OLD ],
      'but gives and stores the present';

    $between->cqp->once( before => qr/ = \[pos="VB"\]/, sub { overwrite_tags( $site, $next->home ) } );
    $between->cqp->once( before => qr/\Asave /,         sub { overwrite_tags( $site, $first->home ) } );
    is_deeply [ map { $_->answer( { -query => '[pos="VB"]' } ) } $between, visitor($site) ], [ $NEW, $NEW ],
      'also if both changes come while a query runs';
};

subtest 'a registry file that changes, with its size and time put back' => sub {
    my $site = Site->new( text => $OLD_TEXT );
    $site->encode( registry => $site->root . '/unused', home => $site->root . '/next', text => $NEW_TEXT );
    my $running = visitor($site);
    $running->id($REQUEST);
    my $path  = $site->registry . '/demo';
    my @times = ( stat $path )[ 8, 9 ];
    spew( $path, slurp($path) =~ s{/demo$}{/next}mr );
    utime @times, $path;
    is_deeply [ map { $_->outcome($REQUEST) } $running, visitor($site) ], [ [ miss => $NEW ], [ hit => $NEW ] ],
      'is a change';
};

done_testing;
