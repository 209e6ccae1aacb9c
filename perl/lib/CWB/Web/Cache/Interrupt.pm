package CWB::Web::Cache::Interrupt;

# Stops a command in CQP, and leaves the CWB::CQP object usable.
#
# CWB::CQP has no method for that, so this uses its fields. It uses no alarm and no signal handler,
# which stay the script's own. An object without a process, such as a test double, is not stopped.

use 5.014;
use warnings;
use List::Util  qw(max min);
use Time::HiRes qw(CLOCK_MONOTONIC clock_gettime);

our @CARP_NOT = qw(CWB::CQP CWB::Web::Cache::Core);

# The statuses of a reply: see `resume` in xs/src/step.rs.
our ( $INTERRUPTED, $ENDED ) = ( 2, 3 );

# How long CQP has to react to an interrupt. It first finishes any list of positions that it is
# making, so it gets another second for each so many kilobytes that it has had in its memory.
our $GRACE = 2;
my $KILOBYTES_A_SECOND = 50_000;

# What counts for that where the system does not tell.
my $USUAL_KILOBYTES = 1_000_000;

# How long it has for a command that is no evaluation. An interrupt would not shorten that.
my $PATIENCE = 10;

# An interrupt that comes before CQP has begun to evaluate is lost, and a second one would end it.
my $HEAD_START = 0.1;

# CQP accepts another interrupt only once an ordinary query was cut short. This one is, by a type
# error. The anchor keeps CQP from listing every position of the corpus first.
my $REARM = '<match> [lbound(word)] cut 1';

# Returns 0 and the output of $cqp->$method($command), or what was done to stop it after $seconds.
sub within {
    my ( $cqp, $seconds, $method, $command ) = @_;
    my $watch = _watch( $cqp, $seconds );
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
    local @{$cqp}{qw(error_handler progress_handler)} = ( sub { return }, undef );
    my $command = delete $cqp->{command}    // q{};
    my $key     = delete $cqp->{query_lock} // ( $command =~ /\Aset QueryLock ([0-9]+)/ )[0] // $last_key;
    my $is_done = eval {
        my $was_interrupted = _has_process($cqp) && _catch_up( $cqp, $is_evaluating );
        local $cqp->{select_any} = _watch( $cqp, $PATIENCE, only_waits => 1 )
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
    my $watch =
      $is_evaluating
      ? _watch( $cqp, 0,         has_interrupted => $has_interrupted )
      : _watch( $cqp, $PATIENCE, only_waits      => 1 );
    my ( $mark, $errors ) = ( 'cwb_cache_' . _now() =~ tr/.//dr, q{} );
    $cqp->{in}->print(";\n/$mark\[];\n");
    while ( my @ready = $watch->can_read( index( $errors, $mark ) < 0 ? undef : 0 ) ) {
        for my $handle (@ready) {
            sysread( $handle, my $bytes, 65_536 ) // next or die "CQP has ended\n";
            $errors .= $bytes if $handle == $cqp->{err};
        }
    }
    return $watch->{has_interrupted};
}

sub _rearm {
    my ($cqp) = @_;
    local $cqp->{progress_handler} = undef;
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
    delete @{$cqp}{qw(command query_lock)};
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
    return $self->{select}->can_read($timeout) if defined $timeout;

    # The script may have been suspended since the last command.
    my $command = $self->{cqp}{command} // q{};
    $self->{deadline} = max( $self->{deadline}, _now() + $HEAD_START ) if $command ne ( $self->{command} // 0 );
    $self->{command}  = $command;
    my @ready;
    while ( !@ready ) {
        $self->_stop if $self->{deadline} <= _now() && !_has_answered( $self->{cqp} );
        @ready = $self->{select}->can_read( min( 1, max( $self->{deadline} - _now(), $HEAD_START / 10 ) ) );
    }
    return @ready;
}

# The pipe of a CQP that has ended is readable too, and for ever.
sub _has_answered {
    my ($cqp) = @_;
    return $cqp->{select_out}->can_read(0) && waitpid( $cqp->{pid}, POSIX::WNOHANG() ) <= 0 && kill 0, $cqp->{pid};
}

sub _stop {
    my ($self) = @_;
    my $pid = $self->{cqp}{pid};
    if ( !$self->{has_interrupted} && !$self->{only_waits} && $self->{command} !~ /\A(?:set QueryLock|unlock) / ) {
        @{$self}{qw(has_interrupted deadline)} = ( 1, _now() );
        kill INT => $pid;
    }
    return if _now() < $self->{deadline} + $GRACE + _peak_kilobytes($pid) / $KILOBYTES_A_SECOND;
    $self->{has_given_up} = 1;
    local $SIG{__DIE__} = undef;
    die "CQP does not react\n";
}

sub _peak_kilobytes {
    my ($pid) = @_;
    open my $status, '<', "/proc/$pid/status" or return $USUAL_KILOBYTES;
    sysread $status, my $text, 4096;
    close $status;
    return ( $text // q{} ) =~ /^VmPeak:\s*([0-9]+)/m ? $1 : 0;
}

sub _now { return clock_gettime(CLOCK_MONOTONIC) }

sub _has_process {
    my ($cqp) = @_;
    return
         exists $cqp->{select_any}
      && $cqp->{pid}
      && !$cqp->isa('CWB::Web::Cache::Interrupt::Ended');
}

1;
