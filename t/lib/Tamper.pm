package Tamper;

# Changes what CQP is sent, below the level at which a subclass or the cache could see it.

use strict;
use warnings;

use Backend  ();
use Exporter qw(import);

our @EXPORT_OK = qw(with_commands_rewritten);

# Runs $code while each command to any CQP passes through $rewrite, which changes $_.
sub with_commands_rewritten {
    my ( $rewrite, $code ) = @_;
    my $run = \&CWB::CQP::run;
    no warnings 'redefine';    ## no critic (ProhibitNoWarnings)
    local *CWB::CQP::run = sub {
        my ( $cqp, $command ) = @_;
        $rewrite->() for $command;
        return $run->( $cqp, $command );
    };
    return $code->();
}

1;
