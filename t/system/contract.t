#!/usr/bin/env perl

# Holds the stand-in to the real CQP: each scenario in t/standin/scenarios.txt runs on both,
# and the two transcripts of output, ok-status and saved bytes must be equal.
#
# A scenario line is a CQP command, or one of the actions in %ACTION after a colon.
# {DIR} is a scratch directory, and {NL} a line end in a file. Both back ends define CWB::CQP, so each runs in a child.

use strict;
use warnings;

use File::Path qw(make_path remove_tree);
use File::Temp qw(tempdir);
use lib 't/lib';

# The choice of back end for the rest of the suite does not matter here.
BEGIN { delete $ENV{CWB_CACHE_BACKEND} if !@ARGV }
use Backend  qw(backend encode_corpus new_cqp slurp spew);
use Features qw(cqp_version);
use Waiting  qw($PATIENCE);

my $OTHER_TEXT = "= Other\nthe/DT cage/NN the/DT caf\xc3\xa9/NN\nthe/DT Zoo/NN the/DT \xc3\x89t\xc3\xa9/NN king/NN\n";
my @FIELDS     = qw(error_handler command query_lock encoder major_version minor_version beta_version);

my ( $cqp, $directory );

my %ACTION = (
    locked   => sub { $cqp->exec_query(shift) },
    activate => sub { $cqp->activate( shift || undef );    return },
    decoded  => sub { utf8::decode( my $command = shift ); $cqp->exec($command) },
    rows     => sub {
        map { join q{|}, @{$_} } $cqp->exec_rows(shift);
    },
    sorted => sub { my @lines = sort( $cqp->exec(shift) ); @lines },
    grep   => sub {
        my ( $pattern, $command ) = split / /, shift, 2;
        grep { /$pattern/ } $cqp->exec($command);
    },
    quote   => sub { my ($text) = @_; ( $cqp->quote($text), $cqp->quotemeta($text) ) },
    version => sub { $cqp->version =~ /\A([0-9]+)[.]/ },
    handler => \&count_handler_calls,
    stuck   => \&die_in_handler,
    fields  => sub {
        map { "$_ " . ( defined $cqp->{$_} ? 'set' : exists $cqp->{$_} ? 'unset' : 'missing' ) } @FIELDS;
    },
    encoder => sub { $cqp->{encoder}->name },
    encode  => \&encode_other_text,
    restart => \&start_cqp,
    chmod   => sub { my ( $mode, $path ) = split / /, shift; chmod oct $mode, $path },
    read    => sub { split /\n/,  slurp(shift) },
    bytes   => sub { unpack 'H*', slurp(shift) },
    exists  => sub { -e shift() ? 'yes' : 'no' },
    copy    => sub { my ( $from, $to ) = split / /, shift; spew( $to, slurp($from) ) },
    write   => sub { my ( $path, $text ) = split / /, shift, 2; spew( $path, ( $text // q{} ) =~ s/[{]NL[}]/\n/gr ) },
    link    => sub { my ( $from, $to ) = split / /, shift; symlink $from, $to if -e $from; return },
    remove  => sub { unlink shift },
);

my @SCENARIOS = map { [ split /\n+/ ] } split /^== /m, slurp('t/standin/scenarios.txt');
shift @SCENARIOS;

if   (@ARGV) { print_transcript(@ARGV) }
else         { compare_back_ends() }

sub compare_back_ends {
    require Test::More;
    Test::More::plan( skip_all => 'needs the real CWB: cqp, cwb-encode and CWB::CQP' )    if backend() ne 'real';
    Test::More::plan( skip_all => 'the stand-in imitates CQP 3.5, not ' . cqp_version() ) if cqp_version() lt '3.5';

    # One path for both runs, because a saved result holds the registry's.
    my $scratch = tempdir( CLEANUP => 1 ) . '/run';
    my ( $real, $standin ) = map { transcripts( $_, $scratch ) } qw(real standin);
    Test::More::is( scalar @{$_}, scalar @SCENARIOS, 'every scenario ran' ) for $real, $standin;
    Test::More::is_deeply( $standin->[$_], $real->[$_], $SCENARIOS[$_][0] ) for 0 .. $#SCENARIOS;
    Test::More::done_testing();
    return;
}

# Returns a list of steps for each scenario.
sub transcripts {
    my ( $backend, $scratch ) = @_;
    local $SIG{CHLD} = 'DEFAULT';
    local %ENV = (
        PATH              => untaint( $ENV{PATH} ),
        PERL5LIB          => $ENV{PERL5LIB} // q{},
        CWB_CACHE_BACKEND => $backend,
        LC_ALL            => 'C'
    );

    # The stand-in does CQP's file work inside Perl, so it has to pass the taint checks too.
    my @command = map { untaint($_) } $^X, $backend eq 'standin' ? '-T' : (), __FILE__, $scratch;
    open my $child, q{-|}, @command or die "cannot start $^X: $!\n";
    my $text = do { local $/ = undef; <$child> };
    close $child or die "the run on the $backend back end failed with status $?\n";
    return [ map { [ split /^> /m ] } grep { length } split /^== /m, $text ];
}

sub print_transcript {
    my ($scratch) = @_;
    $directory = untaint($scratch);
    alarm $PATIENCE;    # a mistake in a scenario can hang the real CQP
    local $ENV{CONTRACT_DIR} = $directory;
    for my $scenario (@SCENARIOS) {
        my ( $title, @steps ) = @{$scenario};
        print "== $title\n";
        remove_tree($directory);
        make_path( "$directory/data", "$directory/more data" );
        encode('registry');
        start_cqp();
        for my $step (@steps) {
            my ( $action, $argument ) = ( $step =~ s/[{]DIR[}]/$directory/gr ) =~ /\A(?::(\w+) ?)?(.*)\z/;
            my @lines = $action ? $ACTION{$action}->($argument) : $cqp->exec($argument);
            print "> $step\n", map { escape($_) . "\n" } @lines, $cqp->ok ? '(ok)' : '(error)';
        }
    }
    undef $cqp;
    return;
}

# With -r {DIR}/registry, unless other options are given. What CQP says as it starts shows in its status.
sub start_cqp {
    my ($options) = @_;
    local $SIG{__WARN__} = sub { return };
    $cqp = new_cqp( undef, split / (?=-)/, $options || "-r $directory/registry" );
    $cqp->set_error_handler('ignore');
    return;
}

# Takes the registry's name, and then any arguments for encode_corpus.
sub encode_other_text {
    my ($line) = @_;
    my ( $registry, %corpus ) = split / /, $line;
    $corpus{aligned} &&= { $corpus{aligned} => $OTHER_TEXT };
    return encode( $registry, text => $OTHER_TEXT, %corpus );
}

# The state after a handler has died in a locked query, and the way out of it.
sub die_in_handler {
    my ($query) = @_;
    $cqp->set_error_handler( sub { die "stop\n" } );
    eval { $cqp->exec_query($query) };
    $cqp->set_error_handler('ignore');
    my @seen = ( $cqp->{command}, $ACTION{fields}->(), eval { $cqp->exec('DEMO'); 1 } ? 'usable' : 'stuck' );
    1 while defined $cqp->getline;
    $cqp->end_query;
    return ( @seen, $ACTION{fields}->() );
}

sub encode {
    my ( $registry, %corpus ) = @_;
    encode_corpus( registry => "$directory/$registry", home => "$directory/$registry home", %corpus );
    return;
}

sub count_handler_calls {
    my ($command) = @_;
    my $calls = 0;
    $cqp->set_error_handler( sub { $calls++ } );
    $cqp->exec($command);
    $cqp->set_error_handler('ignore');
    return ( $calls ? 'called' : 'not called', $cqp->status, $cqp->error_message ? 'message' : 'no message' );
}

# Shows code points, so that a byte string and a character string differ.
sub escape {
    my ($line) = @_;
    return q{  } . $line =~ s/([^\t -~])/sprintf '\\x{%x}', ord $1/ger;
}

sub untaint {
    my ($value) = @_;
    return $value =~ /\A(.*)\z/s ? $1 : undef;
}
