package Child;

# Runs code in a forked process. Both sides can `tell` and `hear` lists of plain data.
#
#     my $child = Child->start( sub { my ($parent) = @_; $parent->tell('ready'); $parent->hear; return 42 } );
#     $child->hear;
#     $child->tell('go');
#     my ($answer) = $child->result;
#
# A child runs none of the test's END blocks, and can't use Test::More.
# It is killed when its object goes, or after $TIME_LIMIT seconds.

use strict;
use warnings;

use File::Spec;
use OpenCopy ();
use POSIX    ();
use Storable qw(freeze thaw);
use Waiting  qw($PATIENCE);

our $TIME_LIMIT = $PATIENCE;

my $HIGHEST_DESCRIPTOR = 255;

# With `share_cqp => 1` the child may talk to the parent's CQP, while the parent does not.
sub start {
    my ( $class, $code, %option ) = @_;
    pipe my $from_parent, my $to_child  or die "can't make a pipe: $!";
    pipe my $from_child,  my $to_parent or die "can't make a pipe: $!";
    my $pid = fork // die "can't fork: $!";
    return bless { in => $from_child, out => $to_child, pid => $pid, owner => $$ }, $class if $pid;

    # For code that calls `exit`: the END block that is compiled last runs first.
    eval 'END { POSIX::_exit($?) }';    ## no critic (ProhibitStringyEval)
    my $parent = bless { in => $from_parent, out => $to_parent }, $class;
    close $_ for $from_child, $to_child;
    _let_go_of_pipes( map { fileno $_ } $from_parent, $to_parent ) if !$option{share_cqp};
    local $SIG{ALRM} = 'DEFAULT';
    alarm $TIME_LIMIT;
    my @outcome = eval { ( returned => $code->($parent) ) };
    @outcome = ( died => "$@" ) if !@outcome;
    eval { $parent->_send(@outcome) };
    return POSIX::_exit( $outcome[0] eq 'returned' ? 0 : 255 );
}

# What the code returns in a child.
sub run {
    my ( $class, @arguments ) = @_;
    return $class->start(@arguments)->result;
}

# Like `run`, but as the user with this number if the test runs as root.
# That user may be unable to reach the checkout, so the child works in a copy of what tests use.
sub run_as {
    my ( $class, $user, $code ) = @_;
    return $class->run($code) if $> != 0;
    my $copy = OpenCopy::path();
    return $class->run(
        sub {
            OpenCopy::enter($copy);
            $) = "$user $user";    ## no critic (RequireLocalizedPunctuationVars)
            die "can't become user $user: $!" if !POSIX::setgid($user) || !POSIX::setuid($user);

            # `require` gives up at a directory that it may not search.
            local @INC = grep { ref || -x } @INC;
            return $code->(@_);
        }
    );
}

sub pid { my ($self) = @_; return $self->{pid} }

# For `select`: readable when `hear` would not block.
sub handle { my ($self) = @_; return $self->{in} }

sub tell {    ## no critic (ProhibitBuiltinHomonyms)
    my ( $self, @values ) = @_;
    return $self->_send( told => @values );
}

# The next thing told, or in scalar context its first value. Dies if the other side has ended.
sub hear {
    my ($self) = @_;
    return $self->_expect('told');
}

# Waits for the child's end, and returns what its code returned. Dies if it did anything else.
sub result {
    my ($self) = @_;
    my @values = $self->_expect('returned');
    $self->status;
    return wantarray ? @values : $values[0];
}

# Waits for the child's end, and returns its status as in $?.
sub status {
    my ($self) = @_;
    return $self->{status} //= do {

        # CWB::CQP's handler calls waitpid too, which would overwrite the status.
        local $SIG{CHLD} = 'DEFAULT';
        local $? = 0;
        waitpid $self->{pid}, 0;
        0 + $?;
    };
}

# Sends SIGKILL, and returns the status.
sub kill {    ## no critic (ProhibitBuiltinHomonyms)
    my ($self) = @_;
    CORE::kill KILL => $self->{pid} if !defined $self->{status};
    return $self->status;
}

sub DESTROY {
    my ($self) = @_;
    $self->kill if $$ == ( $self->{owner} // 0 );
    return;
}

# CWB::CQP's destructor waits for CQP, which ends only when no process has its input open.
sub _let_go_of_pipes {
    my @own = @_;
    open my $null, '+<', File::Spec->devnull or die "can't open the null device: $!";
    for my $descriptor ( 3 .. $HIGHEST_DESCRIPTOR ) {
        next if grep { $_ == $descriptor } @own;

        # The number stays taken, because a Perl handle still has it.
        POSIX::dup2( fileno $null, $descriptor ) if POSIX::lseek( $descriptor, 0, POSIX::SEEK_CUR ) < 0 && $!{ESPIPE};
    }
    close $null;
    return;
}

sub _send {
    my ( $self, @message ) = @_;
    my $bytes = pack 'N/a', freeze( \@message );
    while ( length $bytes ) {
        my $written = syswrite $self->{out}, $bytes;
        die "can't write to the other process: $!" if !defined $written && !$!{EINTR};
        substr $bytes, 0, $written // 0, q{};
    }
    return;
}

sub _expect {
    my ( $self, $expected ) = @_;
    my ( $kind, @values )   = @{ thaw( $self->_read( unpack 'N', $self->_read(4) ) ) };
    die "the other process $kind: @values\n" if $kind ne $expected;
    return wantarray ? @values : $values[0];
}

sub _read {
    my ( $self, $length ) = @_;
    my $bytes = q{};
    while ( length $bytes < $length ) {
        my $count = sysread $self->{in}, $bytes, $length - length $bytes, length $bytes;
        next if $count || !defined $count && $!{EINTR};
        die 'the other process has ended' . ( $self->{pid} ? ' with status ' . $self->status : q{} ) . "\n";
    }
    return $bytes;
}

1;
