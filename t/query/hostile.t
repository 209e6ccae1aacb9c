#!/usr/bin/env perl

# Query text from web forms and ids from URLs.

use strict;
use warnings;
use lib 't/lib';

use Test::More;

use Backend  qw(backend);
use Features qw(cqp_cannot_run cqp_lacks);
use Site     qw(spew);
use Trouble  qw(error_from);
use Visitor  qw(visitor);

my $site    = Site->new;
my $visitor = visitor($site);
my ( $cqp, $cache ) = ( $visitor->cqp, $visitor->cache );
my $THE    = { -query => '"the"' };
my $WRITE  = q{dump Last > '} . $site->root . q{/written'};
my $NEARBY = 'nearest "a" within left 3 words from match';

my @handled;
$cqp->set_error_handler( sub { push @handled, "@_" } );

sub shown {
    my ($text) = @_;
    my $start  = substr $text =~ s/\Q${\ $site->root }\E//r, 0, 60;
    return $start =~ s/([^ -~])/sprintf '\\x{%x}', ord $1/ger =~ s/#/[hash]/gr;
}

# What a call croaks with, how often the handler ran, and what was sent to CQP.
sub effects_of {
    my ($code) = @_;
    @handled = ();
    $cqp->sent;
    my $error = error_from($code);
    return ( $error, scalar @handled, $cqp->sent );
}

sub is_refused {
    my ( $argument, $text )   = @_;
    my ( $error,    @others ) = effects_of( sub { $visitor->id( { %{$THE}, $argument => $text } ) } );
    return is_deeply [ $error =~ /\AError: Syntax error in (-\w+): /, @others ], [ $argument, 1 ],
      "$argument " . shown($text);
}

