#!/usr/bin/env perl

# cwb-cache identify, and what the other commands do about a corpus that they can't see or don't know.

use strict;
use warnings;
use lib 't/lib';

use Fcntl qw(LOCK_EX);
use Test::More;

use Child;
use Command    qw(cwb_cache json_of);
use Containers qw(%TEXT bytes_read enlarge nouns retrieved);
use Files      qw(file_cache);
use Site;
use Trouble ();
use Visitor qw(visitor);

sub large {
    my ($version) = @_;
    return enlarge( Site->new( text => $TEXT{$version} ), 140 );
}

sub identify {
    my ( $site, $dir ) = @_;
    return json_of( 'identify', $dir // $site->cachedir, '--registry', $site->registry )->{corpora}[0]{content};
}

sub advice_to_identify {
    my ($site) = @_;
    return grep { $_->{topic} eq 'identify' } @{ json_of( 'check', $site->cachedir, '--advice' )->{advice} };
}

sub value_of {
    my ( $site, @new ) = @_;
    my $files = file_cache( $site->cachedir, -registry => $site->registry );
    $files->set( table => @new, -corpus => 'DEMO' ) if @new;
    return scalar $files->get('table');
}

sub findings_of_repair {
    my ($site) = @_;
    return [ map { "$_->{cache}: $_->{detail}" } @{ json_of( 'check', $site->cachedir, '--repair' )->{findings} } ];
}

subtest 'reading ahead' => sub {
    my $site    = large('old');
    my $running = visitor($site);
    my $id      = $running->id( { -query => '[pos="NN"]' } );
    value_of( $site, 'value' );
    my ( $dir, $registry ) = ( $site->cachedir, $site->registry );
    like + ( advice_to_identify($site) )[0]{text}, qr/\Qcwb-cache identify $dir DEMO --registry $registry\E\z/,
      'check names the command';
    like my $content = identify($site), qr/\A[0-9a-f]{64}\z/, 'which prints a digest';
    is_deeply [ advice_to_identify($site) ], [], 'and ends the advice';
    is identify( large('old'), $dir ),   $content, 'a copy has the same';
    isnt identify( large('new'), $dir ), $content, 'and another version another';

    $site->encode( text => $TEXT{old} );
    enlarge( $site, 140 );
    is retrieved( $running, $id ), 'unknown', 'a new copy is not known at first';
    like "@{ findings_of_repair($site) }", qr/\Aqueries: kept, .* identify files: kept, .* identify\z/,
      'and check keeps what may hold for it';
    identify($site);
    is_deeply [ retrieved( $running, $id ), nouns( visitor($site) ), value_of($site) ], [ 'old', 'hit old', 'value' ],
      'once it is read, all is back, also for a running script';
};

subtest 'a small corpus' => sub {
    my $site = Site->new( text => $TEXT{old} );
    nouns( visitor($site) );
    is_deeply [ advice_to_identify($site) ], [], 'needs no advice';
};

subtest 'visitors read nothing of a large corpus' => sub {
    plan skip_all => 'the system does not count the bytes that a process reads' if !defined bytes_read();
    my $site    = large('old');
    my $request = sub {
        my ( $visitor, $before ) = ( visitor($site), bytes_read() );
        local $SIG{__WARN__} = sub { return };
        $visitor->id( { -query => qq{"$_$$"} } ) for qw(king gates);
        return ( bytes_read() - $before ) >> 22;
    };
    nouns( visitor($site) );
    my ($name) = grep { /\Ademo/ } $site->files('corpora');
    open my $held, '<', $site->cachedir . "/corpora/$name" or die "can't open the record: $!";
    flock $held, LOCK_EX;
    is + ( Child->run($request) )[0], 0, 'while someone else is reading it';
    close $held or die "can't close the record: $!";

    chmod 0555, $site->cachedir . '/corpora';
    chmod 0444, $site->cachedir . "/corpora/$name";
    is + ( Child->run_as( 65_534, $request ) )[0], 0, 'nor if they could not record it';
    utime 1, 1, $site->home . '/word.padding';
    is + ( Child->run_as( 65_534, $request ) )[0], 0, 'also after a touch';
    chmod 0777, $site->cachedir . '/corpora';
};

subtest 'an empty directory, and mistakes' => sub {
    my $site = Site->new;
    my $dir  = $site->cachedir;
    local $ENV{CORPUS_REGISTRY} = $site->registry;
    is cwb_cache( 'identify', $dir )->{status}, 3, 'a directory that does not exist is refused';
    mkdir $dir;
    my $run = cwb_cache( 'identify', $dir, qw(nope demo) );
    is $run->{status}, 1, 'an unknown corpus gives status 1';
    like $run->{out}, qr/^NOPE .*registry has no entry.*\nDEMO +[0-9a-f]{64}$/m, 'with the cause, and the next is read';
    delete $ENV{CORPUS_REGISTRY};
    like cwb_cache( 'identify', $dir )->{err}, qr/give --registry/, 'the registry has to be known';
    like cwb_cache( 'identify', $dir, '--registry', "$dir/no" )->{err}, qr/has no corpus/, 'and to have a corpus';
};

my %HIDDEN = (
    'registry'       => sub { shift->registry },
    'registry entry' => sub { shift->registry . '/demo' },
    'data'           => sub { shift->home },
);
for my $part ( sort keys %HIDDEN ) {
    subtest "a host that can't see the $part" => sub {
        my $site = Site->new( text => $TEXT{old} );
        my $path = $HIDDEN{$part}->($site);
        nouns( visitor($site) );
        value_of( $site, 'value' );
        rename $path, $site->root . '/hidden' or die "can't hide $path: $!";
        is_deeply [ map { /\A(\w+): kept, as its corpus was not found/ } @{ findings_of_repair($site) } ],
          [qw(queries files)], 'says that the corpus was not found';
        cwb_cache( 'sweep', $site->cachedir );
        rename $site->root . '/hidden', $path or die "can't restore $path: $!";
        is_deeply [ nouns( visitor($site) ), value_of($site) ], [ 'hit old', 'value' ], 'and keeps the entries';
    };
}

subtest 'without a temporary directory' => sub {
    my $site = Site->new( text => $TEXT{old} );
    nouns( visitor($site) ) for 1 .. 3;
    local $ENV{TMPDIR} = $site->root . '/missing';
    is json_of( 'stats', $site->cachedir )->{queries}{hits}, 2, 'stats has the counts';
    is_deeply json_of( 'check', $site->cachedir )->{findings}, [], 'and check finds nothing';
};

done_testing;
