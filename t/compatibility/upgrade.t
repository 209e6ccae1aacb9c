#!/usr/bin/env perl

# What an earlier release has stored goes on hitting, unless it may be wrong.
# An entry is tied to its corpus's files on this machine, so that release has to be run.
# scripts/build-releases builds each one.

use strict;
use warnings;
use lib 't/lib';

use File::Spec;
use Test::More;

use Backend qw(perl_includes);
use CGIScript;
use Command qw(json_of);
use EarlierSite;
use Files   qw(output_of printed);
use Site    qw(slurp spew);
use Visitor qw(visitor);
use Waiting qw(let_settle);

my @RELEASES = glob 'target/releases/*/blib' or plan skip_all => 'run scripts/build-releases first';

my $site;

sub is_outcome {
    my ( $outcome, $command, $request, $name ) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my ( $visitor, $cqp ) = ( visitor($site), $site->cqp );
    $_->exec($command) for $visitor->cqp, $cqp;
    return is_deeply $visitor->outcome($request), [ $outcome => $site->truth( %{$request}, -cqp => $cqp ) ], $name;
}

sub catalogue {
    my $queries = @EarlierSite::SOUND + @EarlierSite::WITH_DEFINITIONS;
    my $stats   = json_of( 'stats', $site->cachedir );
    is_deeply [ @{ $stats->{queries} }{qw(entries misses hits)} ], [ $queries + 1, $queries, $queries ],
      'has the counts of the query cache';
    is $stats->{files}{hits}, 1, 'and of the file cache';

    my @costly = grep { $_->{cost_seconds} } @{ json_of( 'list', $site->cachedir )->{queries} };
    is_deeply [ map { $_->{hits} } @costly ], [ (1) x $queries ], 'and the cost and the hits of each query';
    return;
}

sub queries {
    my ($release) = @_;
    for my $when ( 'at first', 'after a chmod' ) {
        is_outcome( hit => @{$_}, "$_->[1]{-query} hits $when" ) for @EarlierSite::SOUND;
        is $site->cache->retrieve_matching( 'DEMO:Mine', 'queens' ), 'DEMO:Mine-1', "a stored result is found $when";
        chmod 0444, glob q{'} . $site->home . q{/*'};
    }

    # The first release did not record definitions. A script that gives -version answers for them itself.
    my $unchanged = $release =~ /f32bc83/ ? 'miss' : 'hit';
    for my $case (@EarlierSite::WITH_DEFINITIONS) {
        my ( $command, $request ) = @{$case};
        is_outcome( $unchanged => $command, $request, "$request->{-query} is a $unchanged after $command" );
        is_outcome( miss       => $command =~ s/king/queen/r, $request, 'and follows a new definition' )
          if !$request->{-version};
    }
    return;
}

sub values_and_files {
    my ($blib) = @_;
    my $files  = EarlierSite::files($site);
    my $unused = sub { die "the entry was not read\n" };
    is $files->get('bytes'), "\xff\0", 'bytes';
    is_deeply $files->get( [ nested => { a => 1 } ], -version => 'v1' ), $EarlierSite::NESTED, 'nested data';
    is $files->memoize( double => $unused )->(21),              42,        'a memoized call';
    is slurp( $files->file( plot => $unused ) ),                'content', 'a file';
    is printed( sub { $files->capture( output => $unused ) } ), $blib,     'output';
    is $files->get('invalidated'),                              undef,     'what was stale stays so';
    is $files->get($_),      'value', "a value that depends on a $_" for qw(tag file corpus);
    is $files->get('outer'), 'value', 'and one that depends on another';
    return;
}

sub pages {
    my ($blib) = @_;
  SKIP: {
        skip 'needs Plack', 1 if !eval { require Plack };
        is EarlierSite::two_pages( $site, 'new' ), 'new1 new1', 'PSGI';
    }
    return if !-e "$blib/arch/CWB/Web/PageCache.pm";

    my $script = CGIScript->new( 'print $HEAD', options => '-always => 1' );
    let_settle( $script->dir );
    {
        local @INC = ( "$blib/arch", @INC );
        is $script->outcomes(2), 'miss hit', 'the earlier release stores a CGI page';
    }
    is $script->outcomes(2), 'miss hit', 'CGI';
    return;
}

sub changes {
    my $files = EarlierSite::files($site);
    $files->invalidate( -tag => 'films' );
    is_deeply [ map { $files->get($_) } qw(tag outer) ], [ undef, undef ], 'a tag';
    spew( $site->root . '/template', 'edited' );
    is $files->get('file'), undef, 'a file';
    $site->encode( text => 'the/DT king/NN' );
    is $files->get('corpus'), undef, 'a corpus, for a value';
    is_outcome( miss => @{ $EarlierSite::SOUND[0] }, 'and for a query' );
    return;
}

for my $release (@RELEASES) {
    my $blib = File::Spec->rel2abs($release);
    $site = Site->new;
    spew( $site->root . '/template', 'text' );
    let_settle( $site->root );
    my @perl = ( $^X, "-I$blib/arch", '-It/lib', perl_includes() );
    is output_of( @perl, '-MEarlierSite', '-e', 'EarlierSite::fill(@ARGV); print ": done"', $site->root ),
      "$blib: done", "$release fills a cache";

    subtest 'the catalogue'                                     => \&catalogue;
    subtest 'the file cache'                                    => sub { values_and_files($blib) };
    subtest 'the query cache'                                   => sub { queries($release) };
    subtest 'pages may be wrong, so they are built again, once' => sub { pages($blib) };
    subtest 'a change still makes an old entry stale'           => \&changes;
}

done_testing;
