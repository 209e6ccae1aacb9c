package Setup;

# One short scenario, to be run on each kind of site.
#
#     Setup::check( registry => '-r', user => 'unprivileged', corpus => 'Latin-1', handler => 'die', activate => 1 );

use strict;
use warnings;

use Encode qw(encode);
use Test::More;

use Entries qw(original);
use Script;
use Site    qw(load_original spew);
use Trouble qw(lose_catalogue);

our $NOBODY = 65_534;

# The same words in two orders. The aligned corpus tells the two sentences apart.
my @TEXTS = (
    "caf\x{e9}/NN shut/JJ ./.\nthe/DT caf\x{e9}/NN opens/VB ./. caf\x{e9}/NN closes/VB",
    "shut/JJ caf\x{e9}/NN ./.\ncaf\x{e9}/NN the/DT opens/VB caf\x{e9}/NN ./. closes/VB",
);
my $TRANSLATION = "zu/JJ\nauf/JJ";

# Each takes a site, and returns the options for a Script that finds its corpus in that way.
our %REGISTRIES = (
    'from the environment' => sub { ( environment => { CORPUS_REGISTRY => shift->registry } ) },
    '-r'                   => sub { ( registry    => shift->registry ) },
    'set before new'       => sub { ( before_new  => [ _set_registry(shift) ] ) },
    'set after new'        => sub { ( after_new   => [ _set_registry(shift) ] ) },
    'from an init file'    => sub {
        my ($site) = @_;
        spew( $site->root . '/cqprc', "# for the web site\n", _set_registry($site), ";\n" );
        return ( options => [ '-I ' . $site->root . '/cqprc' ] );
    },
    'among several' => sub {
        my ($site) = @_;
        my $root = $site->root;
        $site->encode( registry => "$root/last", home => "$root/hidden", text => "caf\x{e9}/NN hidden/JJ" );
        mkdir "$root/empty";
        return ( registry => "?$root/missing:$root/empty:" . $site->registry . ":$root/last" );
    },
);

my %CORPORA = (
    'UTF-8'    => [],
    'Latin-1'  => [ charset    => 'latin1' ],
    compressed => [ compressed => 1 ],
    aligned    => [ aligned    => { OTHER => $TRANSLATION } ],
);
my @USERS    = ( 'the owner', 'unprivileged', 'on a read-only corpus' );
my @HANDLERS = qw(return die exit);

# The arguments for `check` in row $n of a table in which any four rows in a row have each corpus,
# user, handler and use of `activate`, and which pairs them differently as it goes on.
sub variation {
    my ($n) = @_;
    my $round = int $n / 4;
    return (
        corpus   => ( sort keys %CORPORA )[ $n % 4 ],
        user     => $USERS[ $n % 3 ],
        handler  => $HANDLERS[ ( $n + int $n / 3 ) % 3 ],
        activate => ( $n + $round ) % 2,
    );
}

sub check {
    my (%setup) = @_;
    my $self    = bless {%setup}, __PACKAGE__;
    my $name    = "registry $setup{registry}, $setup{corpus}, $setup{user}, handlers $setup{handler}";
    return subtest $name . ( $setup{activate} ? ', activate' : q{} ) => sub {
        umask 022;
        $self->_build_site;
        $self->_first_requests;
        $self->_typing_error;
        $self->_new_edition;
        $self->_entry_of_the_original;
        chmod 0755, $self->{site}->home, $self->{site}->registry;
    };
}

sub _set_registry {
    my ($site) = @_;
    return q{set Registry '} . $site->registry . q{'};
}

sub _build_site {
    my ($self) = @_;
    my $site = $self->{site} = Site->new( text => $TEXTS[0], @{ $CORPORA{ $self->{corpus} } } );
    $site->encode( name => 'OTHER', home => $site->root . '/other', text => $TRANSLATION )
      if $self->{corpus} eq 'aligned';
    mkdir $site->cachedir;
    chmod 0777, $site->cachedir;
    $self->{how} = {
        $REGISTRIES{ $self->{registry} }->($site),
        handler  => $self->{handler},
        activate => $self->{activate}            && 'DEMO',
        user     => $self->{user} ne 'the owner' && $NOBODY,
    };
    return $self->_protect;
}

sub _protect {
    my ($self) = @_;
    return if $self->{user} ne 'on a read-only corpus';
    for my $directory ( $self->{site}->home, $self->{site}->registry ) {
        chmod 0444, map { /\A(.*)\z/s } glob "'$directory/*'";
        chmod 0555, $directory;
    }
    return;
}

