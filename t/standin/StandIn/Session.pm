package StandIn::Session;

# Plays one cqp process: takes command text as bytes, and returns what it would print.

use strict;
use warnings;

use StandIn::Edit;
use StandIn::Error qw(fail halt);
use StandIn::Options;
use StandIn::Query;
use StandIn::Report;
use StandIn::Search;
use StandIn::Tokens;
use StandIn::Workspace;

my %SESSION_COMMAND = (
    discard => \&_discard,
    save    => \&_save,
    set     => \&_set,
    show    => \&_show,
    size    => \&_size,
);

my %RESULT_COMMAND = (
    cat      => \&StandIn::Report::cat,
    cut      => \&StandIn::Edit::cut,
    dump     => \&StandIn::Report::dump_rows,
    group    => \&StandIn::Report::group,
    reduce   => \&StandIn::Edit::reduce,
    sort     => \&StandIn::Edit::sort_rows,
    tabulate => \&StandIn::Report::tabulate,
);

sub new {
    my ( $class, $registry ) = @_;
    my $self = bless { options => StandIn::Options->new($registry), workspace => StandIn::Workspace->new }, $class;
    $self->{workspace}->list_corpora($registry);
    return $self;
}

# Returns the lines for stdout and the lines for stderr.
sub run {
    my ( $self, $text ) = @_;

    # A separate process would leave all of these alone.
    local ( $@, $!, $., $SIG{__DIE__} ) = ( q{}, 0, undef, undef );
    $self->{output} = [];
    my @errors;
    for my $tokens ( StandIn::Tokens->commands($text) ) {

        # CQP acts as soon as a command could be complete, and only then notices text left over.
        next   if eval { $self->_command($tokens); $tokens->expect_end; 1 };
        die $@ if ref $@ ne 'StandIn::Error';
        push @errors, @{$@};
    }
    return ( delete $self->{output}, \@errors );
}

sub _print {
    my ( $self, @lines ) = @_;
    push @{ $self->{output} }, @lines;
    return;
}

sub _command {
    my ( $self, $tokens ) = @_;
    return $self->_unlock($tokens) if $tokens->take('unlock');
    my $word = $tokens->take( keys %SESSION_COMMAND, keys %RESULT_COMMAND ) // return $self->_expression($tokens);
    $self->_require_unlocked;
    return $SESSION_COMMAND{$word}->( $self, $tokens ) if $SESSION_COMMAND{$word};
    my $result = $self->{workspace}->find_result( $tokens->take_name // 'Last' );
    return $self->_print( $RESULT_COMMAND{$word}->( $result, $tokens, $self->{options} ) );
}

# "NAME", "query", "NAME = NAME" or "NAME = query".
sub _expression {
    my ( $self, $tokens ) = @_;
    my $workspace = $self->{workspace};
    my $target;
    if ( $tokens->peek(1) eq q{=} && $tokens->peek !~ /:/ && $tokens->at_name ) {
        $target = $tokens->name;
        $tokens->expect(q{=});
    }
    return $self->_query( $target, $tokens ) if !$tokens->at_name;

    $self->_require_unlocked;
    my $entry = $workspace->find( $tokens->name );
    return $workspace->activate($entry) if !defined $target;
    return $entry->{owner} ? $workspace->assign( $target, $entry ) : ();
}

sub _query {
    my ( $self, $target, $tokens ) = @_;
    my $workspace = $self->{workspace};
    my $active    = $workspace->active // fail('No corpus activated');
    $active = $workspace->find( _full_name($active) ) if !$active->{corpus};
    $active->{corpus}->load;

    my $query  = StandIn::Query->new( $tokens, $active->{corpus}, $self->{options} )->parse;
    my $result = StandIn::Search::run( $query, $active, $self->{options} );
    $workspace->assign( $_, $result ) for 'Last', $target // ();
    fail('the query matches the empty string') if StandIn::Search::is_all_optional($query);
    return;
}

sub _size {
    my ( $self, $tokens ) = @_;
    my $name = $tokens->name;

    # The 0 stays if the name is unknown. A whole corpus counts as one match.
    $self->_print(0);
    my $entry = $self->{workspace}->find($name);
    $self->{output}[-1] = $entry->{owner} ? @{ $entry->{rows} } : 1;
    return;
}

sub _discard {
    my ( $self, $tokens ) = @_;
    do {
        my $entry = $self->{workspace}->find( $tokens->name );
        $self->{workspace}->discard($entry) if $entry->{owner};
    } while ( $tokens->at_name );
    return;
}

sub _save {
    my ( $self, $tokens ) = @_;
    my $result = $self->{workspace}->find_result( $tokens->name );
    return $self->{workspace}->save( $result, $self->{options}{DataDirectory} );
}

sub _set {
    my ( $self,    $tokens )    = @_;
    my ( $options, $workspace ) = @{$self}{qw(options workspace)};
    return $self->_print( $options->describe_all ) if $tokens->peek eq q{};
    my $name = $tokens->name;
    return $self->_print( $options->describe($name) ) if $tokens->peek eq q{};
    return StandIn::Edit::set_keyword( $workspace->find_result($name), $tokens, $options )
        if $tokens->peek eq 'keyword';

    my $changed = $options->change( $name, $tokens );
    $workspace->list_corpora( $options->{Registry} )            if $changed eq 'Registry';
    $workspace->list_saved_results( $options->{DataDirectory} ) if $changed eq 'DataDirectory';
    fail("$changed names an environment variable that is not set")
        if $changed =~ /\A(?:Registry|DataDirectory)\z/ && $options->{$changed} =~ /[\$]/;
    return;
}

sub _show {
    my ( $self, $tokens ) = @_;
    my $workspace = $self->{workspace};
    if ( $tokens->expect(qw(active named)) eq 'active' ) {
        return $self->_print( map { _full_name($_) } $workspace->active // () );
    }
    for my $result ( $workspace->results ) {
        my $state = ( $result->{rows} ? 'm' : q{-} ) . ( $result->{saved} ? 'd-' : q{-*} );
        $self->_print( join "\t", $state, _full_name($result), scalar @{ $result->{rows} // [] } );
    }
    return;
}

sub _unlock {
    my ( $self, $tokens ) = @_;
    halt('the real CQP would end, because unlock has the wrong key') if $tokens->integer != $self->{options}{QueryLock};
    $self->{options}{QueryLock} = 0;
    return;
}

sub _require_unlocked {
    my ($self) = @_;
    fail('query lock violation: only queries may run in query lock mode') if $self->{options}{QueryLock};
    return;
}

sub _full_name {
    my ($entry) = @_;
    return join q{:}, $entry->{owner} // (), $entry->{name};
}

1;
