package StandIn::Session;

# Plays one cqp process: takes command text as bytes, and returns what it would print.

use strict;
use warnings;

use StandIn::Edit;
use StandIn::Error qw(fail halt);
use StandIn::Macros;
use StandIn::Options;
use StandIn::Query;
use StandIn::Report;
use StandIn::Search;
use StandIn::Tokens;
use StandIn::WordLists;
use StandIn::Workspace;

my %SESSION_COMMAND = (
    define  => \&_define,
    discard => \&_discard,
    info    => \&_info,
    save    => \&_save,
    set     => \&_set,
    show    => \&_show,
    size    => \&_size,
    undump  => \&_undump,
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

# Returns the session, and the lines that starting it has put on stderr.
sub start {
    my ( $class, $registry, $init_text ) = @_;
    my $self = bless {
        options   => StandIn::Options->new( Registry => $registry ),
        workspace => StandIn::Workspace->new,
        lists     => StandIn::WordLists->new,
        macros    => StandIn::Macros->new,
    }, $class;
    my ( undef, $errors ) = $self->run($init_text);
    return ( $self, @{$errors},
        $self->_attempt( sub { $self->{workspace}->list_corpora( $self->{options}{Registry} ) } ) );
}

# Returns the lines for stdout and the lines for stderr.
sub run {
    my ( $self, $text ) = @_;
    $self->{output} = q{};
    my @errors;
    for my $tokens ( StandIn::Tokens->commands($text) ) {

        # CQP acts as soon as a command could be complete, and only then notices text left over.
        push @errors, $self->_attempt( sub { $self->_command($tokens); $tokens->expect_end } );
    }
    halt('CWB::CQP would hang, because the output does not end in a newline') if $self->{output} =~ /[^\n]\z/;
    return ( [ split /\n/, delete $self->{output} ], \@errors );
}

# Returns the lines for stderr.
sub _attempt {
    my ( $self, $code ) = @_;

    # A separate process would leave all of these alone.
    local ( $@, $!, $., $SIG{__DIE__} ) = ( q{}, 0, undef, undef );
    local @StandIn::Error::MESSAGES = ();
    die $@ if !eval { $code->(); 1 } && ref $@ ne 'StandIn::Error';
    return map { @{ $_->{lines} } } grep { !$_->{warning} || !$self->_is_on('Silent') } @StandIn::Error::MESSAGES;
}

sub _is_on {
    my ( $self, $option ) = @_;
    return $self->{options}{$option} eq 'yes';
}

sub _print {
    my ( $self, @lines ) = @_;
    $self->{output} .= "$_\n" for @lines;
    return;
}

sub _command {
    my ( $self, $tokens ) = @_;
    $self->{macros}->expand($tokens) if $self->_is_on('Macros');
    return $self->_unlock($tokens)   if $tokens->take('unlock');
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
    return $self->_union( $target, $tokens ) if $tokens->take('union');
    return $self->_query( $target, $tokens ) if !$tokens->at_name;

    $self->_require_unlocked;
    my $entry = $workspace->find( $tokens->name );
    return $entry->{owner} ? $self->_auto_save( $workspace->assign( $target, $entry ) ) : () if defined $target;
    $self->_auto_save($entry);
    return $workspace->activate($entry);
}

# Of results without anchors. With a corpus that was opened twice, it fails without a message.
sub _union {
    my ( $self, $target, $tokens ) = @_;
    $self->_require_unlocked;
    my @results = map { $self->{workspace}->find_result( $tokens->name ) } 1, 2;
    return if $results[0]{corpus} != $results[1]{corpus};
    my %row  = map  { ( "@{$_}{qw(match matchend)}" => $_ ) } map { @{ $_->{rows} } } @results;
    my @rows = sort { $a->{match} <=> $b->{match} || $a->{matchend} <=> $b->{matchend} } values %row;
    my $both = { corpus => $results[0]{corpus}, rows => \@rows, has => {} };
    $self->_auto_save( $self->{workspace}->assign( $_, $both ) ) for 'Last', $target // ();
    return;
}

sub _auto_save {
    my ( $self, $entry ) = @_;
    $self->{workspace}->save( $entry, $self->{options}{DataDirectory} ) if $entry->{owner} && $self->_is_on('AutoSave');
    return;
}

sub _query {
    my ( $self, $target, $tokens ) = @_;
    my $workspace = $self->{workspace};
    my $active    = $self->_active;

    my $query   = StandIn::Query->new( $tokens, $active->{corpus}, $self )->parse;
    my $result  = StandIn::Search::run( $query, $active, $self->{options} );
    my @entries = map { $workspace->assign( $_, $result ) } 'Last', $target // ();
    $self->_auto_save($_) for @entries;
    if ( !defined $target ) {
        my $size = @{ $result->{rows} };
        $workspace->activate( $entries[0] )                                          if $self->_is_on('AutoSubquery');
        $self->_print( "$size matches." . ( $size ? q{ Use 'cat' to show.} : q{} ) ) if !$self->_is_on('Silent');
    }
    fail('the query matches the empty string') if StandIn::Search::is_all_optional($query);
    return;
}

sub _size {
    my ( $self, $tokens ) = @_;
    if ( my $list = $tokens->take_variable ) {
        return $self->_print( "$list has " . $self->{lists}->words($list) . ' entries' );
    }
    my $name = $tokens->name;

    # The 0 stays if the name is unknown. A whole corpus counts as one match.
    $self->_print(0);
    my $entry = $self->{workspace}->find($name);
    substr $self->{output}, -2, 1, $entry->{owner} ? scalar @{ $entry->{rows} } : 1;
    return;
}

sub _define {
    my ( $self, $tokens ) = @_;
    return $self->{macros}->define( $tokens, $self->{options} ) if $tokens->take('macro');
    return $self->{lists}->define( $tokens->take_variable // $tokens->syntax_error, $tokens );
}

sub _info {
    my ($self) = @_;
    my $corpus = $self->_active->{corpus};
    return $self->_print(
        "Name:    $corpus->{name}",
        'Size:    ' . ( $corpus->last_position + 1 ),
        "Charset: $corpus->{charset}"
    );
}

# The file has the number of rows, which may be left out, and then a start and an end on each line.
sub _undump {
    my ( $self, $tokens ) = @_;
    my $name = $tokens->name;
    $tokens->expect('<');
    my $path = $tokens->take_string // $tokens->syntax_error;
    open my $file, '<:raw', $path or fail("cannot read $path: $!");
    my $table = do { local $/ = undef; <$file> };
    close $file;
    my @rows   = map { /\A([0-9]+)\t([0-9]+)\z/ ? { match => $1, matchend => $2 } : () } split /\n/, $table;
    my $result = { corpus => $self->_active->{corpus}, rows => \@rows, has => {} };
    return $self->_auto_save( $self->{workspace}->assign( $name, $result ) );
}

# The active corpus or result, loaded.
sub _active {
    my ($self) = @_;
    my $active = $self->{workspace}->active // fail('No corpus activated');
    $active = $self->{workspace}->find( _full_name($active) ) if !$active->{corpus};
    $active->{corpus}->load;
    return $active;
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
    return StandIn::Edit::set_keyword( $workspace->find_result($name), $tokens, $self )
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
    if ( my $list = $tokens->take_variable ) {
        $self->{output} .= $self->{lists}->show($list);
        return;
    }
    my $what = $tokens->expect(qw(active corpora macro named var));
    if ( $what eq 'var' ) {
        $self->{output} .= $self->{lists}->show_all;
        return;
    }
    fail('Macros not enabled.')                            if $what eq 'macro' && !$self->_is_on('Macros');
    return $self->_print( $self->{macros}->show($tokens) ) if $what eq 'macro';
    return $self->_print( $workspace->corpus_names )       if $what eq 'corpora';
    return $self->_print( map { _full_name($_) } $workspace->active // () ) if $what eq 'active';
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
