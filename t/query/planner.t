#!/usr/bin/env perl

# What a script sees of the planner. xt/plans.t compares random queries, and src/query_cache/plan
# has the tests of which plan is chosen.

use strict;
use warnings;
use lib 't/lib';

use File::Path qw(remove_tree);
use Test::More;

use Backend  qw(backend);
use Entries  qw(active entry_bytes is_uncached_result);
use Features qw(cqp_lacks);
use Recorder;
use Site qw(rows spew);

plan skip_all => $_ for cqp_lacks('<<Name>>');

my $site  = Site->new;
my %QUERY = ( -query => '@[pos="DT"] []{0,2} "king" within s' );

# What one miss on an empty cache gives, sends and leaves behind.
sub miss {
    my ( $where, $request, %option ) = @_;
    my $cqp   = delete $option{-cqp} // Recorder->new( $where->cqp );
    my $cache = $where->cache( -cqp => $cqp, %option );
    my $id    = $cache->query( -corpus => 'DEMO', %{$request} );
    my @sent  = map { s{work/[\w-]+}{work/}gr } $cqp->commands;
    my %seen  = (
        planned => $cache->last_query->{planned},
        sent    => \@sent,
        result  => [ $id, rows( $cqp, $id ), map { entry_bytes( $where, $_, $id ) } qw(index data) ],
        left    => [ active($cqp), $cqp->exec('show named; dump Last') ],
    );
    undef $cache;
    push @{ $seen{left} }, $where->work_files;
    remove_tree( $where->cachedir );
    return \%seen;
}

sub forced {
    my (@arguments) = @_;
    local $ENV{CWB_CACHE_FORCE_PLANS} = 1;
    return miss( $site, @arguments );
}

my $plain = miss( $site, \%QUERY, -planner => 0 );

