#!/usr/bin/env perl

# cwb-cache init, for a new site and on a cache that is in use.

use strict;
use warnings;
use lib 't/lib';

use Encode     qw(encode);
use File::Find qw(find);
use File::Path qw(remove_tree);
use Test::More;

use Child;
use Command qw(changes_nothing column cwb_cache fill json_of two_corpora);
use Files   qw(file_cache outcome output_of perl_command);
use OpenCopy;
use Site    qw(slurp spew);
use Trouble qw(warnings_from);
use Visitor qw(visitor);

umask 022;

my $OWNER    = $> || 61_001;
my $STRANGER = 61_002;
my $KING     = { -query => '"king"' };

my $site = two_corpora();
my $dir  = $site->cachedir;

sub init {
    my ( $where, @options ) = @_;
    return Child->run( sub { umask 077; cwb_cache( 'init', $where, '--owner', $OWNER, @options ) } );
}

# The owners and modes that occur.
sub rights {
    my ($top) = @_;
    my %seen;
    find( sub { $seen{ sprintf '%d %o', (lstat)[4], (lstat)[2] & oct 777 } = 1 }, $top );
    return [ sort keys %seen ];
}

sub outcomes_of {
    my ( $user, $where, @options ) = @_;
    my $script = sub {
        my ( $visitor, $files ) = ( visitor( $site, -cachedir => $where, @options ), file_cache($where) );
        return map { ( $visitor->outcome($KING)->[0], outcome( $files, 'plain' ) ) } 1, 2;
    };
    return Child->run_as( $user, sub { warnings_from($script) } );
}

subtest 'a new cache' => sub {
    my $new = $site->root . '/var/cache';
    changes_nothing $site->root, sub { init( $new, '--dry-run' ) }, '--dry-run makes nothing';
    my $run = init($new);
    is_deeply [ @{$run}{qw(status err)} ], [ 0,            q{} ],          'is made, with the directory above it';
    is_deeply rights($new),                [ "$OWNER 600", "$OWNER 700" ], 'for its owner alone';
    like slurp("$new/CONFIG"), qr/^# \w.*\n$_$/m, "with a comment and $_"
      for 'datadir = private', 'policy = cost', 'timeout = 30 s', 'maxqueries = [1-9]\d*', 'cachesize = \d+ [MG]B';
    like $run->{out}, qr/^ +use CWB::Web::PageCache -cachedir => '\Q$new\E', /m, 'the line for a script is printed';
    like $run->{out}, qr/^ +SetEnv PERL5OPT -MCWB::Web::PageCache=-cachedir,\Q$new\E,/m, 'and that for Apache';

    is_deeply [ outcomes_of( $OWNER, $new ) ], [ q{}, qw(miss miss hit hit) ], 'the owner uses both caches';
    file_cache($new)->set( cron => 1, -tags => ['tag'] );
    is_deeply rights($new), [ "$OWNER 600", "$OWNER 700" ], 'which stay private, whoever writes to them';
    is_deeply json_of( 'check', $new )->{findings}, [],     'check finds nothing';
    changes_nothing $new, sub { init($new) }, 'a second init changes nothing';
  SKIP: {
        skip 'only root can act as other users', 2 if $> != 0;
        my ( $warnings, @outcomes ) = outcomes_of( $STRANGER, $new );
        is_deeply \@outcomes, [ ('miss') x 4 ], 'another user gets answers, but none from the cache';
        like $warnings, qr/not cached: .*Permission denied/, 'and is told why';
    }
};

subtest 'the lines that turn the page cache on' => sub {
    plan skip_all => $_ for OpenCopy::perl_out_of_reach();
    remove_tree($dir);
    my $lines  = json_of( 'init', $dir, '--owner', $OWNER )->{page_cache};
    my $page   = qq{use CWB::Web::FileCache; CWB::Web::FileCache->new( -cachedir => '$dir' )->get('news');\n};
    my $script = $site->root . '/page.cgi';
    $page .= 'print "Content-Type: text/plain\\n\\npage\\n";';
    my $request = sub {
        local @ENV{qw(GATEWAY_INTERFACE REQUEST_METHOD SCRIPT_FILENAME)} = ( 'CGI/1.1', 'GET', $script );
        my @pages = map { output_of( perl_command(), $script ) } 1, 2;
        return map { /^X-Cache: hit.*^page$/ms ? 'hit' : /^page$/m ? 'miss' : $_ } @pages;
    };
    spew( $script, "$lines->{script}\n$page" );
    is_deeply [ Child->run_as( $OWNER, $request ) ], [qw(miss hit)], 'work for the owner in a script';

    spew( $script, $page );
    local $ENV{PERL5OPT} = $lines->{apache} =~ s/\ASetEnv PERL5OPT //r;
    is_deeply [ Child->run_as( $OWNER, $request ) ], [qw(miss hit)], 'and in the environment';
};

