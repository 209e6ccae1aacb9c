#!/usr/bin/env perl

# The CGI page cache sees what a script reads of the request, and leaves %ENV working as it did.

use strict;
use warnings;
use lib 't/lib';

use CGIScript;
use Files qw(new_dir);
use Site  qw(spew);
use Test::More;

my $site = Site->new( text => 'cat/NN' );

sub script { my ( $code, @more ) = @_; return CGIScript->new( $code, options => '-always => 1', site => $site, @more ) }

# The first visitor sends no language at all.
sub visits {
    my ( $script, @variables ) = @_;
    my @pages = map { $script->get( HTTP_ACCEPT_LANGUAGE => $_, @variables ) } undef, 'de', undef, 'de';
    return join q{ }, map { "$_->{outcome}:$_->{body}$_->{log}" } @pages;
}

my $OWN     = 'miss: miss:de hit: hit:de';
my $READ    = '$ENV{HTTP_ACCEPT_LANGUAGE} // ""';
my $HAS_CGI = eval { require CGI; 1 };
my %READER  = (
    'an element'   => "print $READ",
    'exists'       => 'print "de" if exists $ENV{HTTP_ACCEPT_LANGUAGE}',
    'delete'       => 'print delete $ENV{HTTP_ACCEPT_LANGUAGE} // ""',
    'keys'         => 'print "de" if grep { /ACCEPT_L/ } keys %ENV',
    'a copy'       => 'my %copy = %ENV; print $copy{HTTP_ACCEPT_LANGUAGE} // ""',
    'local %ENV'   => "local %ENV = %ENV; print $READ",
    'Storable'     => 'use Storable; print Storable::dclone( [ \%ENV ] )->[0]{HTTP_ACCEPT_LANGUAGE} // ""',
    'BEGIN'        => "our \$early; BEGIN { \$early = $READ } print \$early",
    'END'          => "END { print $READ }",
    'a destructor' => "our \@objects = map { bless [\$_] } 0 .. 99; sub DESTROY { print $READ if !\$_[0][0] }",
    'a fork'       => "fork or do { print $READ; exit }; wait",
    'a program'    => 'system q{printf %s "$HTTP_ACCEPT_LANGUAGE"}',
    'after untie'  => "untie %ENV; print $READ",
    ( $HAS_CGI ? ( 'CGI.pm' => 'use CGI; print CGI->new->http("Accept-Language") // ""' ) : () ),
);
is visits( script("\$| = 1; print \$HEAD; $READER{$_}") ), $OWN, $_ for sort keys %READER;

subtest 'code before the use line' => sub {
    my $use    = 'use CWB::Web::PageCache -cachedir => "cache", -always => 1';
    my $script = script( 'print $HEAD, our $early', top => "BEGIN { our \$early = $READ }\n$use" );
    is visits($script), $OWN, 'in the script';
    $script = script( 'print $HEAD, our $early', top => "\nBEGIN { our \$early = $READ }\n#line 1\n$use" );
    is visits($script), $OWN, 'whatever its line numbers';
    $script = script( 'print $HEAD, our $early', top => "use lib '.'; use Early; $use" );
    spew( $script->dir . '/Early.pm', "\$main::early = $READ; 1" );
    is visits($script), $OWN, 'in a module';
    $script =
      script( "print \$HEAD; sub unused { $READ }", top => "use strict; use warnings; use FindBin; use lib '.'; $use" );
    is visits($script), 'miss: hit: hit: hit:', 'the usual modules read nothing';
    $script = script( "print \$HEAD; sub unused { $READ }", top => "use lib '.'; use Common" );
    spew( $script->dir . '/Common.pm', "$use;\nsub unused_too { $READ } 1" );
    is visits($script), 'miss: hit: hit: hit:', 'nor does the rest of a script whose module has that line';
};

subtest 'a script that reads nothing personal hits for everyone' => sub {
    my $form =
      $HAS_CGI ? 'use CGI ":standard"; print header, start_html, start_form, scalar param("q"), url' : 'print $HEAD';
    my $script = script("$form; queries()->query( -corpus => 'DEMO', -query => '\"cat\"' ); \$ENV{PATH} = '/bin'");
    my @names  = qw(REMOTE_ADDR REMOTE_PORT HTTP_USER_AGENT HTTP_REFERER UNIQUE_ID HTTP_X_REQUEST_ID);
    my $visit  = sub {
        my ($value) = @_;
        $script->outcomes( 1, QUERY_STRING => 'q=1', map { $_ => $value } @names );
    };
    is join( q{ }, map { $visit->($_) } 1, 2, undef ), 'miss hit hit', 'with CGI.pm and CQP';
};

subtest 'a script that starts a program' => sub {
    my $code = 'print $HEAD, `echo`';
    is script($code)->outcomes( 2, REMOTE_PORT => 1 ), 'miss miss', 'is not stored with a variable of one request';
    is visits( script( $code, options => '-always => 1, -ignore_variables => [ "HTTP_*", "REMOTE_*" ]' ),
        REMOTE_PORT => 1 ),
      "miss:\n hit:\n hit:\n hit:\n", 'unless the site says that it reads none';
};

subtest 'changes to %ENV reach child programs' => sub {
    my $code = <<'PERL';
sub show { print map( { $_ // '-' } @ENV{qw(A B)} ), '=', `echo \${A--}\${B--}` }
print $HEAD; $ENV{PATH} = '/usr/bin:/bin'; delete @ENV{qw(IFS CDPATH ENV BASH_ENV)};
$ENV{A} = 1; show();
{ local $ENV{A} = 2; local $ENV{B} = 3; show() } show();
{ delete local $ENV{A}; show() }
{ local %ENV = ( B => 4, PATH => '/bin' ); show() } show();
%ENV = ( B => 5, PATH => '/bin' ); $ENV{B} .= 6; show();
PERL
    my $expected = join q{}, map { "$_=$_\n" } qw(1- 23 1- -- -4 1- -56);
    is script( $code, switches => $_ )->get->{body}, $expected, "perl @{$_}" for ['-w'], ['-T'];
};

subtest 'a script that is the same file in two releases' => sub {
    my $dir    = new_dir();
    my $script = script('use FindBin; use lib $FindBin::RealBin; use Release; print $HEAD, release()');
    for my $release ( 1, 2 ) {
        mkdir "$dir/$release" or die $!;
        link $script->path, "$dir/$release/script.cgi" or die $!;
        spew( "$dir/$release/Release.pm", "sub main::release { $release } 1" );
    }
    no warnings qw(once redefine);    ## no critic (ProhibitNoWarnings)
    local *CGIScript::path = sub { "$dir/current/script.cgi" };
    for my $release ( 1, 2 ) {
        unlink "$dir/current";
        symlink $release, "$dir/current" or die $!;
        my @bodies;
        Waiting::wait_until( sub { my $page = $script->get; push @bodies, $page->{body}; $page->{outcome} eq 'hit' } );
        is_deeply \@bodies, [ ($release) x @bodies ], "gives the page of release $release, and stores it";
    }
};

done_testing;
