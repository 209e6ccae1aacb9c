package CWB::Web::Cache::Driver;

# Runs the commands of one operation on the script's CWB::CQP object. xs/src/step.rs describes them.
#
# An error handler that dies or exits inside `exec` leaves that object unusable. So CQP's messages
# are held back while a command runs, and the handler gets them when the operation has ended.

use 5.014;
use warnings;

our @CARP_NOT = qw(CWB::CQP CWB::Web::Cache::Core);

# True while an operation runs, whose messages are then collected in @MESSAGES.
our ( $ACTIVE, @MESSAGES );

# CQP inherits the signal mask of whoever starts it, and Apache's threads block SIGINT. No other
# process can change that later, so a CQP that is to be interrupted has to start without the block.
sub start_cqp_interruptible {
    my $open3 = CWB::CQP->can('open3') or return;
    no warnings qw(redefine once);    ## no critic (ProhibitNoWarnings)
    *CWB::CQP::open3 = sub {
        my $before = POSIX::SigSet->new;
        POSIX::sigprocmask( POSIX::SIG_UNBLOCK(), POSIX::SigSet->new( POSIX::SIGINT() ), $before );
        my $restore = bless [$before], 'CWB::Web::Cache::Driver::SignalMask';
        return &{$open3};
    };
    return;
}

sub CWB::Web::Cache::Driver::SignalMask::DESTROY {
    my ($mask) = @_;
    POSIX::sigprocmask( POSIX::SIG_SETMASK(), @{$mask} );
    return;
}

sub run {
    my ( $cqp, $step ) = @_;

    # A test double may have none of the fields.
    my $fields = UNIVERSAL::isa( $cqp, 'HASH' ) ? $cqp : {};    ## no critic (ProhibitUniversalIsa)
    my $self   = bless { cqp => $cqp, fields => $fields, process => $$, handler => $fields->{error_handler} },
      __PACKAGE__;
    my @results;
    {
        # CWB::CQP sends commands with print, and reads in blocks that are smaller than most replies.
        local ( $/, $ACTIVE, $_, $@, $\, $, ) = ( "\n", 1 );    ## no critic (ProhibitPunctuationVars)
        local @{$fields}{qw(error_handler block_size)} = ( \&_collect, 4096 )
          if exists $fields->{error_handler};                   ## no critic (ProhibitConditionalDeclarations)
        @results = CWB::Web::Cache::Core::run( $step, $self );
    }
    $self->_conclude if $self->{repair} || $self->{held_back};
    return @results;
}

# Returns the reply to a step, as `resume` takes it.
sub answer {
    my ( $self, $kind, $command ) = @_;
    return $self->_fail( $kind, $command ) if $kind eq 'failed' || $kind eq 'refused';
    return ( 0, [ 1, 'CQP was ended' ] )   if $self->{has_ended_cqp};
    $self->_refuse                         if $self->{fields}{command} || $self->{fields}{query_lock};

    # $? is restored by hand: if a signal handler calls exit, `local` would replace the exit status.
    my ( $cqp, $status, $stopped, @lines ) = ( $self->{cqp}, $? );
    @MESSAGES = ();
    $self->{unfinished} = ref $command ? 'evaluate' : $kind;
    if ( ref $command ) { ( $stopped, @lines ) = $self->_evaluate( @{$command} ) }
    else                { @lines = $cqp->exec($command) }
    $self->{unfinished} = 0;
    $? = $status;                     ## no critic (RequireLocalizedPunctuationVars)

    return ( $stopped, [] )      if $stopped;
    return ( 1,        \@lines ) if $cqp->ok;
    push @{ $self->{held_back} }, [@MESSAGES] if @MESSAGES && $kind ne 'check' && $kind ne 'attempt';
    my @messages = @MESSAGES ? @MESSAGES : $cqp->error_message;
    return ( 0, [ scalar @messages, @messages, @lines ] );
}

# The script has begun something that is its own to finish.
sub _refuse {
    my ($self) = @_;
    my $command = $self->{fields}{command};
    return CWB::Web::Cache::Core::fail(
        $command
        ? "Error: the cache can't use CQP while '$command' is still being processed."
        : q{Error: the cache can't use CQP between begin_query and end_query.}
    );
}

sub _collect {
    my @lines = @_;
    push @MESSAGES, @lines;
    return;
}

sub _evaluate {
    my ( $self, $command, $method, $seconds, $repair ) = @_;
    my $cqp = $self->{cqp};
    $self->{repair} = { command => $repair };
    return ( 0, $cqp->$method($command) ) if !exists $self->{fields}{select_any};

    ( $self->{lifeline} ) = CWB::Web::Cache::Core::run( CWB::Web::Cache::Core::lifeline( $cqp->{pid} // 0 ) )
      if !$self->{lifeline};
    local ( $self->{select}, $cqp->{select_any} ) = ( $cqp->{select_any}, $self );
    return ( 0, $cqp->$method($command) ) if !defined $seconds;
    CWB::Web::Cache::Core::load('CWB/Web/Cache/Interrupt.pm');
    my ( $stopped, @lines ) = CWB::Web::Cache::Interrupt::within( $cqp, $seconds, $method, $command );
    $self->{has_ended_cqp} = $stopped && $stopped == $CWB::Web::Cache::Interrupt::ENDED;
    return ( $stopped, @lines );
}

# Stands between CWB::CQP and its IO::Select, to see the key of a query lock. That object notes
# the key only some time after CQP has it, and an exception in between would lose it for good.
sub can_read {
    my ( $self, @timeout ) = @_;
    if ( ( $self->{cqp}{command} // q{} ) =~ /\Aset QueryLock ([0-9]+)/ ) { $self->{repair}{key} = $1 }
    return $self->{select}->can_read(@timeout);
}

sub _fail {
    my ( $self, $kind, $message ) = @_;
    my $cqp = $self->{cqp};
    local $ACTIVE = 0;
    local $cqp->{error_handler} = $self->{handler}
      if exists $self->{fields}{error_handler};    ## no critic (ProhibitConditionalDeclarations)
    delete $self->{held_back} if $kind eq 'refused';
    $self->_conclude;
    $cqp->error( 'CQP Error:', "\t$message" ) if $kind eq 'refused' && $cqp->can('error');
    return CWB::Web::Cache::Core::fail("Error: $message");
}

# A subclass's own `error` has seen these messages already.
sub _conclude {
    my ($self) = @_;
    delete $self->{repair};
    my $error = CWB::CQP->can('error') or return;
    $self->{cqp}->$error( @{$_} ) for @{ delete $self->{held_back} // [] };
    return;
}

# A signal handler has died or called exit in the middle of the operation.
sub DESTROY {
    my ($self) = @_;
    return if !$self->{unfinished} && !$self->{repair} || $self->{has_ended_cqp};
    return if $$ != $self->{process}                   || !exists $self->{fields}{error_handler};
    local ( $!, $?, $_, $@, $\, $,, $SIG{__DIE__} ) = ( 0, 0 );    ## no critic (ProhibitPunctuationVars)
    local ( $/, $ACTIVE ) = ( "\n", 1 );
    CWB::Web::Cache::Core::load('CWB/Web/Cache/Interrupt.pm');
    my $is_evaluating = $self->{unfinished} eq 'evaluate';
    CWB::Web::Cache::Interrupt::recover( $self->{cqp}, $is_evaluating, @{ $self->{repair} // {} }{qw(command key)} );
    return;
}

1;
