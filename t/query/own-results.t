#!/usr/bin/env perl

# The CQP is the script's: after a call, its own results and commands work as they would without the cache.

use strict;
use warnings;
use lib 't/lib';

use Test::More;

use Backend  qw(backend);
use Features qw(cqp_lacks);
use Site     qw(rows slurp spew);
use Trouble  qw(error_from warnings_from);
use Visitor  qw(visitor);
use Waiting  qw(let_settle);

my $PAIRS = 'cat/NN dog/NN ' x 50;

sub size_of {
    my ( $cqp, $name ) = @_;
    return ( $cqp->exec("size $name") )[0];
}

sub encode_other {
    my ( $site, $text ) = @_;
    return $site->encode( name => 'OTHER', home => $site->root . '/other', text => $text // 'der/DT Hund/NN' );
}

sub touch_registry {
    my ( $site, $name ) = @_;
    my $path = $site->registry . q{/} . ( $name // 'demo' );
    return spew( $path, slurp($path) );
}

sub chmod_data {
    my ($site) = @_;
    return chmod 0444, glob $site->home . '/*';
}

# The script saves 3 cats as DEMO:Part in a data directory of its own, and starts a CQP on that.
sub cqp_with_saved_part {
    my ($site) = @_;
    my $setting = q{set DataDirectory '} . $site->root . q{/own'};
    mkdir $site->root . '/own';
    $site->cqp->exec(qq{$setting; DEMO; Part = "cat" cut 3; save Part});
    my $cqp = $site->cqp;
    $cqp->exec("$setting; DEMO");
    return $cqp;
}

subtest 'an id that the script has cut, in a query that has to run again' => sub {
    plan skip_all => $_ for cqp_lacks('<<Name>>');
    my %disturbances = ( 'a touch' => \&touch_registry, 'a chmod' => \&chmod_data );
    for my $name ( sort keys %disturbances ) {
        for my $more ( [], [ -version => 1 ], ['set AutoSave on'] ) {
            my $site    = Site->new( text => $PAIRS );
            my $visitor = visitor($site);
            my $id      = $visitor->id( { -query => '"cat"' } );
            my $request = { -query => '<<' . ( $id =~ s/\ADEMO://r ) . '>> "dog"', @{$more} == 2 ? @{$more} : () };
            $visitor->cqp->exec($_) for "cut $id 10", @{$more} == 1 ? @{$more} : ();
            $visitor->cqp->once( after => qr/"dog"/, sub { $disturbances{$name}->($site) } );
            $visitor->cqp->runs;
            my @sizes = ( size_of( $visitor->cqp, $visitor->id($request) ), $visitor->cqp->runs );

            my $other = visitor($site);
            push @sizes, $other->cache->retrieve($id);
            $other->cqp->exec("cut $id 10");
            is_deeply [ @sizes, size_of( $other->cqp, $other->id($request) ), $other->cqp->runs ], [ 10, 2, 50, 10, 0 ],
              "keeps its 10 matches after $name, and the right result is stored (@{$more})";
        }
    }
};

subtest q{a result that is saved in the script's own data directory} => sub {
    plan skip_all => $_ for cqp_lacks('<<Name>>');
    my $site    = Site->new( text => $PAIRS );
    my $cqp     = cqp_with_saved_part($site);
    my $request = { -query => '<<Part>> "dog"' };
    my $truth   = $site->truth( -query => '"cat" "dog" cut 3' );
    my $visitor = visitor( $site, -cqp => $cqp );
    is_deeply [ map { $visitor->outcome($request) } 1, 2 ], [ map { [ $_ => $truth ] } qw(miss hit) ],
      'can be asked for twice';

    undef $visitor;
    $visitor = visitor( $site, -cqp => $cqp );
    is_deeply $visitor->outcome($request), [ hit => $truth ], 'and again with a new cache object';

    is $visitor->answer( { %{$request}, -version => 1 } ), $truth, 'and with a version';

    my $dogs = $visitor->id( { -query => '"dog"' } );
    $cqp->exec("cut $dogs 2");
    is size_of( $cqp, $visitor->id( { -query => '<<Part>> <<' . ( $dogs =~ s/\ADEMO://r ) . '>>' } ) ), 2,
      'and together with an id';

    my @directory = $cqp->exec('set DataDirectory');
    like error_from( sub { $visitor->id( { -query => '<<Part>> [nope="x"]' } ) } ), qr/CQP failed/, 'a mistake';
    is_deeply [ $cqp->exec('set DataDirectory') ], \@directory, 'leaves the data directory as it was';

    $cqp->exec( q{set DataDirectory '} . $site->home . q{'} );
    like error_from( sub { $visitor->id($request) } ), qr/CQP failed/, 'in another directory there is no such result';
};

# Each gets the site and a visitor that has asked for DEMO's cats, and has its own result Dogs.
my %EVENTS = (
    'another corpus is encoded again and queried' => sub {
        my ( $site, $visitor ) = @_;
        for my $count ( 2, 3 ) {
            encode_other( $site, 'Hund/NN ' x $count );
            is size_of( $visitor->cqp, $visitor->id( { -corpus => 'OTHER', -query => '"Hund"' } ) ), $count,
              'the other corpus is the new one';
        }
    },
    'that happens during a query' => sub {
        my ( $site, $visitor ) = @_;
        $visitor->cqp->once( after => qr/"Hund"/, sub { encode_other( $site, 'Hund/NN ' x 4 ) } );
        is size_of( $visitor->cqp, $visitor->id( { -corpus => 'OTHER', -query => '"Hund"' } ) ), 4,
          'the other corpus is the new one';
    },
    'a chmod, and then another corpus is encoded again' => sub {
        my ( $site, $visitor ) = @_;
        chmod_data($site);
        $visitor->id( { -query => '"cat"' } );
        encode_other($site);
        $visitor->id( { -corpus => 'OTHER', -query => '"Hund"' } );
    },
    'another corpus is encoded again, and then a chmod' => sub {
        my ( $site, $visitor ) = @_;
        encode_other($site);
        $visitor->id( { -corpus => 'OTHER', -query => '"Hund"' } );
        chmod_data($site);
    },
    'the registry entry is touched'                => sub { touch_registry(shift) },
    'the registry entry is touched during a query' => sub {
        my ( $site, $visitor ) = @_;
        $visitor->cqp->once( after => qr/"bird"/, sub { touch_registry($site) } );
        $visitor->id( { -query => '"bird"' } );
    },
);

for my $event ( sort keys %EVENTS ) {
    for my $aligned ( [], [ aligned => { OTHER => 'der/DT Hund/NN' } ] ) {
        subtest "a set operation after $event" . ( @{$aligned} ? ', with the two aligned' : q{} ) => sub {
            my $site = Site->new( text => $PAIRS, @{$aligned} );
            encode_other($site);
            my $visitor = visitor($site);
            my $cqp     = $visitor->cqp;
            $visitor->id( { -query => '"cat"' } );
            $cqp->exec('DEMO; Dogs = "dog"');
            $EVENTS{$event}->( $site, $visitor );

            $cqp->exec('DEMO; Some = "cat" cut 5; Own = union Dogs Some');
            is size_of( $cqp, 'Own' ), 55, q{joins the script's results};
            $visitor = visitor( $site, -cqp => $cqp );
            for my $case ( [ Hit => '"cat"' ], [ Miss => '[word="cat"]' ], [ Again => '[word="cat"]' ] ) {
                my ( $name, $query ) = @{$case};
                $cqp->exec( "$name = union " . $visitor->id( { -query => $query } ) . ' Dogs' );
                is size_of( $cqp, $name ), 100, "and an id with one of them ($name)";
            }
        };
    }
}

sub loads_outdated_result {
    plan skip_all => $_ for cqp_lacks('one corpus under two spellings');
    my $site    = Site->new( text => $PAIRS );
    my $visitor = visitor( $site, -cqp => cqp_with_saved_part($site) );
    for my $birds ( 7, 8 ) {
        $site->encode( text => $PAIRS . 'bird/NN ' x $birds );
        $visitor->id( { -query => '"cat"' } );
        $visitor->cqp->exec( q{set DataDirectory '} . $site->root . q{/own'; size DEMO:Part; DEMO; Birds = "bird"} );
        is size_of( $visitor->cqp, 'Birds' ), $birds, 'does not take CQP back to the old one';
        $visitor->cqp->exec('Part = "cat"; save Part');
    }
    return;
}

subtest 'a result that was saved before its corpus was encoded again' => \&loads_outdated_result;

subtest q{a registry entry that is touched before a CQP's first call} => sub {
    plan skip_all => 'needs a real CQP process, and /proc' if backend() ne 'real' || !-e '/proc/self/maps';
    my $site = Site->new( text => $PAIRS );
    visitor($site)->id( { -query => '"bird"' } );
    my $visitor = visitor($site);
    $visitor->cqp->exec('DEMO; Dogs = "dog"');
    touch_registry($site);
    $visitor->cqp->exec( 'Both = union ' . $visitor->id( { -query => '"cat"' } ) . ' Dogs' );
    is size_of( $visitor->cqp, 'Both' ), 100, 'leaves set operations working';
};

subtest 'a registry entry that named other files when CQP started' => sub {
    my $site = Site->new( text => $PAIRS );
    $site->encode( registry => $site->root . '/next', home => $site->root . '/birds', text => 'bird/NN cat/NN' );
    visitor($site)->id( { -query => '"bird"' } );
    my $entry = slurp( $site->registry . '/demo' );
    spew( $site->registry . '/demo', slurp( $site->root . '/next/demo' ) );
    my $visitor = visitor($site);
    $visitor->cqp->exec('DEMO; Cats = "cat"');

    # The start of a process is known only to a tick of the clock.
    spew( $site->root . '/started', q{} );
    let_settle( $site->root );
    spew( $site->registry . '/demo', $entry );
    is size_of( $visitor->cqp, $visitor->id( { -query => '"cat"' } ) ), 50, 'is not taken for one that was touched';
};

subtest 'a call in the middle of something that the script has begun' => sub {
    my $site    = Site->new( text => $PAIRS );
    my $visitor = visitor($site);
    my ( $cqp, $id ) = ( $visitor->cqp, $visitor->id( { -query => '"cat"' } ) );
    my @calls = (
        sub { $visitor->id( { -query => '"dog"' } ) },
        sub { $visitor->cache->retrieve($id) },
        sub { $visitor->cache->store($id) },
    );
    my $truth = rows( $cqp, $id );
    $cqp->run("dump $id");
    like error_from($_), qr/'dump \Q$id\E;' is still being processed/, 'croaks during a command' for @calls;
    is join( "\n", grep { defined } $cqp->getlines(-1) ), $truth, 'whose output is all there';

    $cqp->begin_query;
    like error_from($_), qr/between begin_query and end_query/, 'croaks in query lock mode' for @calls;
    $cqp->exec('Mine = "dog"');
    $cqp->end_query;
    is size_of( $cqp, 'Mine' ), 50, 'in which the script goes on';
};

subtest 'what a worker leaves in CQP' => sub {
    my $site = Site->new( text => $PAIRS );
    my $cqp  = $site->cqp;
    for my $number ( 1 .. 50 ) {
        $site->cache( -cqp => $cqp )->query( -corpus => 'DEMO', -query => qq{"cat|$number"} );
        my $tiny = $site->cache( -cqp => $cqp, -cachedir => $site->root . '/tiny', -cachesize => 0.001 );
        $cqp->exec('DEMO; Mine = []');
        warnings_from( sub { $tiny->store('DEMO:Mine') } );
    }
    my %unsaved;
    $unsaved{$_}++ for map { /\Am-[*]\s+DEMO:(PQ|Mine-x)/ } $cqp->exec('show named');
    is_deeply \%unsaved, { PQ => 32, 'Mine-x' => 8 }, 'is bounded, also with a new cache object for each request';
};

done_testing;
