#!/usr/bin/env perl

# What a CGI page depends on, and when it is not stored because of what the script did.

use strict;
use warnings;
use lib 't/lib';

use CGIScript;
use File::Path qw(make_path remove_tree);
use Files      qw(file_cache names);
use Site       qw(spew);
use Test::More;
use Waiting qw(let_settle);

my $site = Site->new( text => 'cat/NN dog/NN dog/NN' );
my $DOGS = q{queries()->query( -corpus => 'DEMO', -query => '"dog"' )};

sub script { my ( $code, @more ) = @_; return CGIScript->new( $code, site => $site, @more ) }

# The outcome and the body of each of two requests.
sub twice {
    my ($script) = @_;
    return join q{ }, map { "$_->{outcome}:$_->{body}$_->{log}" } map { $script->get } 1 .. 2;
}

sub encode { my ($text) = @_; return $site->encode( text => $text // 'cat/NN dog/NN dog/NN' ) }

subtest 'a page is stored only if the script uses a cache or asks' => sub {
    is script('print $HEAD')->outcomes(2),                                       'miss miss', 'neither';
    is script('print $HEAD; CWB::Web::PageCache->depend_on')->outcomes(2),       'miss hit',  'depend_on';
    is script('print $HEAD, files()->compute( key => sub { 1 } )')->outcomes(2), 'miss hit',  'the file cache';
    is script('print $HEAD; use CWB::Web::PageCache -ttl => 99')->outcomes(2),   'miss miss', 'a second use line';
    is script('print $HEAD; use CWB::Web::PageCache -always => 1')->outcomes(2), 'miss hit',  'one with -always';
    is script('print $HEAD; use CWB::Web::PageCache -always => 1')->outcomes( 2, HTTP_COOKIE => 'a=b' ), 'miss miss',
      'which does nothing for a request that bypasses the cache';

    my $naming = 'print $HEAD; use CWB::Web::PageCache -always => 1, -cachedir =>';
    is twice( script("$naming 'cache'") ), 'miss: hit:', 'one that names the same cache';
    like twice( script("$naming 'other'") ), qr/\A(?:miss:Warning: .*-cachedir names other, .*\n ?){2}\z/,
      'but not one that names another, where its tags would be invalidated';
};

subtest 'a page is not stored after a caught failure, or a use that it cannot follow' => sub {
    my $dir = $site->root;
    spew( "$dir/Broken.pm", 'sub {' );
    make_path("$dir/lib");
    spew( "$dir/$_", '1' ) for qw(near.pl lib/Near.pm);
    my %failure = (
        'nothing'                => '1',
        'a command that dies'    => 'my $cqp = CWB::CQP->new; eval { $cqp->getline }',
        'an error in a subclass' =>
          '@Own::ISA = "CWB::CQP"; sub Own::error { $_[0]{status} = "error" } Own->new->exec("NOPE")',
        'a module that is broken'   => "eval { require '$dir/Broken.pm' }",
        'a file that is lost again' => "chdir '$dir'; require './near.pl'; chdir '/'",
        'one from a relative lib'   => "chdir '$dir'; unshift \@INC, 'lib'; require Near; chdir '/'",
        'a list of the entries'     => 'queries()->index_files',
        'the metadata of no entry'  => 'queries()->get_metadata("DEMO:Gone-1")',
    );
    for my $name ( sort keys %failure ) {
        is script("print \$HEAD, size($DOGS); $failure{$name}")->outcomes(2),
          $name eq 'nothing' ? 'miss hit' : 'miss miss', $name;
    }
};

subtest 'a corpus that the script has queried' => sub {
    my %code = (
        directly          => "print \$HEAD, size($DOGS)",
        'in compute'      => "print \$HEAD, files()->compute( dogs => sub { size($DOGS) } )",
        'in a fork'       => "\$| = 1; print \$HEAD; fork or do { print size($DOGS); exit }; wait",
        'in an END block' => "print \$HEAD; END { print size($DOGS) }",
    );
    my %script = map { $_ => script( $code{$_} ) } keys %code;
    is twice( $script{$_} ), 'miss:2 hit:2', $_ for sort keys %script;
    my $stats = Files::output_of( qw(blib/bin/cwb-cache stats --prometheus), $script{directly}->dir . '/cache' );
    is_deeply [ $stats =~ /^\w+_(hits|misses)_total[{].*"files".*"DEMO".* ([1-9]\d*)$/mg ], [ hits => 1, misses => 1 ],
      "the page's hit and miss count for that corpus";
    chmod 0640, glob $site->home . '/*';
    is twice( $script{directly} ), 'hit:2 hit:2', 'chmod changes nothing';
    encode('dog/NN');
    is twice( $script{$_} ), 'miss:1 hit:1', "$_: encoded again" for sort keys %script;

    my $script  = script("print \$HEAD, size($DOGS); note 'queried'; wait_for 'go'");
    my $request = $script->start;
    $script->noted('queried');
    encode();
    $script->allow('go');
    is CGIScript::finish($request)->{body} . q{ } . twice($script), '1 miss:2 hit:2', 'encoded again after the query';
};

subtest 'the script and its modules' => sub {
    my $script = script( 'print $HEAD, 1', options => '-always => 1' );
    $script->get;
    $script->edit('print $HEAD, 2');
    is twice($script), 'miss:2 hit:2', 'the script is edited';

    my %load = (
        'use'                          => 'use lib $DIR; use Part',
        'require from a relative path' => 'use lib "."; require Part; chdir "/"',
        'do'                           => 'do "$DIR/Part.pm"',
        'before the page cache'        => q{},
    );
    for my $how ( sort keys %load ) {
        my @top =
          $load{$how} ? () : ( top => 'use lib "."; use Part; use CWB::Web::PageCache -cachedir => "c", -always => 1' );
        $script =
          script( "$load{$how}; print \$HEAD, part(); note 'built'; wait_for 'go'", options => '-always => 1', @top );
        my $write = sub { spew( $script->dir . '/Part.pm', "sub main::part { $_[0] } 1" ); let_settle( $script->dir ) };
        $write->(1);
        my $request = $script->start;
        $script->noted('built');
        $write->(2);
        $script->allow('go');
        is CGIScript::finish($request)->{body} . q{ } . twice($script), '1 miss:2 hit:2',
          "$how: edited during the request";
        $write->(3);
        is twice($script), 'miss:3 hit:3', 'and after it';
    }

    is script( '$INC{"Inline/Part.pm"} = 1; $INC{"Other.pm"} = ""; note "busy"; print $HEAD',
        options => '-always => 1' )->outcomes(2),
      'miss hit', 'modules that have no file, in a directory that the script writes to';

    $script = script( 'print $HEAD, "old"; note "built"; wait_for "go"', options => '-always => 1' );
    my @requests = ( $script->start, $script->noted('built') && $script->start_waiting );
    $script->edit('print $HEAD, "new"');
    $script->allow('go');
    CGIScript::finish($_) for @requests;
    is $script->get->{body}, 'new', 'the script is edited while one request builds and another waits';
};

subtest 'entries of the file cache, and what the site names' => sub {
    my $script =
      script( 'print $HEAD, files()->get("title") // "none"; CWB::Web::PageCache->depend_on( -tags => "late" )',
        options => '-files => ["templates"], -tags => ["news"], -corpus => "DEMO"' );
    my $cache = file_cache( $script->dir . '/cache' );
    make_path( $script->dir . '/templates/sub' );
    is twice($script), 'miss:none hit:none', 'a new page';
    my %change = (
        'an entry is set'   => sub { $cache->set( title => 'none' ) },
        'a file in a tree'  => sub { spew( $script->dir . '/templates/sub/page.tt', 'text' ) },
        'a tag'             => sub { $cache->invalidate( -tag => 'news' ) },
        'a tag named later' => sub { $cache->invalidate( -tag => 'late' ) },
        'the corpus'        => sub { encode('cat/NN dog/NN dog/NN owl/NN') },
    );
    for my $name ( sort keys %change ) {
        $change{$name}->();
        is $script->outcomes(2), 'miss hit', $name;
    }
};

subtest 'error pages with status 200' => sub {
    my $handler = 'queries(); $CQP->set_error_handler( sub { print "error"; HOW } ); print $HEAD;' . " $DOGS;";
    my %failure = (
        'a query'         => q{eval { queries()->query( -corpus => 'DEMO', -query => '[nope="x"]' ) }},
        'a refused query' => q{eval { queries()->query( -corpus => 'DEMO', -query => '"a"; "b"' ) }},
        'its own command' => q{eval { $CQP->exec('size Nothing') }},
    );
    for my $name ( sort keys %failure ) {
        is twice( script( $handler =~ s/HOW/$_/r . $failure{$name} ) ), 'miss:error miss:error',
          "$name, and the handler: $_"
          for qw(return exit);
    }
    my $usage = "print \$HEAD; $DOGS;\n#line 77 own\neval { \$CQP->exec }; print \$@ =~ /(at own line 77)/";
    is twice( script($usage) ), 'miss:at own line 77 miss:at own line 77',
      "an exception in exec, which names the script's line";
    my $dying = "print \$HEAD; $DOGS; \$CQP->set_error_handler('die');\n#line 78 own\neval { \$CQP->exec('NOPE') };";
    my ( $watched, $plain ) = map { script( "$dying print \$@", @{$_} )->get->{body} } [], [ top => q{} ];
    is $watched, $plain, "so does the handler 'die', as it would without the page cache";
    my $early =
      q{BEGIN { require CWB::CQP; $CQP = CWB::CQP->new; $CQP->set_error_handler('ignore'); $CQP->exec('NOPE') }};
    is script("$early print \$HEAD; $DOGS")->outcomes(2), 'miss miss', 'an error while the script is compiled';
    is script("print \$HEAD; $DOGS; queries()->retrieve('DEMO:Gone-1')")->outcomes(2), 'miss miss',
      'an id that is gone';
    is script("print \$HEAD; $DOGS; \$CQP->exec(\$_) for 'DEMO', 'Own = \"cat\"'; queries()->store('DEMO:Own')")
      ->outcomes(2),
      'miss miss', 'a page that has called store';
};

subtest "CQP's definitions" => sub {
    my $define =
      q{queries(); open my $list, '<', "$DIR/list" or die; my $words = <$list>; $CQP->exec(qq{define \$w = "$words"});};
    my $query = q{size( queries()->query( -corpus => 'DEMO', -query => '[word = $w]', MORE ) )};
    my %code  = (
        'a word list'     => $query                                   =~ s/MORE//r,
        '-version'        => $query                                   =~ s/MORE/-version => \$words/r,
        'within an entry' => 'files()->compute( n => sub { ' . $query =~ s/MORE//r . ' }, -files => "list" )',
    );
    for my $name ( sort keys %code ) {
        my ( $silent, $named ) = map { script( "$define print \$HEAD, $code{$name}", options => $_ ) } q{},
          '-definitions => "list"';
        spew( $_->dir . '/list', 'dog' ) for $silent, $named;
        like twice($silent), qr/\Amiss:2Warning: .* -definitions.*\n miss:2\z/, "$name: not stored, with one warning";
        is twice($named), 'miss:2 hit:2', 'stored if their file is named';
        spew( $named->dir . '/list', 'cat' );
        is twice($named), 'miss:1 hit:1', 'and rebuilt when that changes';
    }
    like twice( script( "print \$HEAD, size($DOGS)", options => '-definitions => "lsit"' ) ),
      qr/\A(?:miss:2Warning: .*names lsit,.*\n ?){2}\z/, 'a mistyped file vouches for nothing';
};

subtest 'a page that holds an id' => sub {
    my %shown =
      ( 'as it is' => '$id', escaped => '$id =~ s/(\W)/sprintf "%%%02x", ord $1/ger', 'not at all' => 'size($id)' );
    for my $how ( sort keys %shown ) {
        my $script = script("my \$id = $DOGS; print \$HEAD, $shown{$how}");
        is $script->outcomes(2), 'miss hit', $how;
        my $holds = $how ne 'not at all';
        my ($index) = glob $script->dir . '/cache/index/*';
        utime 1e9, time - 3600, $index;
        $script->get;
        is -M $index < 0.01, $holds, $holds ? 'a hit keeps the result from expiring' : 'a hit leaves the result alone';
        remove_tree( map { $script->dir . "/cache/$_" } qw(index data) );
        is $script->outcomes(2), $holds ? 'miss hit' : 'hit hit', 'after the result has gone';
    }
    my $unstored = q{queries( -cachesize => 0.0001 )->query( -corpus => 'DEMO', -query => '"dog"' )};
    my $script   = script("BEGIN { \$SIG{__WARN__} = sub { } } print \$HEAD, $unstored");
    is $script->outcomes(2) . names( $script->dir . '/cache', 'index' ), 'miss miss0', 'one that could not be stored';
};

subtest 'a page that holds the path of a cached file' => sub {
    my $plot = q{files()->file( plot => sub { open my $new, '>', $_[0] or die; print {$new} 'x' x 300_000 } )};
    my ( $holder, $reader ) = map { script("print \$HEAD, $_") } $plot, "-s $plot";
    is $_->outcomes(2), 'miss hit', 'is stored' for $holder, $reader;
    unlink map { glob $_->dir . '/cache/files/data/*' } $holder, $reader;
    my $page = $holder->get;
    is_deeply [ $page->{outcome}, -s $page->{body} ], [ 'miss', 300_000 ], 'and goes with that file';
    is $reader->outcomes(1), 'hit', 'one that has only read it stays';

    my $script = script("print \$HEAD, $plot");
    make_path( $script->dir . '/cache/files' );
    spew( $script->dir . '/cache/files/CONFIG', 'cachesize = 100 kB' );
    is_deeply [ $script->outcomes(2), names( $script->dir . '/cache', 'index' ) ], ['miss miss'],
      'it is not stored if the file is not';
};

subtest 'a result that was cut off by the size of the cache' => sub {
    encode( 'dog/NN ' x 1000 );
    my $script = script("print \$HEAD, size($DOGS)");
    make_path( $script->dir . '/cache' );
    for my $case ( [ '48 kB', 'miss:768 hit:768' ], [ '1 MB', 'miss:1000 hit:1000' ], [ '2 MB', 'hit:1000 hit:1000' ] )
    {
        my ( $size, $expected ) = @{$case};
        spew( $script->dir . '/cache/CONFIG', "cachesize = $size" );
        is twice($script), $expected, "with $size";
    }
    encode();
};

done_testing;
