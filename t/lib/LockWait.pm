package LockWait;

# Lets a test see the moment at which the cache begins to wait for a lock.
#
#     perl -MLockWait=FILE script.cgi    # writes the process id to FILE at that moment

use strict;
use warnings;

use CWB::Web::Cache::Core;

# A replacement for Core::resume that calls $notice at the first wait.
sub noticing {
    my ($notice) = @_;
    my ( $resume, $waits ) = ( \&CWB::Web::Cache::Core::resume, 0 );
    return sub {
        my ( $operation, $status, $lines ) = @_;
        $notice->() if $status < 0 && !$waits++;
        return $resume->( $operation, $status, $lines );
    };
}

sub import {
    my ( undef, $path ) = @_;
    my $report = sub {
        open my $file, '>', $path or die "can't write $path: $!";
        print {$file} $$;
        close $file or die "can't write $path: $!";
    };
    no warnings 'redefine';    ## no critic (ProhibitNoWarnings)
    *CWB::Web::Cache::Core::resume = noticing($report);
    return;
}

1;
