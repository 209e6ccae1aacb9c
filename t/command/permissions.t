#!/usr/bin/env perl

# Root's cron job and the web server share a cache, and cwb-cache check finds what would stop that.

use strict;
use warnings;
use lib 't/lib';

use File::Find qw(find);
use File::Path qw(remove_tree);
use POSIX      ();
use Test::More;

use Child;
use Command qw(changes_nothing cwb_cache json_of);
use Files   qw(file_cache outcome writing);
use Site    qw(spew);
use Trouble qw(lose_catalogue warnings_from);
use Visitor qw(visitor);

plan skip_all => 'only root can act as other users' if $> != 0;

umask 022;

my ( $SERVER, $COLLEAGUE, $GROUP ) = ( 61_001, 61_002, 61_003 );
my $SHARING = [ q{}, qw(hit hit miss miss hit hit miss), 1 ];

my $site = Site->new;
my $top  = $site->cachedir;
my $dir;

sub directory {
    my ( $user, $group, $mode, $below ) = @_;
    remove_tree($top);
    mkdir $top or die "can't make $top: $!";
    chown $user, $group, $top;
    chmod oct $mode, $top;
    $dir = $top . ( $below // q{} );
    return;
}

# Both users are in $GROUP, though not as their first.
sub as {
    my ( $user, $code ) = @_;
    my $in_group = sub {
        $) = "$user $user $GROUP";    ## no critic (RequireLocalizedPunctuationVars)
        die "can't become user $user: $!" if !POSIX::setgid($user) || !POSIX::setuid($user);
        return $code->();
    };
    return Child->run_as( 0, $in_group );
}

sub cron_job {
    my $files = file_cache($dir);
    $files->set( news => 'old', -tags => ['news'] );
    $files->file( plot => writing('old') );
    visitor( $site, -cachedir => $dir )->id( { -query => '"king"' } );
    return;
}

# The warnings and the outcomes, as in $SHARING.
sub visit {
    my ($user) = @_;
    my $script = sub {
        my ( $files, $visitor ) = ( file_cache($dir), visitor( $site, -cachedir => $dir ) );
        my @outcomes = map { ( outcome( $files, $_ ), $visitor->outcome( { -query => qq{"$_"} } )->[0] ) } qw(new new);
        unshift @outcomes, outcome( $files, 'news' ), $visitor->outcome( { -query => '"king"' } )->[0];
        eval { $files->invalidate( -tag => 'news' ); 1 } or return 'invalidate dies';
        return @outcomes, outcome( $files, 'news' ), $files->set( plot => 'new' );
    };
    return [ as( $user, sub { warnings_from($script) } ) ];
}

sub obstacles {
    my @findings = grep { $_->{problem} eq 'permissions' } @{ json_of( 'check', $dir )->{findings} };
    return { map { $_->{name} => $_->{detail} } @findings };
}

# Gives everything below $path to $user, as if made under this umask.
sub as_if_made_by {
    my ( $user, $umask, $path ) = @_;
    find( sub { chown $user, $user, $_; chmod oct( -d $_ ? 777 : 666 ) & ~oct $umask, $_ }, $path );
    return;
}

my %PLACE = (
    'a directory open to all'     => [ 0,          0,          777 ],
    'a sticky one'                => [ 0,          0,          1777 ],
    'a colleague\'s, open to all' => [ $COLLEAGUE, $COLLEAGUE, 777 ],
    'one open to a group'         => [ 0,          $GROUP,     770 ],
    'the server\'s own'           => [ $SERVER,    $SERVER,    700 ],
    'a new one in an open one'    => [ 0,          0,          1777, '/new' ],
    'a new one in the server\'s'  => [ $SERVER,    $SERVER,    755,  '/new' ],
);
for my $place ( sort keys %PLACE ) {
    for my $umask (qw(022 077)) {
        directory( @{ $PLACE{$place} } );
        Child->run( sub { umask oct $umask; cron_job() } );
        is_deeply [ obstacles(), visit($SERVER) ], [ {}, $SHARING ], "root is first, with umask $umask, in $place";
    }
}

subtest 'the mode in the top CONFIG' => sub {
    directory( $COLLEAGUE, $GROUP, 770 );
    spew( "$dir/CONFIG", "mode = 770\n" );
    as( $COLLEAGUE, sub { umask 077; cron_job() } );
    is_deeply [ obstacles(), visit($SERVER) ], [ {}, $SHARING ], 'lets two users of a group share both caches';
    my $while_in_use = sub {
        my $files = file_cache($dir);
        $files->set( key => 1 );
        return map { (stat)[5] } glob "'$dir'/files/catalogue.sqlite*";
    };
    is_deeply [ grep { $_ != $GROUP } as( $COLLEAGUE, $while_in_use ) ], [], 'also while one has the catalogue open';

    directory( 0, 0, 777 );
    spew( "$dir/CONFIG", "mode = 700\n" );
    as( $SERVER, \&cron_job );
    cron_job();
    is_deeply [ obstacles(), visit($SERVER) ], [ {}, $SHARING ], 'does not make root close its own directory';
};

