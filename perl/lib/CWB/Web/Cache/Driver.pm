package CWB::Web::Cache::Driver;

# Runs the commands of one operation on the script's CWB::CQP object.

use 5.014;
use warnings;

our @CARP_NOT = qw(CWB::Web::Cache::Core);

sub new {
    my ( $class, $cqp ) = @_;
    return bless { cqp => $cqp }, $class;
}

# Takes an operation from its first step to its results.
sub run {
    my ( $self, $step ) = @_;
    return CWB::Web::Cache::Core::run( $step, $self );
}

# Returns the reply to a step that concerns CQP, as `resume` takes it.
sub answer {
    my ( $self, $method, $command ) = @_;
    my $cqp = $self->{cqp};
    if ( $method eq 'refused' ) {
        $cqp->error( 'CQP Error:', "\t$command" ) if $cqp->can('error');
        CWB::Web::Cache::Core::fail("Error: $command");
    }

    # CWB::CQP sends commands with print. $? is restored by hand: if the error handler calls
    # exit, `local` would replace the exit status.
    local ( $_, $@, $\, $, ) = ();    ## no critic (ProhibitPunctuationVars)
    local $/ = "\n";
    my $status = $?;
    my @lines  = $cqp->$method($command);
    $? = $status;                     ## no critic (RequireLocalizedPunctuationVars)
    return $cqp->ok ? ( 1, \@lines ) : ( 0, [ $cqp->error_message ] );
}

1;
