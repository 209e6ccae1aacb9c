#!/usr/bin/env perl

# Loading the shared object.

use strict;
use warnings;
use lib 't/lib';

use Files qw(output_of perl_command);
use Test::More;

sub run { my ($program) = @_; return output_of( perl_command(), '-we', $program ) }

is run('my @list = 1 .. 200; print join " ", @list, do { require CWB::Web::Cache::Core; () }'), "@{[ 1 .. 200 ]}",
  "leaves the values on Perl's stack alone";
is run('use CWB::Web::PageCache -cachedir => "unused"; print join " ", sort keys %INC'),
  'CWB/Web/Cache/Core.pm CWB/Web/PageCache.pm', 'takes no other module';

done_testing;