subtest 'a planned query' => sub {
    my $planned = forced( \%QUERY );
    ok $planned->{planned}, 'last_query says so';
    like $plain->{result}[1], qr/\n.*\n/, 'there are matches';
    is_deeply $planned->{result}, $plain->{result}, 'the id, rows and files are those of the plain query';
    is_deeply $planned->{left},   $plain->{left},   'and so is all that is left in CQP and in the cache';
    is_deeply [ map { /\A\[locked\]/ ? 1 : 0 } grep { /king|DT/ } @{ $planned->{sent} } ], [ 1, 1 ],
      q{the visitor's text runs only in query lock mode};

    local $ENV{CWB_CACHE_FORCE_PLANS} = 1;
    my $cache = $site->cache;
    $cache->query( -corpus => 'DEMO', %QUERY ) for 1, 2;
    is_deeply [ @{ $cache->last_query }{qw(outcome planned)} ], [ hit => 0 ], 'a hit needs no plan';
    undef $cache;
    remove_tree( $site->cachedir );
};

subtest 'where the commands stay as they are' => sub {
    is $plain->{planned}, 0, 'last_query says that there was no plan';
    is_deeply miss( $site, \%QUERY ),           $plain, 'a small corpus';
    is_deeply forced( \%QUERY, -planner => 0 ), $plain, '-planner => 0';
    mkdir $site->cachedir;
    spew( $site->cachedir . '/CONFIG', "planner = off\n" );
    is_deeply forced( \%QUERY ), $plain, 'planner = off';

    no warnings 'redefine';    ## no critic (ProhibitNoWarnings)
    local *Recorder::version = sub { '3.4.30' };
    unlike "@{ forced( \%QUERY )->{sent} }",                        qr/STARTS/, 'an old CQP';
    unlike "@{ forced( \%QUERY, -cqp => Recorder->new )->{sent} }", qr/STARTS/, 'a test double';
};

subtest 'a query that fails' => sub {
    local $ENV{CWB_CACHE_FORCE_PLANS} = 1;
    for my $query ( '[] "("', '"(" "king" "king"', '[nope="x"] "king"', '[] "king" expand to nope' ) {
        my @reports;
        for my $planner ( 0, 1 ) {
            my ( $cqp, @heard ) = $site->cqp;
            $cqp->set_error_handler( sub { push @heard, "@_" } );
            my $id =
              eval { $site->cache( -cqp => $cqp, -planner => $planner )->query( -corpus => 'DEMO', -query => $query ) };
            push @reports, [ $id // $@, @heard, grep { /PQ/ } $cqp->exec('show named') ];
        }
        like $reports[0][0], qr/\AError: CQP failed/, "$query fails";
        is_deeply $reports[1], $reports[0], 'with the same message, as often';
    }
    remove_tree( $site->cachedir );
};

subtest 'a file that is cut short, as on a full disk' => sub {
    my $exec = \&Recorder::exec;
    for my $name (qw(pivots starts)) {
        my $shorten = sub { my ($command) = @_; $command =~ m{'([^']*/$name)'} and truncate $1, ( -s $1 ) - 9 };
        no warnings 'redefine';    ## no critic (ProhibitNoWarnings)
        local *Recorder::exec = sub {
            $shorten->( $_[1] ) if $name eq 'starts';
            my @lines = $exec->(@_);
            $shorten->( $_[1] );
            return @lines;
        };
        my $seen = forced( \%QUERY );
        is_deeply [ @{$seen}{qw(planned result left)} ], [ 0, @{$plain}{qw(result left)} ],
          "$name: the plain query runs";
    }
};

subtest 'a script that dies in the middle' => sub {
    local $ENV{CWB_CACHE_FORCE_PLANS} = 1;
    my ( $cache, $exec ) = ( $site->cache, \&CWB::CQP::exec );
    for my $command ( qr/\Adump/, qr/undump .*starts/, qr{<<\S+/>>}, qr/\Asize .*; discard \S+STARTS/ ) {
        no warnings 'redefine';    ## no critic (ProhibitNoWarnings)
        local *CWB::CQP::exec = sub { die "alarm\n" if $_[1] =~ $command; goto &{$exec} };
        is eval { $cache->query( -corpus => 'DEMO', %QUERY ) } // $@, "alarm\n", "before $command";
        is_deeply [ grep { /PQ/ } $cache->{cqp}->exec('show named') ], [], 'leaves no result behind';
    }
    is_uncached_result( $site, $cache, \%QUERY, 'and the next query is answered' );
};

subtest 'on a large corpus' => sub {
    plan skip_all => 'needs the files of the real CWB' if backend() ne 'real';
    my $filler = "the/DT caf\x{e9}/NN of/IN the/DT town/NN\n" x 2000;
    my $text   = "${filler}the/DT Z\x{fc}rich/NP zebra/NN \x{e9}lan/NN\n" x 55;
    for my $corpus ( [], [ compressed => 1, charset => 'latin1' ] ) {
        my $large = Site->new( text => $text, @{$corpus} );
        my $ask   = sub {
            my ( $query, @options ) = @_;
            utf8::encode($query) if !@{$corpus};
            return map { miss( $large, { -query => $query, -cut => 50_000, @options }, -planner => $_ ) } 1, 0;
        };
        for my $query ( '[] "zebra"', qq{[]{2} "\x{e9}lan"}, qq{"the" []* "Z\x{fc}rich" within s}, '[] "ZEB.*"%c' ) {
            my ( $with, $without ) = $ask->($query);
            is_deeply [ @{$with}{qw(planned result)} ], [ 1, $without->{result} ],
              "a rare word is planned for (@{$corpus})";
        }
        for my $request ( ['"zebra" []'], [qq{[] "caf\x{e9}"}], [ '[] "t.*"', -cut => 10 ] ) {
            my ( $with, $without ) = $ask->( @{$request} );
            is_deeply $with, $without, 'a query that would gain nothing gets the usual commands';
        }
        my ( $with, $without ) = $ask->('"the" "cafe"%d');
        like "@{ $with->{sent} }", qr/traditional/, 'a frequent word that is taken for a rare one';
        is_deeply [ @{$with}{qw(planned result left)} ], [ 0, @{$without}{qw(result left)} ], 'is given up';
    }
};

subtest 'the time limit' => sub {
    plan skip_all => 'needs a real CQP process' if backend() ne 'real';
    local $ENV{CWB_CACHE_FORCE_PLANS} = 1;
    my $long  = Site->new( text => 'a/X ' x 200_000 . 'last/X' );
    my $cache = $long->cache( -timeout => 0.2 );
    my $id    = eval { $cache->query( -corpus => 'DEMO', -query => '[]* "last" within s', -cut => 0 ) };
    like $id // $@, qr/timed out after 0.2 s/, 'a planned query times out';
    is_deeply [ grep { /PQ/ } $cache->{cqp}->exec('show named') ], [], 'and leaves nothing in CQP';
    is_uncached_result( $long, $cache, { -query => '[] "last"', -timeout => 0 }, 'which answers the next one' );
};

done_testing;
