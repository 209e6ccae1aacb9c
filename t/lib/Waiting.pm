package Waiting;

# Tests wait for an event, never for a time, so that a slow machine only makes them take longer.
#
#     wait_until( sub { -e $path } );

use strict;
use warnings;

use Carp        qw(croak);
use Exporter    qw(import);
use File::Find  qw(find);
use List::Util  qw(max);
use Time::HiRes qw(sleep time);

our @EXPORT_OK = qw($PATIENCE let_settle wait_until);

# The seconds after which a test, or a process that it has started, counts as hung.
our $PATIENCE = 900;

# File times advance in steps of up to 10 ms.
my $TWO_TICKS = 0.02;

sub wait_until {
    my ($condition) = @_;
    my $deadline = time + $PATIENCE / 2;
    until ( $condition->() ) {
        croak 'waited in vain' if time > $deadline;
        sleep 0.005;
    }
    return 1;
}

# Waits until the last change below $path is clearly in the past. The caches distrust a file that has
# changed just now, and no program can set the time that they go by.
sub let_settle {
    my ($path) = @_;
    my $changed = 0;
    find( { wanted => sub { $changed = max $changed, ( Time::HiRes::stat $_ )[10] // 0 }, no_chdir => 1 }, $path );
    return wait_until( sub { time > $changed + $TWO_TICKS } );
}

1;
