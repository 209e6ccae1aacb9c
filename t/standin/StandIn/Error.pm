package StandIn::Error;

# The two ways in which a command goes wrong.

use strict;
use warnings;

use Exporter qw(import);

our @EXPORT_OK = qw(fail halt);

# CQP reports an error and carries on with the next command.
sub fail {
    my ($message) = @_;
    die bless [ 'CQP Error:', "\t$message" ], __PACKAGE__;
}

# The real CQP would hang or end here, which no error handler gets to see.
sub halt {
    my ($reason) = @_;
    die "CQP stand-in: $reason\n";
}

1;
