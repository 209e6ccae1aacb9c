#!/usr/bin/env perl

# The main job on each kind of site. The built-in registry and taint mode have files of their own.

use strict;
use warnings;
use lib 't/lib';

use Test::More;

use Setup;

my $row = 0;
for my $registry ( sort keys %Setup::REGISTRIES ) {
    Setup::check( Setup::variation( $row++ ), registry => $registry ) for 1 .. 4;
}

done_testing;