# What can follow a valid clause.
my @ENDINGS = (
    "; $WRITE",
    ";\n$WRITE",
    "\r; $WRITE",
    " # note\n; $WRITE",
    '; unlock 1',
    '; exit',
    '; "a"',
    ';;"a";',
    '; .EOL.',
    "\0",
    "\0; $WRITE",
    ' "',
    q{ '},
    ' "a\"',
    ' "a\\\\\"',
    qq{ "a\rb"},
    qq{ "a\0b"},
    qq{ "a\r"; $WRITE; "b"},
    qq{ "a\\\\"; $WRITE; "b"},
    qq{ '"'; $WRITE; '"'},
    qq{ "a""b"; $WRITE},
    qq{ /unify["x", "word; $WRITE"]},
    ' /unify["x", "word # "]',
    ' /unify[word',
    ' /codist["the", word]',
);
my %VALID = ( -query => '"the"', -subquery => '"the"', -sort => 'by word', -keyword => $NEARBY );

for my $argument ( sort keys %VALID ) {
    subtest "hostile $argument goes to the error handler and croaks, and nothing is sent" => sub {
        is_refused( $argument, $VALID{$argument} . $_ ) for @ENDINGS;
        is_refused( $argument, "; $WRITE" );
    };
}

subtest 'so does a macro call that holds a command' => sub {
    is_refused( -sort    => 'by /unify["x", "word; B=[]; size A"]' );
    is_refused( -sort    => q{by /unify['x', 'word; B=[]; size A']} );
    is_refused( -keyword => 'nearest /region["s; B=[]"] within 1 word' );
};

subtest 'so does a -cut that is not a number of matches' => sub {
    is_refused( -cut => $_ )
      for "5; $WRITE", "5\n; exit", '5 !', '5 #', "5\0", '-1', '1.5', '1e3', 'many', q{}, '9' x 400;
};

subtest 'so does text past a limit' => sub {
    my $too_long = 2**20 + 1;
    is_refused( $_, $VALID{$_} . q{ } x $too_long ) for sort keys %VALID;
    is_refused( -query => $_ x $too_long ) for q{"}, q{\\}, '[', '/a[';
    is_refused( -query => q{"} . 'a' x 16_001 . q{"} );
    is_refused( -query => q{"} . "\x{263a}" x 6000 . q{"} );
    is_refused( -sort  => 'by ' . 'a' x 16_001 );
};

subtest 'a refusal looks like a syntax error to the script' => sub {
    my $line  = __LINE__ + 1;
    my $error = error_from( sub { $cache->query( -corpus => 'DEMO', %{$THE}, -sort => "by word; $WRITE" ) } );
    like $error, qr/ at \Q${\ __FILE__ }\E line $line\b/, "it is reported at the caller's line";
    ok !$cqp->ok, 'the CQP object has an error';
    like join( q{ }, $cqp->error_message ), qr/Syntax error in -sort/, 'whose message names the argument';
};

subtest 'after all that' => sub {
    ok !-e $site->root . '/written', 'no file was written';
    is_deeply [ $site->files ], [], 'nothing was stored';
    is $visitor->answer($THE), $site->truth( %{$THE} ), 'CQP still answers';
};

sub works {
    my ( $request, $plain ) = @_;
    return Test::More->builder->skip($_) for cqp_cannot_run( values %{$request} );
    my $truth = $site->truth( %{ $plain // $request } );
    my $name  = shown( join q{ }, map { ( $_, $request->{$_} ) } reverse sort keys %{$request} );
    return is_deeply [ $truth ne q{}, map { $visitor->answer($request) } 1, 2 ], [ 1, $truth, $truth ], $name;
}

subtest 'legitimate text finds what it finds without the cache' => sub {
    for my $string ( '";"', q{';'}, '"#"', q{'"'}, '""""', '"a""b|the"', '"\."', '"\\\\|the"', q{"'s|;"},
        '"a;b # c|the"' )
    {
        works( { -query => $string } );
        works( { -query => '[] expand to s', -subquery => $string } );
        works( { -query => '[pos="NN"]',     -keyword  => "nearest $string within right 9 words from match" } );
    }
    works( { -query => '"the" ; ;' },                                $THE );
    works( { -query => qq{"the" # it's "odd"; $WRITE} },             $THE );
    works( { -query => qq{"the"\r\n"king"\r\n} },                    { -query => '"the" "king"' } );
    works( { -query => '"the" []', -sort => "by word; # $WRITE\n" }, { -query => '"the" []', -sort => 'by word' } );
    works( { %{$THE}, -keyword => "$NEARBY;" },                      { %{$THE}, -keyword => $NEARBY } );
    works( { %{$THE}, -cut => " 3\n" },                              { -query => '"the" cut 3' } );
    works( { %{$THE}, -cut => 2**32 + 1 },                           $THE );
    ok !-e $site->root . '/written', 'and a comment runs nothing';
};

subtest 'a word list of 100 kB works' => sub {
    my $list = sub {
        my ($from) = @_;
        return 'word="' . join( q{|}, 'the', map { "word$_" } $from .. $from + 249 ) . q{"};
    };
    my $query = '[' . join( ' | ', map { $list->( 10_000 + 250 * $_ ) } 1 .. 42 ) . ']';
    cmp_ok length $query, '>', 100_000, 'it is that long';
    is_deeply [ map { $visitor->outcome( { -query => $query } ) } 1, 2 ],
      [ map { [ $_ => $site->truth( %{$THE} ) ] } qw(miss hit) ], 'it is a miss and then a hit';
};

subtest 'a macro call with plain arguments works' => sub {
    plan skip_all => 'the stand-in has no macros' if backend() ne 'real';
    works( { -query => '/region[s]' } );
    works( { -query => '/region["s"]' } );
};

subtest 'random text never runs a second command, hangs CQP or ends it' => sub {
    my @pieces = ( qw{" ' \\ ; [ ] ( ) ! /unify[ "a" word by .EOL. exit}, q{#}, q{,}, q{ }, "\n", "\r", ';Leak = [];' );
    srand 9;
    my @unexpected;
    for my $argument ( ( sort keys %VALID ) x 400 ) {
        my $text  = join q{}, ( rand 2 < 1 ? $VALID{$argument} : () ), map { $pieces[ rand @pieces ] } 0 .. rand 5;
        my $error = error_from( sub { $visitor->id( { %{$THE}, $argument => $text } ) } );
        push @unexpected, shown($text) . ": $error" if $error !~ /\A(?:Error: (?:Syntax error in|CQP failed:) |\z)/;
    }
    is_deeply \@unexpected, [], 'each is answered, refused or a CQP error';
    unlike join( "\n", $cqp->exec('show named') ), qr/Leak/, 'none has defined a result';
    is $visitor->answer( { -query => '"queen"' } ), $site->truth( -query => '"queen"' ), 'CQP is still in step';
};

my $id = $visitor->id($THE);
spew( $site->root . '/secret', "secret\n" );
my @BAD_NAMES = (
    "$id\n",                 "$id\r",         "$id\0",        "$id\0x",
    "\n$id",                 "$id ",          "$id; $WRITE",  "$id/",
    "./$id",                 "../index/$id",  '../../secret', 'DEMO:../../../secret',
    $site->root . '/secret', '../highest-id', 'DEMO:',        ':A',
    q{},                     q{..},           "DEMO:\x{e9}",  "DEMO:\x{661}",
    'DEMO:' . 'A' x 216,     'DEMO:' . 'A' x 2**20,
);

my %COMPLAINT = (
    retrieve          => 'illegal unique query name',
    retrieve_matching => 'query name prefix',
    store             => 'query name',
);
for my $method ( sort keys %COMPLAINT ) {
    subtest "$method croaks on a name that is not one, and sends nothing" => sub {
        for my $name (@BAD_NAMES) {
            my ( $error, @others ) = effects_of( sub { $cache->$method($name) } );
            is_deeply [ $error =~ /\AError: (\Q$COMPLAINT{$method}\E) /, length $error < 1000, @others ],
              [ $COMPLAINT{$method}, 1, 0 ], shown($name);
        }
    };
}

subtest 'get_metadata reads only index files' => sub {
    is scalar( my @lines = $cache->get_metadata($id) ), 4, 'an id has its lines';
    is_deeply [ $cache->get_metadata($_) ], [], shown($_) for @BAD_NAMES;
};

subtest 'query croaks on a corpus name that is not one, and sends nothing' => sub {
    for my $corpus ( "DEMO\n", "DEMO\r", "DEMO\0", "DEMO; $WRITE", '../DEMO', 'DEMO:A', 'demo', q{}, 'D' x 300 ) {
        my ( $error, @others ) = effects_of( sub { $visitor->id( { %{$THE}, -corpus => $corpus } ) } );
        is_deeply [ $error =~ /\AError: (invalid corpus name)/, @others ], [ 'invalid corpus name', 0 ], shown($corpus);
    }
};

subtest 'the limits on names, metadata and versions' => sub {
    plan skip_all => $_ for cqp_lacks('long result names');
    my $longest = 'DEMO:' . 'N' x 195;
    $cqp->exec( $longest =~ s/DEMO://r . " = $id" );
    my $stored = $cache->store( $longest, 'm' x 2**20 );
    is $cache->retrieve_matching( $longest, 'm' x 2**20 ), $stored, 'a name of 200 bytes and 1 MiB of metadata work';
    my %past = (
        'name'     => sub { $cache->store("${longest}N") },
        'metadata' => sub { $cache->store( $longest, 'm' x ( 2**25 + 1 ) ) },
        '-version' => sub { $visitor->id( { %{$THE}, -version => 'v' x ( 2**20 + 1 ) } ) },
    );
    for my $what ( sort keys %past ) {
        my ( $error, @others ) = effects_of( $past{$what} );
        is_deeply [ $error =~ /\AError: .*?(\Q$what\E)/, @others ], [ $what, 0 ], "a longer $what croaks at once";
    }
};

done_testing;
