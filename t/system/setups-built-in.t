#!/usr/bin/env perl

# The main job with the corpus in CQP's built-in registry, which is how CWB installs.
# For the real CQP, a test's registry is mounted over that directory where no other process sees it.

use strict;
use warnings;
use lib 't/lib';

use Backend qw(backend);
use Mounts;

my ( $built_in, $obstacle );

BEGIN {
    if ( backend() eq 'real' ) {
        local $SIG{CHLD} = 'DEFAULT';
        delete local $ENV{CORPUS_REGISTRY};
        ($built_in) = qx{cwb-config -r 2>/dev/null} =~ /(.+)/;    ## no critic (ProhibitBacktickOperators)
        $obstacle = $built_in && -d $built_in ? Mounts::isolate() : '`cwb-config -r` names no directory to mount on';
    }
}

use Test::More $obstacle ? ( skip_all => $obstacle ) : ();

use Script;
use Setup;
use Site qw(spew);

# Makes the site's registry the built-in one, and returns the options for a Script that uses it.
sub build_in {
    my ($site) = @_;
    return ( environment => { CWB_CACHE_STANDIN_REGISTRY => $site->registry } ) if !$built_in;
    Mounts::mount( '--bind', $site->registry, $built_in );
    return;
}

sub tidy_up {
    Mounts::unmount($built_in) if $built_in;
    return;
}

$Setup::REGISTRIES{'built in'} = \&build_in;
$Setup::NOBODY = 0 if Mounts::is_mapped_root();
for my $row ( 0 .. 3 ) {
    Setup::check( Setup::variation($row), registry => 'built in', built_in => $built_in );
    tidy_up();
}

subtest 'scripts that name the built-in registry share entries with those that do not' => sub {
    my $site    = Site->new;
    my %how     = build_in($site);
    my @scripts = map { Script->launch( $site, %{$_} ) } \%how, { registry => $built_in // $site->registry };
    is_deeply [ map { $_->ask( query => -query => '"king"' )->{outcome} } @scripts ], [qw(miss hit)], 'one way';
    is_deeply [ map { $_->ask( query => -query => '"queen"' )->{outcome} } reverse @scripts ], [qw(miss hit)],
      'and the other';
    tidy_up();
};

subtest 'the built-in registry is not taken for another one with the same corpus name' => sub {
    my $site    = Site->new( text => 'the/DT king/NN' );
    my $other   = Site->new( text => 'king/NN me/PP' );
    my @scripts = ( Script->launch( $site, build_in($site) ), Script->launch( $site, registry => $other->registry ) );
    is_deeply [ map { $_->ask( query => -query => '"king"' )->{rows} } @scripts, @scripts ],
      [ ( "1\t1\t-1\t-1", "0\t0\t-1\t-1" ) x 2 ], 'each gets its own result';
    tidy_up();
};

subtest "finding the built-in registry leaves the script's session alone" => sub {
    my $site   = Site->new;
    my $script = Script->launch( $site, build_in($site), before_new => [ 'DEMO', 'Mine = "queen"' ] );
    my $id     = $script->ask( query => -query => '"king"' )->{id};
    is_deeply $script->ask( exec => 'size Mine', "size $id" )->{lines}, [ 18, 21 ], 'its own result stays';
    is_deeply [ grep { !/:(?:Mine|Last|PQ[0-9]+(?:-[0-9]+)?)\t/ } @{ $script->ask( exec => 'show named' )->{lines} } ],
      [],
      'and there is no stray one';
    is_deeply [ $site->files('data') ], [$id], 'nor a stray file';
    tidy_up();
};

subtest 'a cache directory that cannot be written' => sub {
    my $site = Site->new;
    spew( $site->cachedir, 'a file is in the way' );
    my $reply = Script->launch( $site, build_in($site) )->ask( query => -query => '"king"' );
    is $reply->{rows}, $site->truth( -query => '"king"' ), 'still gives the result' or diag explain $reply;
    tidy_up();
};

done_testing;
