#!/usr/bin/env perl

# Process models: fork, ithreads, taint mode, and a long-lived worker.

use strict;
use warnings;
use lib 't/lib';

use Child;
use Config;
use Files qw(descriptors file_cache names new_dir outcome output_of perl_command writing);
use Test::More;
use Trouble qw(error_from);
use Waiting qw($PATIENCE);

# Warnings become part of the output.
sub run_script {
    my ( $switch, $script, @arguments ) = @_;
    my $prelude = "alarm $PATIENCE;" . '$SIG{__WARN__} = sub { print @_ };';
    return output_of( perl_command(), $switch, '-MCWB::Web::FileCache', '-e', $prelude . $script, @arguments );
}

subtest 'an object made before fork' => sub {
    my $cache = file_cache();
    $cache->set( shared => 'parent' );
    $cache->open('shared');
    my $work = sub {
        $cache->set( "own $$ $_", $_ ) for 1 .. 20;
        return join q{ }, readline $cache->open('shared')->fh, map {
            $cache->compute( $_, sub { $$ } )
        } 1 .. 20;
    };
    my @children = map { Child->start($work) } 1 .. 4;
    my @results  = map { $_->result } @children;
    like $results[0], qr/\Aparent( \d+){20}\z/, 'works in a child';
    is_deeply \@results, [ ( $work->() ) x 4 ], 'all processes agree on who computed each key';
    is_deeply [ map { $cache->get( 'own ' . $_->pid . ' 20' ) } @children ], [ (20) x 4 ],
      'the parent sees their values';
};

is run_script( '-w',
    <<'PERL', new_dir() ), 'whole whole', 'a child that exits inside the callback leaves the work alone';
    my $cache = CWB::Web::FileCache->new( -cachedir => shift );
    my $path  = $cache->file( key => sub {
        open my $file, '>', $_[0] or die $!;
        fork or exit;
        wait;
        print {$file} 'whole';
    } );
    open my $file, '<', $path or die $!;
    print <$file>, ' ', $cache->get('key');
PERL

SKIP: {
    skip 'this Perl has no ithreads', 1 if !$Config{useithreads};
    is run_script( '-w', <<'PERL', new_dir() ), '1 value, 4 reads, main', 'threads share an object and compute once';
        use threads;
        my $cache = CWB::Web::FileCache->new( -cachedir => shift );
        $cache->set( text => 'main' );
        my $entry = $cache->open('text');
        my $fast  = $cache->memoize( name => sub { threads->yield; threads->tid } );
        my $work  = sub { [ scalar $fast->(), readline $cache->open('text')->fh ] };
        my @seen  = map { $_->join } map { threads->create($work) } 1 .. 4;
        my %value = map { $_->[0] => 1 } @seen;
        my $reads = grep { $_->[1] eq 'main' } @seen;
        printf '%d value, %d reads, %s', scalar keys %value, $reads, readline $entry->fh;
PERL
}

is run_script( '-wT', <<'PERL', new_dir(), 'form' ), 'form form form form 1 gone ' x 2, 'all works with tainted input';
    my ( $dir, $text ) = @ARGV;
    my $cache   = CWB::Web::FileCache->new( -cachedir => $dir );
    my @options = ( -tags => [$text], -files => ["$dir/$text"], -version => $text );
    for ( 1 .. 2 ) {
        $cache->set( $text, $text, @options );
        print readline $cache->open($text)->fh, ' ';
        print @{ $cache->compute( [$text], sub { ["$text "] }, @options ) };
        $cache->capture( "output $text", sub { print "$text " }, @options );
        my $path = $cache->file( "file $text", sub { open my $file, '>', $_[0] or die $!; print {$file} $text } );
        open my $file, '+<', $path or die $!;
        print <$file>, ' ', $cache->remove($text), ' ', $cache->get($text) // 'gone ';
        $cache->sweep;
    }
PERL

subtest 'a long-lived worker' => sub {
    my $dir   = new_dir();
    my $cache = file_cache($dir);
    my $round = sub {
        my ($number) = @_;
        $cache->set( key => $number, -tags => ['tag'] );
        $cache->open('key')->fh->getline;
        $cache->file( $number, writing(1) );
        error_from(
            sub {
                $cache->file( failing => sub { die "no\n" } );
            }
        );
        error_from(
            sub {
                outcome( $cache, 'failing', sub { die "no\n" } );
            }
        );
    };
    $round->($_) for 1 .. 20;
    my $before = descriptors();
    $round->($_) for 21 .. 200;
    is descriptors(), $before, 'gains no descriptors, failing calls included';
    is_deeply [ names( $dir, 'work' ) ], [], 'and leaves no temporary files';
};

done_testing;
