#!/usr/bin/env perl

# Sources that the file cache finds by itself, and those that it can't check.

use strict;
use warnings;
use lib 't/lib';

use Child;
use Files qw(file_cache outcome output_of perl_command);
use Site  qw(slurp spew);
use Test::More;
use Trouble qw(error_from warnings_from);

subtest 'an entry inherits the corpus of its queries' => sub {
    my $site = Site->new( text => 'cat/NN dog/NN dog/NN' );
    my ( $cache, $cqp ) = ( file_cache( $site->cachedir ), $site->cqp );
    my $queries = $site->cache( -cqp => $cqp );
    my $search  = sub { $queries->query( -corpus => 'DEMO', -query => '"dog"' ) };
    my $id;
    my $size = sub { ( $cqp->exec("size $_[0]") )[0] };
    my %code = (
        'a miss'   => sub { $size->( $id = $search->() ) },
        'a hit'    => sub { $size->( $search->() ) },
        'retrieve' => sub { $queries->retrieve($id) },
    );
    my @order = ( 'a miss', 'a hit', 'retrieve' );
    is_deeply [ map { outcome( $cache, $_, $code{$_} ) } @order, @order ], [ ('miss') x 3, ('hit') x 3 ],
      'all are stored';
    $site->encode( text => 'dog/NN' );
    is_deeply [ map { scalar $cache->compute( $_, $code{$_} ) } @order ], [ 1, 1, 1 ],
      'and give the new value after encoding';

    my %holder = (
        value => sub {
            $cache->compute( id => sub { { id => $search->() } } )->{id};
        },
        file => sub {
            slurp( $cache->file( list => sub { spew( $_[0], $search->() ) } ) );
        },
    );
    for my $kind ( sort keys %holder ) {
        my $old = $holder{$kind}->();
        unlink map { $site->cachedir . "/$_/$old" } qw(index data);
        ok $queries->retrieve( $holder{$kind}->() ), "a $kind that holds an id goes with that result";
    }
    is outcome( $cache, 'a hit' ), 'hit', 'one that holds none stays';

    my $failing = sub {
        error_from( sub { $queries->query( -corpus => 'DEMO', -query => '[nope="x"]' ) } );
    };
    is outcome( $cache, 'error', $failing ) . outcome( $cache, 'error', $failing ), 'missmiss',
      'a failed query stores nothing';
};

subtest "-corpus without a registry is the one in CQP's own" => sub {
    my $site  = Site->new;
    my $cache = file_cache( $site->cachedir );
    delete local $ENV{CORPUS_REGISTRY};
    my ( $real, $program ) = ( $CWB::CQP, $site->root . '/cqp' );
    local $CWB::CQP = $program;
    my ( $warnings, @outcomes ) = warnings_from(
        sub {
            map { outcome( $cache, 'key', -corpus => 'DEMO' ) } 1 .. 2;
        }
    );
    like "@outcomes $warnings", qr/\Amiss miss Warning: .*CQP's registry.*\n\z/,
      'without a CQP, it is computed with one warning';
    return if Backend::backend() ne 'real';

    # Stands for a CQP that has this registry built in.
    my $build = sub { spew( $program, "#!/bin/sh\nprintf . >> $program.log\nexec $real -r $_[0] \"\$@\"\n" ) };
    $build->( $site->registry );
    chmod 0755, $program;
    my $twice = sub {
        join q{ }, map { outcome( $cache, 'key', -corpus => 'DEMO' ) } 1 .. 2;
    };
    is $twice->(), 'miss hit', 'with one, it is stored';
    my $get =
      '$CWB::CQP = shift; print CWB::Web::FileCache->new( -cachedir => @ARGV )->get( key => -corpus => "DEMO" )';
    is output_of( perl_command(), '-MCWB::Web::FileCache', '-e', $get, $program, $site->cachedir ) . -s "$program.log",
      'value1', 'a hit in a new process starts no CQP';
    $site->encode( text => 'other/JJ words/NN' );
    is $twice->() . -s "$program.log", 'miss hit1', 'the corpus is encoded again, and the answer is remembered';
    my $other = Site->new;
    $build->( $other->registry );
    is $twice->(), 'miss hit', 'CQP is replaced';
    like error_from( sub { $cache->set( key => 1, -corpus => 'NOPE' ) } ), qr/corpus NOPE is not in the registry/,
      'a corpus that CQP does not know is an error';
};

subtest 'what the user may not look at is computed and not stored' => sub {
    my $site = Site->new;
    my $root = $site->root;
    mkdir "$root/$_" for qw(cache closed tree tree/closed);
    chmod 0777, "$root/cache";
    chmod 0, "$root/closed", "$root/tree/closed", $site->home;
    my %source = (
        'a file'           => [ -files  => "$root/closed/page.tt" ],
        'a part of a tree' => [ -files  => "$root/tree" ],
        'a corpus'         => [ -corpus => 'DEMO', -registry => $site->registry ],
    );
    for my $name ( sort keys %source ) {
        my $visit = sub {
            my $cache = file_cache("$root/cache");
            my @terms = @{ $source{$name} };
            my $calls = sub {
                my @outcomes = map { outcome( $cache, $name, @terms ) } 1 .. 2;
                return ( @outcomes, $cache->set( $name, 1, @terms ) );
            };
            return warnings_from($calls);
        };
        my ( $warnings, @outcomes ) = Child->run_as( 65_534, $visit );
        like "@outcomes $warnings", qr/\Amiss miss 0 Warning: .*\Q$root\E.*\n\z/, $name;
    }
    chmod 0755, "$root/closed", "$root/tree/closed", $site->home;
};

done_testing;
