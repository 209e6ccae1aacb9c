package Model;

# Drives several scripts on one cache through random steps, and compares each answer with a fresh CQP's.
#
#     my $model = Model->new( seed => 1, datadir => 'both' );
#     $model->step for 1 .. 1000;
#     print for $model->problems;
#
# One script acts at a time, so a seed repeats a run. For scripts that act at once, see scripts/stress.

use strict;
use warnings;

use parent 'Model::OwnResults';

use Digest::MD5 qw(md5_hex);
use Encode      qw(decode_utf8);
use File::Temp  qw(tempdir);

use Backend qw(backend);
use Model::Choices;
use Model::Corpora;
use Script;
use Site qw(spew);

my $SCRIPTS    = 4;
my $POPULAR    = 16;
my $REMEMBERED = 50;
my $HISTORY    = 25;

# Each step with its weight.
my @STEPS = (
    [ 700 => \&_query ],
    [ 70  => \&_define ],
    [ 80  => \&_edit ],
    [ 20  => \&_set_option ],
    [ 20  => \&_set_switch ],
    [ 50  => \&_retrieve ],
    [ 15  => \&_store ],
    [ 10  => \&_set_directory ],
    [ 10  => \&_renew ],
    [ 10  => \&_short_life ],
    [ 2   => \&_kill ],
    [ 40  => 'join_results' ],
    [ 15  => 'query_on_id' ],
    [ 3   => sub { my ( $self, $script ) = @_; $self->_ask( $script, 'pause' ) } ],
    [ 5   => \&_disturb ],
    [ 4   => \&_change_corpus ],
);
my @DRAWS = map { ( $_->[1] ) x $_->[0] } @STEPS;

sub new {
    my ( $class, %option ) = @_;
    srand $option{seed};
    my $corpora = Model::Corpora->new;
    Model::Choices::fit_to_cqp( $corpora->site->registry );
    return bless {
        %option,
        corpora => $corpora,
        site    => $corpora->site,
        count   => {
            map { $_ => 0 }
              qw(steps hit re-sort miss planned failure repeats repeats_hit kills changes retrieved unions pauses)
        },
        events => { map { $_ => 0 } qw(DEMO OTHER disturbed disturbed_in_query) },
        map { $_ => [] } qw(scripts ids problems history),
    }, $class;
}

