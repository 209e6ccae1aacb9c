#!/usr/bin/env perl

# Function results: compute and memoize in one process, and deep recursion.

use strict;
use warnings;
use lib 't/lib';

use Files qw(file_cache names new_dir outcome output_of perl_command);
use Test::More;
use Trouble qw(error_from);
use Waiting qw($PATIENCE);

subtest 'context' => sub {
    my $cache = file_cache();
    my $calls = 0;
    my $code  = sub { $calls++; wantarray ? qw(a list) : 'scalar' };
    for my $round (qw(miss hit)) {
        is scalar $cache->compute( key => $code ), 'scalar', "scalar context on a $round";
        is_deeply [ $cache->compute( key => $code ) ], [qw(a list)], "list context on a $round";
    }
    is $calls, 2, 'the code runs once for each context';

    for my $list ( [], [undef], ['one'], [ [ 1, 2 ] ], [ undef, { a => 1 } ] ) {
        my @first = $cache->compute( $list, sub { @{$list} } );
        is_deeply [ \@first, [ $cache->compute( $list, sub { 'again' } ) ] ], [ $list, $list ],
          'a list of ' . @{$list} . ' comes back as it was';
    }

    $cache->set( key => 'set' );
    is_deeply [ scalar $cache->compute( key => $code ), $cache->compute( key => $code ) ], [qw(set set)],
      'set replaces the results of both contexts';
    $cache->remove('key');
    is_deeply [ $cache->compute( key => $code ) ], [qw(a list)], 'remove makes the code run again';
    $cache->compute( other => sub { 'computed' } );
    is $cache->get('other'), 'computed', 'get finds a computed value';
};

subtest 'an exception is never cached' => sub {
    my $dir       = new_dir();
    my $cache     = file_cache($dir);
    my $exception = { code => 42 };
    is error_from(
        sub {
            $cache->compute( key => sub { die $exception } );
        }
      ),
      $exception, 'it passes through unchanged';
    is_deeply [ map { names( $dir, $_ ) } qw(index work) ], [],             'no entry or lock is left';
    is_deeply [ map { outcome( $cache, 'key' ) } 1 .. 2 ],  [qw(miss hit)], 'the next call computes and stores';

    like error_from(
        sub {
            $cache->compute( code => sub { \&outcome } );
        }
      ),
      qr/CODE reference/,
      'a result that is not plain data is an error';
    is outcome( $cache, 'code' ), 'miss', 'and is not stored';
};

subtest 'the caller keeps its variables' => sub {
    my $cache = file_cache();
    for my $round (qw(miss hit)) {
        local ( $_, $@ ) = qw(topic error);
        $cache->compute( key => sub { [1] }, -tags => ['tag'] );
        is "$_ $@", 'topic error', "on a $round";
    }
};

subtest 'memoize' => sub {
    my $cache = file_cache();
    my @calls;
    my $slow = sub { push @calls, [@_]; wantarray ? reverse @_ : scalar @_ };
    my $fast = $cache->memoize( reverse => $slow, -tags => ['order'] );

    is_deeply [ map { [ $fast->( 1, { a => 2 } ) ] } 1 .. 2 ], [ ( [ { a => 2 }, 1 ] ) x 2 ], 'it returns the list';
    is scalar $fast->( 1, { a => 2 } ), 2, 'and the scalar';
    is scalar @calls,                   2, 'with one call for each';

    my @arguments = ( [], [undef], [q{}], [ 1, 2 ], ['1,2'], [ [ 1, 2 ] ] );
    @calls = ();
    $fast->( @{$_} ) for @arguments, @arguments;
    is_deeply \@calls, \@arguments, 'each list of arguments is computed once';

    is $cache->memoize( other => sub { 'other' } )->( 1, 2 ), 'other', 'another name has its own entries';
    @calls = ();
    $cache->invalidate( -tag => 'order' );
    $fast->( 1, 2 );
    is scalar @calls, 1, 'the options apply to each call';
};

subtest 'recursion' => sub {
    my $dir   = new_dir();
    my $inner = sub {
        1 + file_cache($dir)->compute( key => sub { 1 } );
    };
    is file_cache( $dir, -locktimeout => 3600 )->compute( key => $inner ), 2,
      'a computation that asks for its own key does not wait for itself';

    my $ackermann = <<'PERL';
        my ( $calls, $fast ) = (0);
        $fast = CWB::Web::FileCache->new( -cachedir => shift )->memoize( ackermann => sub {
            my ( $m, $n ) = @_;
            $calls++;
            return !$m ? $n + 1 : $fast->( $m - 1, $n ? scalar $fast->( $m, $n - 1 ) : 1 );
        } );
        $SIG{__WARN__} = sub { print @_ };
        alarm shift;
        print scalar $fast->( 3, 8 ), " in $calls calls";
PERL
    my @limited = ( 'sh', '-c', 'ulimit -n 128 && exec "$@"', 'sh' );
    my @command = ( @limited, perl_command(), '-MCWB::Web::FileCache', '-e', $ackermann, $dir, $PATIENCE );
    is output_of(@command), '2045 in 5119 calls', 'Ackermann(3, 8) computes each value once, with 128 descriptors';
    is output_of(@command), '2045 in 0 calls',    'and none in a second process';
};

done_testing;
