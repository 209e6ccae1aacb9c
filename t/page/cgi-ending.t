#!/usr/bin/env perl

# A page is judged by how its script meant to end. The destructor of CWB::CQP overwrites the status.

use strict;
use warnings;
use lib 't/lib';

use CGIScript;
use Site;
use Test::More;

my $site = Site->new( text => 'cat/NN' );

# The outcome of a second request.
sub outcome {
    my ($code) = @_;
    my $script = CGIScript->new(
        "use CWB::CQP; \$| = 1; print \$HEAD, 'half'; $code",
        options => '-always => 1',
        site    => $site
    );
    my @pages = map { $script->get } 1 .. 2;
    return $pages[1]{body} =~ /\Ahalf/ ? $pages[1]{outcome} : $pages[1]{log};
}

my $LIVE   = 'my $cqp = CWB::CQP->new;';
my $SPOILS = 'sub DESTROY { $? = 3 }';

my $plain = CGIScript->new( "use CWB::CQP; $LIVE die", top => q{}, site => $site );
is $plain->get->{status}, 0, 'a script that dies with a live CQP has status 0';

my %BAD = (
    'die'                   => "$LIVE die",
    'exit 1'                => "$LIVE exit 1",
    'CORE::exit in a sub'   => "sub run { $LIVE CORE::exit(1) } run()",
    'a run-time error'      => "$LIVE missing()",
    'die in an eval, twice' => "$LIVE eval { die } or die",
    'a CQP that END ends'   => '$CQP = CWB::CQP->new; die',
    'another destructor'    => 'my $object = bless []; sub DESTROY { $? = 0 } exit 1',
    'a handler that exits'  => "$LIVE \$SIG{__DIE__} = sub { print 'sorry'; exit }; die",
    'an alarm that exits'   => "$LIVE \$SIG{ALRM} = sub { exit }; kill ALRM => \$\$; sleep 9",
    'a status from END'     => '$CQP = CWB::CQP->new; END { $? = 4 }',
    'die in END'            => "END { $LIVE die }",
    'a warning that exits'  => "$LIVE \$SIG{__WARN__} = sub { exit }; warn",
    'exit in END after die' => "END { exit 0 } $LIVE die",
);
my $CARP    = "use CGI::Carp qw(fatalsToBrowser set_message set_die_handler); $LIVE";
my %CARPING = (
    'fatalsToBrowser'             => "$CARP die",
    'a set_message that exits'    => "$CARP set_message( sub { exit } ); die",
    'the same after croak'        => "$CARP set_message( sub { exit } ); croak 'no'",
    'a set_die_handler that does' => "$CARP set_die_handler( sub { exit } ); die",
);
%BAD = ( %BAD, %CARPING ) if eval { require CGI; 1 };
is outcome( $BAD{$_} ), 'miss', "not stored: $_" for sort keys %BAD;

my %GOOD = (
    'the last line'                  => $LIVE,
    'exit 0'                         => "$LIVE exit 0",
    'exit in END'                    => "END { exit 0 } $LIVE",
    'an exception that is caught'    => "$LIVE eval { die }",
    'a child that has failed'        => "system 'false'; $LIVE exit",
    'a destructor that sets 3'       => "my \$object = bless []; $SPOILS exit",
    'and one that does so after END' => "our \$object = bless []; $SPOILS",
);
is outcome( $GOOD{$_} ), 'hit', "stored: $_" for sort keys %GOOD;

subtest 'a server that sends SIGTERM once it has the whole response' => sub {
    my $code    = '$| = 1; print "Content-Length: 4\n$HEAD", "page"; wait_for "go"';
    my $script  = CGIScript->new( $code, options => '-always => 1' );
    my $request = $script->start;
    read $request->{output}, my $response, length "Content-Length: 4\n${CGIScript::HEAD}page";
    kill TERM => $request->{pid};
    is CGIScript::finish($request)->{status}, 15, 'still ends a script that goes on';
};

subtest 'a request that may change the page' => sub {
    my $code   = 'if ( $ENV{REQUEST_METHOD} eq "POST" ) { note "posted"; wait_for "go" } print $HEAD';
    my $script = CGIScript->new( $code, options => '-always => 1' );
    $script->get;
    my $post = $script->start( body => 'a' );
    $script->noted('posted');
    is $script->outcomes(2), 'miss hit', 'outdates it when it begins';
    $script->allow('go');
    CGIScript::finish($post);
    is $script->outcomes(2), 'miss hit', 'and when it ends';

    $script =
      CGIScript->new( 'use CWB::Web::PageCache -post => "no"; print $HEAD', options => '-always => 1, -post => 1' );
    $script->get( @{$_} ) for [], [ body => 'a' ];
    is $script->outcomes(1), 'miss', 'under -post too, if it is not stored';
};

done_testing;