sub step {
    my ($self) = @_;
    $self->{count}{steps}++;
    my $step = Model::Choices::pick(@DRAWS);
    return $self->$step( $self->{scripts}[ rand $SCRIPTS ] //= $self->_new_script );
}

# How often each thing has happened. A repeat is a request that has been answered since the last change
# of a corpus, under the same options and definitions.
sub counts { my ($self) = @_; return %{ $self->{count} } }

# A description of each wrong answer and stray warning, with the steps that led to it.
sub problems { my ($self) = @_; return @{ $self->{problems} } }

sub _note {
    my ( $self, $text, $script ) = @_;
    my $history = $script ? $script->{history} : $self->{history};
    push @{$history}, [ $self->{count}{steps}, $text ];
    shift @{$history} if @{$history} > $HISTORY;
    return;
}

sub _problem {
    my ( $self, $script, $text ) = @_;
    my @history = sort { $a->[0] <=> $b->[0] } @{ $script->{history} },
      grep { $_->[0] >= $script->{history}[0][0] } @{ $self->{history} };
    push @{ $self->{problems} }, join "\n  ", "step $self->{count}{steps}: $text" =~ tr/\n\t/| /r,
      "with $script->{handler} as the handler, '$script->{option}', '$script->{switch}', "
      . join( '; ', sort values %{ $script->{defined} } ) =~ tr/\n\t/| /r, map { "@{$_}" } @history;
    return;
}

sub _ask {
    my ( $self, $script, @request ) = @_;
    $self->_note( join( q{ }, @request ), $script );
    my $reply = $script->{process}->ask(@request);
    while ( $reply->{paused} ) {
        $self->{count}{pauses}++;
        rand 4 < 1 ? $self->_change_corpus : $self->_disturb( $script, 'disturbed_in_query' );
        $reply = $script->{process}->ask;
    }
    $script->{history}[-1][1] .= ' => ' . join q{ }, grep { defined } @{$reply}{qw(outcome id)};
    for my $warning ( @{ $reply->{warnings} // [] } ) {
        $self->_problem( $script, "a warning: $warning" ) if $warning !~ /\AWarning: /;
    }
    return $reply;
}

sub _cache_options {
    my ($self) = @_;
    return (
        -datadir   => $self->{datadir} eq 'both' ? Model::Choices::pick(qw(shared private)) : $self->{datadir},
        -cachesize => 1,
        rand 2 < 1 ? ( -timeout => 600, -maxqueries => 1 ) : ()
    );
}

sub _new_script {
    my ($self) = @_;
    my $script = { handler => Model::Choices::pick(qw(return die)), option => q{}, switch => q{}, history => [] };
    $script->{part_name} = 'Part';
    $script->{changes}   = $self->{count}{changes};
    $script->{directory} = tempdir( DIR => $self->{site}->root );
    $script->{saves}     = rand 3 < 1;
    local $Child::TIME_LIMIT = 0;
    $script->{process} = Script->launch(
        $self->{site},
        registry    => $self->{site}->registry,
        environment => { CWB_CACHE_FORCE_PLANS => Model::Choices::pick( 0, 1 ) },
        handler     => $script->{handler},
        activate    => $script->{activate} = Model::Choices::pick( 'DEMO', undef, undef ),
        cache       => { $self->_cache_options }
    );
    $self->_give_meaning( $script, Model::Choices::first_definitions() );
    return $script;
}

# What a named result holds depends on the corpus that the script's CQP had open, so the script is asked.
# AutoSave would put that result in the cache's directory, where other scripts would find it.
sub _give_meaning {
    my ( $self, $script, %command ) = @_;
    $command{part} = $self->saving( $script, $command{part} ) if $command{part} && $script->{saves};
    my @commands = ( Model::Choices::usual_switches(), @command{ sort keys %command }, $script->{switch} || () );
    my $lines    = $self->_ask( $script, exec => @commands, $command{part} ? 'dump Part' : () )->{lines};
    $command{part} = join q{}, map { /\A([0-9]+\t[0-9]+)/ ? "$1\n" : () } @{$lines} if $command{part};
    @{ $script->{defined} }{ keys %command } = values %command;
    return;
}

sub _define {
    my ( $self, $script ) = @_;
    return $self->_give_meaning( $script, Model::Choices::definition() );
}

sub _set_option {
    my ( $self, $script ) = @_;
    ( my $reset, $script->{option} ) = Model::Choices::option();
    return $self->_ask( $script, exec => $reset, $script->{option} || () );
}

sub _set_switch {
    my ( $self, $script ) = @_;
    ( my $reset, $script->{switch} ) = Model::Choices::switch();
    return $self->_ask( $script, exec => $reset, $script->{switch} || () );
}

sub _edit {
    my ( $self, $script ) = @_;
    return $self->_query($script) if !$script->{last};
    my ( $id, $request ) = @{ $script->{last} };

    # CQP crashes if it is to set the keywords of a result that it no longer has.
    return if !$self->_ask( $script, exec => "size $id" )->{lines}[0];
    $self->_ask( $script, exec => Model::Choices::edit($id) );
    return rand 2 < 1 ? $self->_query( $script, $request ) : ();
}

# The plain spelling of the registry takes CQP back to the edition that it opened first.
sub _set_directory {
    my ( $self, $script ) = @_;
    my $site = $self->{site};
    my ( $option, $path ) =
      @{ Model::Choices::pick( [ Registry => $site->registry ], [ DataDirectory => $script->{directory} ] ) };
    $script->{resets}++ if $option eq 'Registry';
    return $self->_ask( $script, exec => "set $option '$path'" );
}

# A new cache object needs the start time of CQP's process to know that it is older than a corpus.
sub _renew {
    my ( $self, $script ) = @_;
    return if backend() ne 'real' && $script->{changes} != $self->{count}{changes};
    return $self->_ask( $script, renew => $self->_cache_options );
}

sub _short_life {
    my ($self) = @_;
    my $script = $self->_new_script;
    $self->_define($script) if rand 2 < 1;
    $self->_query($script);
    return;
}

sub _kill {
    my ( $self, $script ) = @_;
    $self->{count}{kills}++;
    $self->_ask( $script, doom  => 1 + int rand 15 );
    $self->_ask( $script, query => %{ Model::Choices::request() } );
    return $self->_bury($script);
}

sub _bury {
    my ( $self, $script ) = @_;
    undef $_ for grep { $_ && $_ == $script } @{ $self->{scripts} };
    return;
}

sub _change_corpus {
    my ($self) = @_;
    my $name = Model::Choices::pick(qw(DEMO DEMO OTHER));
    $self->{count}{changes}++;
    $self->{events}{$name}++;
    delete $self->{answered};
    return $self->_note( $self->{corpora}->change($name) );
}

sub _disturb {
    my ( $self, undef, $event ) = @_;
    $self->{events}{ $event // 'disturbed' }++;
    return $self->_note( $self->{corpora}->disturb );
}

# The editions that a result of this text depends on.
sub _editions {
    my ( $self, $text ) = @_;
    return join q{ }, map { $self->{corpora}->edition($_) } $text =~ /-corpus OTHER/ ? () : 'DEMO', $text =~ /(OTHER)/;
}

# Most requests are recent ones again, as a wrong answer needs an entry that it can come from.
sub _request {
    my ($self) = @_;
    my $slot = \$self->{popular}[ rand $POPULAR ];
    ${$slot} = Model::Choices::request() if !${$slot} || rand 25 < 1;
    return rand 10 < 1 ? Model::Choices::variant( ${$slot} ) : ${$slot};
}

# Returns the id of a right answer. A corpus may change during the call, and the answer is for the new one.
sub _query {
    my ( $self, $script, $request ) = @_;
    $request //= $self->_request;
    my @pairs   = map { $_ => $request->{$_} } sort keys %{$request};
    my %defined = map { $_ => $script->{defined}{$_} } Model::Choices::reached( "@pairs", $script->{defined} );
    my $meaning = join "\0", map { $defined{$_} } sort keys %defined;
    my $expect  = sub {
        my $state = join "\0", @pairs, $meaning, $script->{option}, $self->_editions("@pairs");
        return ( $state, $self->{truths}{$state} //= $self->_fresh_answer( $request, \%defined, $script->{option} ) );
    };
    my ( undef, $truth_before ) = $expect->();

    my @version = %defined && rand 4 < 1 ? ( -version => md5_hex($meaning) ) : ();
    my @sent    = map { s/<<Part/<<$script->{part_name}/r } @pairs;
    my $reply = $self->_ask( $script, query => ( map { $script->{activate} ? decode_utf8($_) : $_ } @sent ), @version );
    my ( $state, $truth ) = $expect->();
    $truth = $truth_before if $reply->{error} && $truth_before eq 'an error';
    if ( defined $reply->{ended} ) {
        $self->_problem( $script, "the script ended with status $reply->{ended}" );
        return $self->_bury($script);
    }
    $self->{count}{ $reply->{outcome} // 'failure' }++;
    $self->{count}{planned}++ if $reply->{planned};

    # With Silent off, CQP's warnings reach the handler, which may die of them.
    my $shows_warnings = $script->{switch} =~ /Silent/;
    return if $shows_warnings && ( $reply->{error} // q{} ) eq "the handler died\n";
    my $answer = $reply->{rows} // 'an error';
    return $self->_problem( $script, 'got ' . ( $reply->{error} // "[$answer]" ) . ", not [$truth]" )
      if $answer ne $truth;
    return if $reply->{error};

    $self->_problem( $script, 'the error handler ran for a query that worked' )
      if $reply->{handled} && !$shows_warnings;
    if ( $self->{answered}{"$state @version"}++ ) {
        $self->{count}{repeats}++;
        $self->{count}{repeats_hit}++ if $reply->{outcome} eq 'hit';
    }
    $script->{last} = [ $reply->{id}, $request ];
    $self->_remember( $reply->{id}, $answer, "@pairs" );
    return $reply->{id};
}

sub _fresh_answer {
    my ( $self, $request, $defined, $option ) = @_;
    my %command = %{$defined};
    if ( defined $command{part} ) {
        my $table = $self->{site}->root . '/part';
        spew( $table, $command{part} =~ tr/\n//, "\n", $command{part} );
        $command{part} = "DEMO; undump Part < '$table'";
    }
    my $cqp = $self->{site}->cqp;
    $cqp->exec($_) for values %command, $option || ();

    my %request = %{$request};
    my $cut     = $request{-subquery} ? \$request{-subquery} : \$request{-query};
    ${$cut} =~ s/((?: !| expand to s)?)\z/ cut $request{-cut}$1/ if $request{-cut};
    return eval { $self->{site}->truth( %request, -cqp => $cqp ) } // 'an error';
}

sub _remember {
    my ( $self, $id, $rows, $text ) = @_;
    my $ids = $self->{ids};
    $ids->[ @{$ids} < $REMEMBERED ? @{$ids} : rand @{$ids} ] = [ $id, $rows, $text, $self->_editions($text) ];
    return;
}

# The script's own query may run on an edition that its CQP still has open. That must not be stored.
sub _store {
    my ( $self, $script ) = @_;
    my $request = { -query => Model::Choices::pick( '[pos="NN"]', '[word="the"] []' ), -cut => 0 };
    my $truth   = $self->{truths}{ "$request->{-query} $script->{option} " . $self->_editions(q{}) } //=
      $self->_fresh_answer( $request, {}, $script->{option} );
    $self->_ask( $script, exec => 'set AutoSave off', "DEMO; Own = $request->{-query}", $script->{switch} || () );
    my $reply = $self->_ask( $script, store => 'DEMO:Own', $request->{-query} );
    return $self->_problem( $script, "store failed: $reply->{error}" ) if $reply->{error};
    return $self->_remember( $reply->{id}, $truth, q{} );
}

# An id gives what it gave at first, and that only while its corpus has the same content.
sub _retrieve {
    my ( $self, $script ) = @_;
    my ( $id, $rows, $text, $editions ) = @{ Model::Choices::pick( @{ $self->{ids} } ) // return };
    my $reply = $self->_ask( $script, retrieve => $id );
    return $self->_problem( $script, "retrieve failed: $reply->{error}" ) if $reply->{error};
    return                                                                if !defined $reply->{rows};
    $self->{count}{retrieved}++;
    return $self->_problem( $script, "$id has outlived its corpus" )          if $editions ne $self->_editions($text);
    return $self->_problem( $script, "$id is [$reply->{rows}], not [$rows]" ) if $reply->{rows} ne $rows;
    return;
}

1;
