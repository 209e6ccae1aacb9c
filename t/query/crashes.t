#!/usr/bin/env perl

# A request that never finishes: its process is killed, CQP dies, or a handler dies or exits.

use strict;
use warnings;
use lib 't/lib';

use File::Path qw(remove_tree);
use Test::More;
use Time::HiRes ();

use Backend qw(backend);
use Child;
use CWB::Web::FileCache;
use Site    qw(spew);
use Trouble qw(error_from leftovers);
use Visitor qw(visitor);
use Waiting qw(wait_until);

my $site    = Site->new;
my $REQUEST = {
    -query    => '"elephant" expand to s',
    -subquery => '[pos="NN"]',
    -keyword  => 'nearest [pos="DT"] within left 3 words from match',
    -sort     => 'by word',
};
my $TRUTH = $site->truth( %{$REQUEST} );
my $cqp   = $site->cqp;

# What the cache holds before each kind of request.
my %EARLIER = ( miss => undef, hit => $REQUEST, 're-sort' => { %{$REQUEST}, -sort => 'by word desc' } );

sub prepare {
    my ($kind) = @_;
    remove_tree( $site->cachedir );
    visitor( $site, -cqp => $cqp )->id( $EARLIER{$kind} ) if $EARLIER{$kind};
    return;
}

sub steps_of {
    my ($kind) = @_;
    prepare($kind);
    my @commands = visitor($site)->commands($REQUEST);
    return map { $_ + 1 } keys @commands;
}

# The next request's answer, and what a sweep then leaves behind.
sub aftermath {
    my $answer = visitor( $site, -cqp => $cqp )->answer($REQUEST);
    $site->cache( -cqp => $cqp )->sweep_cache('-force');
    return ( $answer, leftovers($site) );
}

sub kill_self { return kill KILL => $$ }

# The status of a process that makes the request with this hook on its CQP.
sub status_with {
    my @hook = @_;
    return Child->start( sub { my $visitor = visitor($site); $visitor->cqp->once(@hook); $visitor->id($REQUEST) } )
      ->status;
}

for my $kind ( sort keys %EARLIER ) {
    subtest "after kill -9 in a $kind, the next answer is right and a sweep leaves nothing over" => sub {
        for my $step ( steps_of($kind) ) {
            for my $when (qw(before after)) {
                prepare($kind);
                is_deeply [ status_with( $when, $step, \&kill_self ), aftermath() ], [ 9, $TRUTH, [] ],
                  "$when command $step";
            }
        }
    };
}

subtest 'kill -9 while CQP is writing the result' => sub {
    prepare('miss');
    my $tear = sub {
        truncate $_, ( -s $_ ) - 8 or die "can't truncate $_: $!" for map { $site->cachedir . "/data/$_" } $site->files;
        kill_self();
    };
    is status_with( after => qr/\Asave /, $tear ), 9, 'the writer is killed';
    my ($torn) = $site->files;
    is $site->cache->retrieve($torn), undef, 'its id finds nothing';
    is_deeply [ aftermath() ], [ $TRUTH, [] ], 'the next answer is right';
    ok !-e $site->cachedir . "/data/$torn", 'the torn file is gone';
};

subtest 'leftovers go without an explicit sweep' => sub {
    prepare('miss');
    status_with( after => qr/\Asave /, \&kill_self );
    isnt scalar @{ leftovers($site) }, 0, 'a killed writer leaves some';
    visitor($site)->flood(1);
    is_deeply leftovers($site), [], 'a miss on any query removes them';
};

# CWB::CQP's SIGCHLD handler dies with this message, which ends the wait.
sub end_cqp {
    my ($victim) = @_;
    die "CQP terminated unexpectedly\n" if backend() ne 'real';
    kill KILL => $victim->{pid};
    return wait_until( sub { 0 } );
}

# A process that stays alive after its request has failed, and so keeps any lock that it forgot.
sub survivor {
    my ( $set_up, $request ) = @_;
    my $child = Child->start(
        sub {
            my ($parent) = @_;
            my $visitor = visitor($site);
            $set_up->( $visitor->cqp );
            $parent->tell( error_from( sub { $visitor->id($request) } ) );
            $parent->hear;
        }
    );
    return ( $child, scalar $child->hear );
}

