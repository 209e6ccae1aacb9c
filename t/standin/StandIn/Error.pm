package StandIn::Error;

# The ways in which a command goes wrong.

use strict;
use warnings;

use Exporter qw(import);

our @EXPORT_OK = qw(fail fail_quietly complain caution halt);

# What the running command has for stderr: { lines, warning }. CQP drops warnings while Silent is on.
our @MESSAGES;

# CQP reports an error and carries on with the next command.
sub fail {
    my ($message) = @_;
    complain( 'CQP Error:', "\t$message" );
    die bless {}, __PACKAGE__;
}

# The same with only a warning, which a script does not usually see.
sub fail_quietly {
    my ($message) = @_;
    caution($message);
    die bless {}, __PACKAGE__;
}

# After these two the command goes on.
sub complain {
    my (@lines) = @_;
    push @MESSAGES, { lines => \@lines };
    return;
}

sub caution {
    my ($message) = @_;
    push @MESSAGES, { lines => [ 'Warning:', "\t$message" ], warning => 1 };
    return;
}

# The real CQP would hang or end here, which no error handler gets to see.
sub halt {
    my ($reason) = @_;
    die "CQP stand-in: $reason\n";
}

1;
