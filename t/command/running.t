#!/usr/bin/env perl

# cwb-cache running

use strict;
use warnings;
use lib 't/lib';

use Test::More;

use Child;
use Command qw(changes_nothing column cwb_cache json_of);
use Site    qw(spew);
use Trouble qw(error_from when_waiting);
use Visitor qw(visitor);

my $site = Site->new;
my $dir  = $site->cachedir;

# A script that has come as far as its query, or has to wait. It goes on when it is told to.
sub started {
    my ($request) = @_;
    my $script = Child->start(
        sub {
            my ($parent) = @_;
            my $visitor = visitor( $site, -maxqueries => 1 );
            $visitor->cqp->once( before => qr/\Aset QueryLock [0-9]/, sub { $parent->tell; $parent->hear } );
            return when_waiting( sub { $parent->tell }, sub { $visitor->id($request) } );
        }
    );
    $script->hear;
    return $script;
}

# What the driver reports when it has interrupted CQP. The stand-in has no process to interrupt.
sub time_out {
    my ($request) = @_;
    my $answer = \&CWB::Web::Cache::Driver::answer;
    no warnings 'redefine';    ## no critic (ProhibitNoWarnings)
    local *CWB::Web::Cache::Driver::answer = sub { ref $_[2] ? ( 2, [] ) : $answer->(@_) };
    return error_from( sub { visitor( $site, -timeout => 600 )->id($request) } );
}

visitor($site)->id( { -query => '"the"' } );
is_deeply json_of( 'running', $dir ), { running => [], timeouts => [] }, 'a finished query is not listed';
like cwb_cache( 'running', $dir )->{out}, qr/\ANo query is running/, 'and the text says so';

subtest 'queries that are under way' => sub {
    my $king    = { -query => qq{"the"\n[]}, -subquery => '"king"', -sort => 'by word' };
    my @scripts = map { started($_) } $king, $king, { -query => '"queen"' };
    my $running = json_of( 'running', $dir )->{running};
    is_deeply [ map { [ @{$_}{qw(state process corpus query subquery sort)} ] } @{$running} ],
      [
        [ 'evaluating',             $scripts[0]->pid, 'DEMO', '"the" []',          '"king" cut 81920', 'by word' ],
        [ 'waiting for a slot',     $scripts[2]->pid, 'DEMO', '"queen" cut 81920', q{},                q{} ],
        [ 'waiting for the result', $scripts[1]->pid, 'DEMO', '"the" []',          '"king" cut 81920', 'by word' ],
      ],
      'each has its state, process, corpus and text';
    is_deeply [ sort { $b <=> $a } @{ column( age_seconds => $running ) } ],
      [ @{ column( age_seconds => $running ) }[ 0, 2, 1 ] ], 'the one that came first is the oldest';
    like cwb_cache( 'running', $dir )->{out},
      qr/^evaluating .* DEMO +"the" \[\] => "king".*by word$/m,
      'the table has the same';

    $_->kill for reverse @scripts;
    changes_nothing $dir, sub { is_deeply json_of( 'running', $dir )->{running}, [], 'a killed script is not listed' },
      'and nothing is changed';
};

subtest 'time-outs' => sub {
    my $codes = "\e]0;title\a\e[2J\xc2\x9b\xe2\x80\xae";
    like time_out( { -query => qq{"$codes"} } ), qr/timed out/, 'one with terminal codes';
    time_out( { -query => q{"} . "\xc3\xa9" x 2000 . q{"} } );
    my ( $long, $coded ) =
      sort { length $b->{query} <=> length $a->{query} } @{ json_of( 'running', $dir )->{timeouts} };
    is_deeply [ @{$coded}{qw(state corpus query)} ],
      [ 'timed out', 'DEMO', qq{"\e]0;title\a\e[2J\x{9b}\x{202e}" cut 81920} ], 'is listed with its text';
    like $long->{query}, qr/\A"\x{e9}{400,500}\z/, 'a long text is cut between characters';
    unlike cwb_cache( 'running', $dir, @{$_} )->{out}, qr/[\a\e]|\xc2\x9b|\xe2\x80\xae/, "no code gets out (@{$_})"
      for [], ['--json'];

    my $age = sub {
        my ($seconds) = @_;
        utime time - $seconds, time - $seconds, glob "$dir/work/note-*";
        visitor($site)->id( { -query => qq{"$seconds"} } );
        return json_of( 'running', $dir )->{timeouts};
    };
    cmp_ok $age->(1800)->[0]{age_seconds}, '>=', 1800, 'after half an hour it has that age';
    is_deeply [ @{ $age->(3700) }, glob "$dir/work/note-*" ], [], 'after an hour it is gone';
};

subtest 'planted files' => sub {
    spew( "$dir/work/note-1",      "5\nr x\n\xff" );
    spew( "$dir/work/note-2",      "5\n" x 100_000 );
    spew( $site->root . '/secret', "5\nr 1\n1\nSECRET\n" );
    symlink $site->root . '/secret', "$dir/work/note-3";
    is_deeply json_of( 'running', $dir ), { running => [], timeouts => [] }, 'are passed over';
};

done_testing;
