package CWB::Web::Cache::Interrupt;

# Stops a command in CQP, and leaves the CWB::CQP object usable.
#
# CWB::CQP has no method for that, so this uses its fields. It uses no alarm and no signal handler,
# which stay the script's own. An object without a process, such as a test double, is not stopped.

use 5.014;
use warnings;
use Time::HiRes qw(CLOCK_MONOTONIC clock_gettime);

our @CARP_NOT = qw(CWB::CQP CWB::Web::Cache::Core);

# The statuses of a reply: see `resume` in xs/src/step.rs.
our ( $INTERRUPTED, $ENDED ) = ( 2, 3 );

# How long CQP has to react to an interrupt.
my $GRACE = 2;

# How long it has for a command that is no evaluation. An interrupt would not shorten that.
my $PATIENCE = 10;

# An interrupt that comes before CQP has begun to evaluate is lost, and a second one would end it.
my $HEAD_START = 0.1;

# CQP accepts another interrupt only once an ordinary query was cut short. This one is, at its first token.
my $REARM = 'CacheProbe = [lbound(word)] cut 1; discard CacheProbe';

# Returns 0 and the output of $cqp->$method($command), or what was done to stop it after $seconds.
sub within {
    my ( $cqp, $seconds, $method, $command ) = @_;
    my $watch = _watch( $cqp, $seconds > $HEAD_START ? $seconds : $HEAD_START );
    my @lines;
    my $is_done = eval {
        local $cqp->{select_any} = $watch;
        @lines = $cqp->$method($command);
        _rearm($cqp) if $watch->{has_interrupted};
        1;
    };
    return $watch->{has_interrupted} ? $INTERRUPTED : ( 0, @lines ) if $is_done;

    # CQP exits on an interrupt for which it was not ready.
    return _end($cqp) if $watch->{has_given_up} || $watch->{has_interrupted} && !kill 0, $cqp->{pid};
    $cqp->{_cache_has_interrupted} = $watch->{has_interrupted};
    die $@;
}

# For after an exception at any point of a command. $repair is a command to end with, and $last_key
# is that of the last query lock.
sub recover {
    my ( $cqp, $is_evaluating, $repair, $last_key ) = @_;
    local $cqp->{error_handler} = sub { return };
    my $command = delete $cqp->{command}    // q{};
    my $key     = delete $cqp->{query_lock} // ( $command =~ /\Aset QueryLock ([0-9]+)/ )[0] // $last_key;
    my $is_done = eval {
        my $was_interrupted = _has_process($cqp) && _catch_up( $cqp, $is_evaluating );
        local $cqp->{select_any} = _watch( $cqp, $GRACE, has_interrupted => 1 )
          if _has_process($cqp);    ## no critic (ProhibitConditionalDeclarations)

        # The first takes what is left on CQP's standard error. With a wrong key, `unlock` ends CQP.
        $cqp->exec('set QueryLock') for 1, 2;
        $cqp->exec( 'unlock ' . ( $key // die "the key is lost\n" ) ) if !$cqp->ok;
        _rearm($cqp)                                                  if $was_interrupted;
        $cqp->exec($repair)                                           if $repair;
        1;
    };
    _end($cqp) if !$is_done && _has_process($cqp);
    return;
}

# Reads past all output of the last command, of which the object may have lost any part. A mark
# tells where that ends; in query lock mode, only an error message can be one.
# Says whether CQP had to be interrupted.
sub _catch_up {
    my ( $cqp, $is_evaluating ) = @_;
    die "CQP has ended\n" if !kill 0, $cqp->{pid};
    my $has_interrupted = delete $cqp->{_cache_has_interrupted};
    my $seconds         = !$is_evaluating ? $PATIENCE : $has_interrupted ? $GRACE : $HEAD_START;
    my $watch           = _watch( $cqp, $seconds, has_interrupted => $has_interrupted || !$is_evaluating );
    my ( $mark, $errors ) = ( 'cwb_cache_' . _now() =~ tr/.//dr, q{} );
    $cqp->{in}->print(";\n/$mark\[];\n");
    while ( my @ready = $watch->can_read( index( $errors, $mark ) < 0 ? undef : 0 ) ) {
        for my $handle (@ready) {
            sysread( $handle, my $bytes, 65_536 ) // next or die "CQP has ended\n";
            $errors .= $bytes if $handle == $cqp->{err};
        }
    }
    return $is_evaluating && $watch->{has_interrupted};
}

sub _rearm {
    my ($cqp) = @_;
    $cqp->exec($REARM);
    return;
}

# Afterwards each command croaks, and the destructor, which would wait for ever, does nothing.
sub _end {
    my ($cqp) = @_;
    {
        no warnings 'once';    ## no critic (ProhibitNoWarnings)
        delete $CWB::CQP::Child{ $cqp->{pid} };
    }
    local ( $?, $! ) = ( 0, 0 );
    waitpid $cqp->{pid}, 0 if waitpid( $cqp->{pid}, POSIX::WNOHANG() ) <= 0 && kill KILL => $cqp->{pid};
    my $class = ref $cqp;
    delete $cqp->{query_lock};
    bless $cqp, "${class}::Ended";
    no strict 'refs';    ## no critic (ProhibitNoStrict)
    @{"${class}::Ended::ISA"} = ( 'CWB::Web::Cache::Interrupt::Ended', $class );
    return $ENDED;
}

sub CWB::Web::Cache::Interrupt::Ended::DESTROY { return }

sub CWB::Web::Cache::Interrupt::Ended::run {
    return CWB::Web::Cache::Core::fail('Error: this CQP was ended in the middle of a command; start a new one.');
}

# Takes the place of the IO::Select object with which CWB::CQP waits for output.
sub _watch {
    my ( $cqp, $seconds, @state ) = @_;
    return bless { select => $cqp->{select_any}, cqp => $cqp, deadline => _now() + $seconds, @state }, __PACKAGE__;
}

sub can_read {
    my ( $self, $timeout ) = @_;
    my @ready;
    do {
        $self->_stop if $self->{deadline} <= _now();
        my $remaining = $self->{deadline} - _now();
        @ready = $self->{select}->can_read( $timeout // ( $remaining > 1 ? 1 : $remaining > 0 ? $remaining : 0 ) );
    } while ( !@ready && !defined $timeout );
    return @ready;
}

sub _stop {
    my ($self) = @_;
    if ( $self->{has_interrupted} ) {
        $self->{has_given_up} = 1;
        local $SIG{__DIE__} = undef;
        die "CQP does not react\n";
    }
    kill INT => $self->{cqp}{pid};
    @{$self}{qw(has_interrupted deadline)} = ( 1, _now() + $GRACE );
    return;
}

sub _now { return clock_gettime(CLOCK_MONOTONIC) }

sub _has_process {
    my ($cqp) = @_;
    return exists $cqp->{select_any}
      && $cqp->{pid}
      && !$cqp->isa('CWB::Web::Cache::Interrupt::Ended');
}

1;