for my $kind (qw(miss hit)) {
    subtest "when CQP dies in a $kind, the script hears of it and others go on" => sub {
        for my $step ( steps_of($kind) ) {
            prepare($kind);
            my $set_up = sub {
                my ($victim) = @_;
                $victim->once( before => $step, sub { end_cqp($victim) } );
            };
            my ( $child, $error ) = survivor( $set_up, $REQUEST );
            my $answer = visitor( $site, -cqp => $cqp )->answer($REQUEST);
            $child->kill;
            is_deeply [ $error =~ /(terminated unexpectedly)/, $answer, aftermath() ],
              [ 'terminated unexpectedly', $TRUTH, $TRUTH, [] ], "at command $step";
        }
    };
}

my %FAILING = (
    query          => { -query => '[nope="a"]' },
    subquery       => { %{$REQUEST}, -subquery => '[nope="a"]' },
    sort           => { %{$REQUEST}, -sort     => 'by nope' },
    'refused text' => { %{$REQUEST}, -sort     => 'by word; size Last' },
);

sub all_files { return ( $site->files('index'), $site->files('data'), $site->work_files ) }

subtest 'an error handler that dies' => sub {
    for my $part ( sort keys %FAILING ) {
        prepare('miss');
        my $set_up = sub {
            shift->set_error_handler( sub { die { page => 'sorry' } } );
        };
        my ( $child, $error ) = survivor( $set_up, $FAILING{$part} );
        is_deeply $error, { page => 'sorry' }, "$part: the script gets the handler's own exception";
        is_deeply [ all_files() ], [], 'no file stays';
        like error_from( sub { visitor($site)->id( $FAILING{$part} ) } ), qr/\AError: /, 'no lock stays';
    }
};

subtest 'a query that is slow to fail leaves a note for other requests, and nothing else' => sub {
    prepare('miss');
    my $visitor = visitor($site);
    $visitor->cqp->once( before => qr/nope/, sub { Time::HiRes::sleep(0.1) } );
    like error_from( sub { $visitor->id( $FAILING{query} ) } ), qr/\AError: /, 'it fails';
    undef $visitor;
    is_deeply [ scalar $site->files('work'), all_files() ], [1], 'with one note';
};

# Kept until the process ends, because CWB::CQP's destructor overwrites the exit status.
our $LASTING_CQP;

sub status_of_exit {
    my ( $set_up, $request ) = @_;
    my $script = sub {
        $LASTING_CQP = $site->cqp;
        my $visitor = visitor( $site, -cqp => $LASTING_CQP );
        $set_up->( $visitor->cqp );
        $visitor->id($request);
    };
    return Child->start($script)->status;
}

subtest 'an error handler that exits keeps its status and leaves no file' => sub {
    for my $part ( sort keys %FAILING ) {
        prepare('miss');
        my $set_up = sub {
            shift->set_error_handler( sub { exit 7 } );
        };
        is_deeply [ status_of_exit( $set_up, $FAILING{$part} ), all_files() ], [ 7 << 8 ], $part;
    }
};

subtest 'exit in a miss, as from a signal handler, keeps its status and needs no sweep' => sub {
    for my $step ( steps_of('miss') ) {
        prepare('miss');
        my $set_up = sub {
            shift->once( after => $step, sub { exit 7 } );
        };
        is_deeply [ status_of_exit( $set_up, $REQUEST ), leftovers($site) ], [ 7 << 8, [] ], "after command $step";
    }
};

subtest 'kill -9 while the file cache runs the code for an entry' => sub {
    my $files = sub { CWB::Web::FileCache->new( -cachedir => $site->cachedir, -locktimeout => 3600 ) };
    my $half  = sub { spew( shift, 'half' ); kill_self() };
    is( Child->start( sub { $files->()->compute( value => \&kill_self ) } )->status, 9, 'one process dies in compute' );
    is( Child->start( sub { $files->()->file( plot => $half ) } )->status,           9, 'and one in file' );

    my $cache = $files->();
    is $cache->get('plot'),                                       undef,   'half a file is not served';
    is $cache->compute( value => sub { 'whole' } ),               'whole', 'the next compute does not wait';
    is -s $cache->file( plot => sub { spew( shift, 'whole' ) } ), 5,       'nor does the next file';
    $cache->sweep;
    is_deeply [ $site->files('files/work') ], [], 'a sweep leaves nothing over';
};

done_testing;
