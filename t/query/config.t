#!/usr/bin/env perl

# The CONFIG file: what it sets, what wins over it, and how people may write it.

use strict;
use warnings;

use lib 't/lib';
use Test::More;

use CWB::Web::FileCache;
use Encode  qw(encode);
use Entries qw(mode_of set_idle_time stored);
use Site    qw(spew);
use Waiting qw($PATIENCE);

alarm $PATIENCE;

my $site = Site->new;
my $cqp  = $site->cqp;
my $path = $site->cachedir . '/CONFIG';
mkdir $site->cachedir or die "can't create the cache directory: $!";

sub configured {
    my ( $bytes, %option ) = @_;
    spew( $path, $bytes );
    return $site->cache( -cqp => $cqp, %option );
}

# The size in MB and the time in hours, or the error.
sub limits {
    my (@arguments) = @_;
    return eval { join q{ }, @{ configured(@arguments) }{qw(size expire)} } // $@;
}

my $PLAIN = "cachesize = 500\ncachetime = 2\n";

subtest 'arguments win over CONFIG, and CONFIG over the defaults' => sub {
    is limits(q{}),                                         '5 24',   'an empty file';
    is limits("cachesize = 500\n"),                         '500 24', 'one key';
    is limits($PLAIN),                                      '500 2',  'two keys';
    is limits( $PLAIN, -cachesize => 7 ),                   '7 2',    'one argument';
    is limits( $PLAIN, -cachesize => 5, -cachetime => 24 ), '5 24',   'arguments that equal the defaults';
    is limits("${PLAIN}cachesize = 9\n"),                   '9 2',    'of two lines for one key, the later wins';
};

subtest 'as editors save it' => sub {
    my $text = "# Gr\x{f6}\x{df}e\n$PLAIN";
    for my $encoding (qw(UTF-8 UTF-16LE UTF-16BE)) {
        is limits( encode( $encoding, $text ) ),                           '500 2', $encoding;
        is limits( encode( $encoding, "\x{feff}$PLAIN" ) ),                '500 2', "$encoding with a byte order mark";
        is limits( encode( $encoding, "\x{feff}$text" =~ s/\n/\r\n/gr ) ), '500 2', "$encoding with a mark and CRLF";
    }
    is limits( encode( 'Latin-1', $text ) ), '500 2', 'Latin-1';
    is limits( $text  =~ s/\n/\r/gr ), '500 2', 'CR alone';
    is limits( $PLAIN =~ s/\n\z//r ),  '500 2', 'no final newline';
};

subtest 'as people type it' => sub {
    my @spellings = (
        'cachesize=500',
        " \tcachesize \t=\t 500 \t",
        'CacheSize = 500',
        'CACHESIZE = 500 MB',
        'cache_size = 500',
        'cachesize: 500',
        '-cachesize => 500,',
        'cachesize = 500;',
        'cachesize = "500"',
        q{cachesize = '500 MB'},
        "cachesize = \x{201c}500\x{201d}",
        "cachesize\x{a0}=\x{a0}500\x{a0}MB",
        'cachesize = 500 # was 50',
        "\n\n# cachesize = 1\n; cachesize = 2\ncachesize = 500\n  # cachesize = 3",
    );
    is limits( encode( 'UTF-8', "$_\n" ) ), '500 24', s/[^!-"\$-~]/ /gr for @spellings;

    my %megabytes =
      ( '2 GB' => 2048, '2g' => 2048, '1.5 GiB' => 1536, '1,5 GB' => 1536, '512 kB' => 0.5, '0,125' => 0.125 );
    is limits("cachesize = $_"), "$megabytes{$_} 24", "a size of $_" for sort keys %megabytes;
    my %hours = ( '30 min' => 0.5, '90m' => 1.5, '900 s' => 0.25, '0,5 h' => 0.5, '2 Days' => 48, '1 week' => 168 );
    is limits("cachetime = $_"), "5 $hours{$_}", "a time of $_" for sort keys %hours;
    is limits($_), '5 24', "$_ is accepted"
      for 'datadir = Private', 'policy = "COST"', 'backoff = 30 %', 'backoff = 0,3', 'mode = 0750',
      'locktimeout = 2 min';
};

subtest 'a bad line is reported with file, line and cause' => sub {
    my @lines = (
        [ 'cachesize 500'         => qr/expected key = value/ ],
        [ 'cachsize = 500'        => qr/cachsize.*unknown key.*cachesize/ ],
        [ 'cachesize ='           => qr/expected one number/ ],
        [ 'cachesize = much'      => qr/much.*expected one number/ ],
        [ 'cachesize = 0'         => qr/greater than 0/ ],
        [ 'cachetime = -1'        => qr/greater than 0/ ],
        [ 'cachesize = 1,000'     => qr/ambiguous/ ],
        [ 'cachesize = 1 000'     => qr/one number/ ],
        [ 'cachesize = 1.000.000' => qr/one number/ ],
        [ 'cachesize = 30 min'    => qr/unknown unit "min"/ ],
        [ 'cachetime = 2 GB'      => qr/unknown unit "gb"/ ],
        [ 'datadir = /var/cache'  => qr/shared or private/ ],
        [ 'policy = fifo'         => qr/lru or cost/ ],
        [ 'backoff = 150 %'       => qr/0 to 100/ ],
        [ 'mode = 999'            => qr/octal/ ],
    );
    for my $line (@lines) {
        my ( $text, $cause ) = @{$line};
        like limits("# settings\n\n$text\n$PLAIN"), qr/\AError: \Q$path\E line 3: .*$cause.* at \S+ line \d+/, $text;
    }
    like limits( encode( 'UTF-16', "$PLAIN\nnonsense\n" =~ s/\n/\r\n/gr ) ), qr/ line 4: /, 'CRLF is one line end';
    like limits( q{}, -policy => 'fifo' ), qr/policy.*lru or cost/, 'a bad argument gets the same cause';
};

subtest 'the settings take effect' => sub {
    my $cache = configured("cachesize = 10\ncachetime = 30 min\nmode = 700\n");
    my $id    = $cache->query( -corpus => 'DEMO', -query => '"the"' );
    is $id,                           'DEMO:PQ3751186150636172783-1', 'cachesize gives the default cut';
    is mode_of("$cache->{data}/$id"), 600,                            'mode applies to new files';

    my ($young) = stored( $cache, 'Young' );
    set_idle_time( $site, 25 * 60, $young );
    set_idle_time( $site, 35 * 60, $id );
    $cache->sweep_cache('-force');
    is_deeply [ $site->files ], [$young], 'cachetime decides what has expired';
    ok -f $path, 'the sweep leaves CONFIG';
};

subtest 'the file cache' => sub {
    my $mode_with = sub {
        my ( $top, $own ) = @_;
        mkdir $site->cachedir . '/files';
        spew( $path,                             $top );
        spew( $site->cachedir . '/files/CONFIG', $own );
        CWB::Web::FileCache->new( -cachedir => $site->cachedir )->set( key => 'x' x 9000 ) or return 'not stored';
        return mode_of( $site->cachedir . '/files/index' );
    };
    is $mode_with->( "Mode = 750\n",               q{} ),            750, 'follows the mode in the top CONFIG';
    is $mode_with->( "mode = 750\n",               "mode = 700\n" ), 700, 'unless it has its own';
    is $mode_with->( "cachesize = 1 kB\nnonsense", q{} ),            700, 'other lines there do not concern it';
    like eval { $mode_with->( "\nmode = 999\n", q{} ) } // $@, qr/\Q$path\E line 2: .*octal/, 'a bad mode does';
};

done_testing;
