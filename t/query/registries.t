#!/usr/bin/env perl

# The cache watches the corpus that CQP opens, however its registry is written and whoever may read what.

use strict;
use warnings;
use lib 't/lib';

use Test::More;

use Script;
use Site    qw(slurp spew);
use Trouble ();

my ( $OLD_TEXT, $NEW_TEXT ) = ( 'cat/NN dog/NN dog/NN', 'dog/NN dog/NN cat/NN' );
my ( $OLD,      $NEW )      = ( "0\t0\t-1\t-1",         "2\t2\t-1\t-1" );
my $NOBODY = 65_534;

umask 022;

sub open_site {
    my $site = Site->new( text => $OLD_TEXT );
    mkdir $site->cachedir;
    chmod 0777, $site->cachedir;
    return $site;
}

sub cats {
    my ($script) = @_;
    my $reply = $script->ask( query => -query => '"cat"' );
    return $reply->{error} // "$reply->{outcome} $reply->{rows}";
}

# $change encodes $NEW_TEXT.
sub follows_the_corpus {
    my ( $site, $change, $name, %how ) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my $launch = sub { Script->launch( $site, registry => $site->registry, %how ) };
    my $script = $launch->();
    my @seen   = map { cats($_) } $script, $launch->();
    $change->();
    push @seen, map { cats($_) } $launch->(), $script;
    return is_deeply \@seen, [ "miss $OLD", "hit $OLD", "miss $NEW", "hit $NEW" ], $name;
}

# %s stands for a directory, in which the corpus is a"b\c.
my %ENTRIES = (
    'the path on the line after HOME'  => qq{NAME ""\nID demo\nHOME\n\n  %s/a"b\\c\nATTRIBUTE\nword\n},
    'everything on one line'           => q{NAME "" ID demo HOME %s/a"b\c ATTRIBUTE word},
    'escapes in a quoted path'         => q{NAME "" HOME "%s/a\"b\\\\c" ATTRIBUTE word},
    'a quote that the line end closes' => qq{NAME "open\nHOME %s/a"b\\c\nATTRIBUTE word\n},
    'HOME in a string and a comment' => qq{NAME "HOME /tmp"\n# HOME /tmp\nHOME %s/a"b\\c # HOME /tmp\nATTRIBUTE word\n},
    'CR LF'                          => qq{NAME ""\r\nHOME %s/a"b\\c\r\nATTRIBUTE word\r\n},
    "an attribute's own path"        => qq{NAME ""\nHOME /nowhere\nATTRIBUTE word\n%s/a"b\\c\n},
    "an attribute's DIR"             => qq{NAME ""\nHOME /nowhere\nATTRIBUTE word {\nDIR %s/a"b\\c\n}\n},
);
for my $name ( sort keys %ENTRIES ) {
    my $site = open_site();

    # The entry that encoding writes goes elsewhere, so that only the data changes.
    my @place = ( registry => $site->root . '/unused', home => $site->root . '/a"b\c' );
    $site->encode( @place, text => $OLD_TEXT );
    spew( $site->registry . '/demo', sprintf $ENTRIES{$name}, $site->root );
    follows_the_corpus( $site, sub { $site->encode( @place, text => $NEW_TEXT ) }, "a registry entry with $name" );
}

my %OBSTACLES = (
    'may not be read'  => sub { chmod 0, shift },
    'cannot be parsed' => sub { spew( $_[0], slurp( $_[0] ) =~ s/^NAME.*//r ) },
    'is a directory'   => sub { unlink $_[0]; mkdir $_[0] },
);
for my $name ( sort keys %OBSTACLES ) {
    my $site  = open_site();
    my $first = $site->root . '/first';
    $site->encode( registry => $first, home => $site->root . '/hidden', text => 'no/DT cat/NN' );
    $OBSTACLES{$name}->("$first/demo");
    follows_the_corpus(
        $site,
        sub { $site->encode( text => $NEW_TEXT ) },
        "the entry in the first of two directories $name",
        registry => "$first:" . $site->registry,
        user     => $NOBODY
    );
}

subtest "another corpus's entry cannot be parsed, so that CQP complains whenever it lists the registry" => sub {
    my $site = open_site();
    spew( $site->registry . '/broken', 'no entry' );
    my $script = Script->launch( $site, registry => $site->registry, handler => 'die' );
    is cats($script), "miss $OLD", 'a query works';
    $site->encode( text => $NEW_TEXT );
    is cats($script), "miss $NEW", 'and so does opening the corpus again';
};

{
    my $site = open_site();
    chmod 0311, $site->home;
    my $change = sub { chmod 0755, $site->home; $site->encode( text => $NEW_TEXT ); chmod 0311, $site->home };
    follows_the_corpus( $site, $change, "the corpus's directory may not be listed", user => $NOBODY );
    chmod 0755, $site->home;
}

subtest 'a registry file that has become unreadable since CQP started' => sub {
    my $site   = open_site();
    my $script = Script->launch( $site, registry => $site->registry, user => $NOBODY );
    $script->ask( exec => 'DEMO' );
    chmod 0, $site->registry . '/demo';
    my @replies = map { $script->ask( query => -query => '"cat"' ) } 1, 2;
    is_deeply [ map { $_->{rows} } @replies ], [ $OLD, $OLD ], "the script gets CQP's result" or diag explain \@replies;
    is_deeply [ $site->files ],                [],             'which is not stored';
    is_deeply [ map { scalar @{ $_->{warnings} } } @replies ], [ 1, 1 ], 'with one warning for each call';
    is_deeply $script->ask( exec => 'show corpora' )->{lines}, ['DEMO'], 'CQP keeps the corpus';
};

done_testing;