sub _encode {
    my ( $self, %corpus ) = @_;
    my $site = $self->{site};
    chmod 0755, $site->home, $site->registry;
    chmod 0644, map { $site->registry . "/$_" } qw(demo other);
    $site->encode(%corpus);
    return $self->_protect;
}

sub _launch {
    my ($self) = @_;
    return Script->launch( $self->{site}, %{ $self->{how} } );
}

# A query as CQP has to get it, in the corpus's encoding.
sub _bytes {
    my ( $self, $query ) = @_;
    return encode( $self->{corpus} eq 'Latin-1' ? 'latin1' : 'UTF-8', $query );
}

sub _query {
    my ($self) = @_;
    return qq{"caf\x{e9}" []} . ( $self->{corpus} eq 'aligned' ? ' :OTHER "auf"' : q{} );
}

# Tests the outcome and the result of a query, and that it is quiet. Returns the result.
sub _is_answered {
    my ( $self, $script, $outcome, $name, %request ) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my $query = delete $request{-query} // $self->_query;
    my $truth = $self->{site}->truth( %request, -query => $self->_bytes($query) );
    my $reply = $script->ask( query => %request, -query => $self->{activate} ? $query : $self->_bytes($query) );
    delete $reply->{id};
    is_deeply( $reply, { outcome => $outcome, rows => $truth, warnings => [], handled => 0 }, $name )
      or diag explain $reply;
    return $truth;
}

sub _first_requests {
    my ($self) = @_;
    my $script = $self->{script} = $self->_launch;
    my $view   = sub { $script->ask( exec => 'set Registry', 'show corpora' )->{lines} };
    my $before = $view->();

    $self->{old} = $self->_is_answered( $script, miss => 'a miss' );
    $self->_is_answered( $script, hit => 'a hit' );
    isnt $self->_is_answered( $script, 're-sort' => 'a re-sort', -sort => 'by word' ), $self->{old}, 'to another order';

    $script->ask( exec => 'DEMO', 'Mine = [pos="VB"]' );
    $self->{stored} = $script->ask( store => 'DEMO:Mine', 'verbs' )->{id};
    is_deeply $view->(), $before, 'CQP keeps its registry and its corpora';

    my $next = $self->_launch;
    is $next->ask( retrieve => $self->{stored} )->{rows}, "5\t5\t-1\t-1\n8\t8\t-1\t-1",
      'the next script retrieves what was stored';
    $self->_is_answered( $next, hit => 'and has a hit' );
    return;
}

sub _typing_error {
    my ($self) = @_;
    my $reply = $self->{script}->ask( query => -query => '[word="shut"' );
    if ( $self->{handler} eq 'exit' ) {
        is $reply->{ended}, 3 << 8, 'a typing error ends the script with the status that its handler gives';
        $self->{script} = $self->_launch;
    }
    else {
        ok $reply->{handled}, 'a typing error reaches the handler';
        like $reply->{error}, $self->{handler} eq 'die' ? qr/\Athe handler died/ : qr/\AError: CQP failed/,
          'and the call dies';
    }
    $self->_is_answered( $self->{script}, miss => 'the next query is answered', -query => '"shut"' );
    return;
}

sub _new_edition {
    my ($self) = @_;
    my $site = $self->{site};
    $self->_encode( text => $TEXTS[1], @{ $CORPORA{ $self->{corpus} } } );

    isnt $self->_is_answered( $self->{script}, miss => 'a miss after encoding again' ), $self->{old},
      'with another result';
    my $next = $self->_launch;
    $self->_is_answered( $next, hit => 'which the next script hits' );
    is_deeply $next->ask( retrieve => $self->{stored} ), { warnings => [], handled => 0 }, 'what was stored is gone';
    return if $self->{corpus} ne 'aligned';

    $self->_encode( name => 'OTHER', home => $site->root . '/other', text => "auf/JJ\nzu/JJ" );
    $self->_is_answered( $self->{script}, miss => 'a miss after encoding the aligned corpus again' );
    return;
}

# Where the original is not to be had, ours without its catalogue leaves the same files.
sub _entry_of_the_original {
    my ($self) = @_;
    my $site = $self->{site};
    delete $self->{script};
    my $cqp          = $site->cqp( $self->{built_in} );
    my $has_original = !${^TAINT} && load_original();
    my $cache        = $has_original ? original( $site, -cqp => $cqp ) : $site->cache( -cqp => $cqp );
    {
        # The original runs du.
        local $SIG{CHLD} = 'DEFAULT';
        $cache->query( -corpus => 'DEMO', -query => '[pos="NN"]' );
    }
    undef $cache;
    lose_catalogue( $site->cachedir ) if !$has_original;
    $self->_is_answered( $self->_launch, hit => "a hit on the original's entry", -query => '[pos="NN"]' );
    return;
}

1;