subtest 'a cache in use' => sub {
    fill($site);
    spew( "$dir/CONFIG", encode( 'UTF-16', "# f\x{fc}r uns\r\ncachesize = 5\r\ntimeout = off" ) );
    my $report;
    changes_nothing $dir, sub { $report = json_of( 'init', $dir, '--owner', $OWNER, '--dry-run' ) },
      '--dry-run changes nothing';
    is_deeply column( key => $report->{added} ), [qw(mode cut minfree datadir policy maxqueries cachesize)],
      'only what is not set is added';

    like init($dir)->{out}, qr/^  datadir = private\n +An id from an earlier request/m,
      'with what a script could notice';
    like slurp("$dir/CONFIG"), qr/# f\xc3\xbcr uns\r\ncachesize = 5\r\ntimeout = off\n/, 'the old lines stay';
    is_deeply rights($dir), [ "$OWNER 600", "$OWNER 700" ], 'everything is the owner\'s';
    is json_of( 'check', $dir )->{checked}, 6, 'every entry stays';
    is_deeply [ outcomes_of( $OWNER, $dir ) ], [ q{}, ('hit') x 4 ], 'and hits';
};

subtest 'a mode in CONFIG' => sub {
    fill($site);
    spew( "$dir/CONFIG", "mode = 770\n" );
    like init($dir)->{out}, qr/with mode 770/, 'is reported';
    is_deeply rights($dir), [ "$OWNER 660", "$OWNER 770" ], 'and kept';
};

subtest 'links' => sub {
    fill($site);
    my $outside = $site->root . '/outside';
    spew( $outside, "policy = lru\n" );
    link $outside, "$dir/work/hard" or die "can't link: $!";
    symlink $outside, "$dir/work/soft" or die "can't link: $!";
    changes_nothing $outside, sub { init($dir) }, 'do not lead init to a file elsewhere';

    unlink "$dir/CONFIG";
    symlink $outside, "$dir/CONFIG" or die "can't link: $!";
    my $run;
    changes_nothing $site->root, sub { $run = init($dir) }, 'one in place of CONFIG stays';
    like $run->{err}, qr/CONFIG is a link/, 'and is named';
};

subtest 'an awkward name' => sub {
    my $awkward  = $site->root . q{/it's, here};
    my $lines    = json_of( 'init', $awkward, '--owner', $OWNER )->{page_cache};
    my ($quoted) = $lines->{script} =~ /-cachedir => (.*), -ttl/;
    is eval $quoted,     $awkward, 'is quoted for Perl';                       ## no critic (ProhibitStringyEval)
    is $lines->{apache}, undef,    'and left out where it can\'t be quoted';
};

subtest 'refusals' => sub {
    remove_tree($dir);
    my @cases = (
        [ [ $dir,       '--owner', 'no such user' ] => qr/there is no user "no such user"/ ],
        [ [ $dir,       '--owner', q{} ]            => qr/there is no user/ ],
        [ [ "$dir:one", '--owner', $OWNER ]         => qr/CQP can't use the path/ ],
        $> ? [ [ $dir, '--owner', 0 ] => qr/only root can/ ] : [ [$dir] => qr/name the user.*--owner/ ],
    );
    for my $case (@cases) {
        my $run;
        changes_nothing $site->root, sub { $run = cwb_cache( 'init', @{ $case->[0] } ) }, 'nothing is made';
        like "$run->{status} $run->{err}", qr/\A3 .*$case->[1]/, "and the cause is named: $case->[1]";
    }
};

subtest 'a place that the owner can\'t reach' => sub {
    plan skip_all => 'only root can act for other users' if $> != 0;
    my $closed = $site->root . '/closed';
    mkdir $closed, oct 700;
    like init("$closed/cache")->{out}, qr/^Warning: $OWNER can't reach it through \Q$closed\E/m, 'is named';
};

done_testing;