# The directory, the harm, and one of the findings.
my @CASES = (
    [ [ 0,       0,       777 ], sub { as_if_made_by( 0, '022', "$dir/files" ) }, 'files/stamps'  => 'other users' ],
    [ [ 0,       $GROUP,  770 ], sub { as_if_made_by( 0, '077', "$dir/files" ) }, 'files/index/*' => "group $GROUP" ],
    [ [ $SERVER, $SERVER, 755 ], sub { as_if_made_by( 0, '022', "$dir/files" ) }, 'files'         => "user $SERVER" ],
    [ [ $SERVER, $SERVER, 700 ], sub { as_if_made_by( $COLLEAGUE, '077', "$dir/data" ) }, 'data'  => "user $SERVER" ],
    [ [ $SERVER, $SERVER, 755 ], sub { chmod oct 444, "$dir/files/stamps" }, 'files/stamps' => 'its owner' ],
    [
        [ $SERVER, $SERVER, 755 ],
        sub { spew( "$dir/CONFIG", "policy = cost\n" ); chmod oct 600, "$dir/CONFIG" },
        CONFIG => "user $SERVER"
    ],
    [
        [ 0, 0, 777 ],
        sub { as_if_made_by( $SERVER, '000', $dir ); as_if_made_by( $COLLEAGUE, '022', "$dir/files" ) },
        'files/index' => 'other users'
    ],
);
for my $case (@CASES) {
    my ( $place, $harm, $name, $stopped ) = @{$case};
    subtest "$name is closed to $stopped" => sub {
        directory( @{$place} );
        cron_job();
        $harm->();
        my $look = sub {
            like obstacles()->{$name}, qr/\A$stopped can't /, 'check names it';
            is cwb_cache( 'check', $dir )->{status}, 1, 'with status 1';
        };
        changes_nothing $dir, $look, 'and changes nothing';
        is cwb_cache( 'check', $dir, '--repair' )->{status}, 0, '--repair succeeds';
        is_deeply [ obstacles(), visit($SERVER) ], [ {}, $SHARING ], 'and lets the server in';
    };
}

subtest 'what is not mended' => sub {
    directory( 0, 0, 777 );
    as( $SERVER, \&cron_job );
    is_deeply obstacles(), {}, 'one user\'s umask is no fault';
    as_if_made_by( $COLLEAGUE, '077', "$dir/files" );
    is_deeply obstacles(), {}, 'nor is a file cache that its user has closed';

    my $secret = $site->root . '/secret';
    spew( $secret, 'secret' );
    chmod oct 600, $secret;
    link $secret, "$dir/work/note" or die "can't link: $!";
    my $run;
    changes_nothing $secret, sub { $run = cwb_cache( 'check', $dir, '--repair' ) }, 'a linked file keeps its mode';
    like $run->{out}, qr/has a hard link elsewhere/, 'which is said';

    as_if_made_by( 0, '022', "$dir/files" );
    $run = Child->run_as( $SERVER, sub { cwb_cache( 'check', $dir, '--repair' ) } );
    like "$run->{status} $run->{out}", qr/\A1 .*can't change .*not permitted/s,
      'a user is told that root\'s files stay';
};

subtest 'a file cache that is closed to the operator' => sub {
    directory( 0, 0, 777 );
    as( $SERVER, sub { umask 077; cron_job() } );
    my @lines = ( ['stats'], [qw(invalidate --tag news)] );
    my $run   = sub {
        map { cwb_cache( @{$_}, $dir ) } @lines;
    };
    my ( $stats, $invalidate ) = Child->run_as( $COLLEAGUE, $run );
    like "$stats->{status} $stats->{err}",           qr/\A0 .*Permission denied.*left out/, 'is named in a report';
    like "$invalidate->{status} $invalidate->{err}", qr/\A3 .*Permission denied/,           'and fails a change';
};

subtest 'files of the store that the server may not read' => sub {
    directory( $SERVER, $SERVER, 755 );
    my $id  = visitor($site)->id( { -query => '"king"' } );
    my $ask = sub {
        my ($query) = @_;
        return as(
            $SERVER,
            sub {
                warnings_from( sub { visitor($site)->id( { -query => $query } ) } );
            }
        );
    };
    as_if_made_by( 0, '077', "$dir/lock" );
    like + ( $ask->('"queen"') )[0], qr/not cached: can't open \S+lock/, 'nothing is stored without the lock';

    unlink "$dir/lock", "$dir/index/$id", "$dir/data/$id";
    lose_catalogue($dir);
    as_if_made_by( 0, '077', "$dir/highest-id" );
    my ( $warnings, $new ) = $ask->('"king"');
    ok + ( !$warnings && $new ne $id ), 'no id is issued twice for want of the highest one';
};

subtest 'a CONFIG that the server may not read' => sub {
    directory( $SERVER, $SERVER, 755 );
    cron_job();
    spew( "$dir/CONFIG", "cachetime = 1 week\n" );
    chmod oct 600, "$dir/CONFIG";
    my $two_days_ago = time - 2 * 86_400;
    utime $two_days_ago, $two_days_ago, glob "'$dir'/{,files/}index/*";
    my @before = $site->files;
    my $script = sub {
        my ( $files, $visitor ) = ( file_cache($dir), visitor($site) );
        $visitor->cache->sweep_cache('-force');
        return $files->get('news'), $files->set( new => 1 ),
          map { $visitor->outcome( { -query => $_ } ) } '"king"', '"queen"';
    };
    my ( $warnings, @outcomes ) = as( $SERVER, sub { warnings_from($script) } );
    is_deeply \@outcomes,
      [ 'old', 0, [ hit => $site->truth( -query => '"king"' ) ], [ miss => $site->truth( -query => '"queen"' ) ] ],
      'stops no request';
    is_deeply [ $site->files ], \@before, 'nothing is stored or expires under the defaults';
    is_deeply [ map { /not cached: can't open \S+CONFIG: (.*?) at / ? $1 : $_ } split /\n/, $warnings ],
      [ ('Permission denied') x 2 ], 'each miss has one warning';
};

done_testing;
