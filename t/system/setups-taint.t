#!/usr/bin/perl -T

# The main job under perl -T, where whatever comes from CQP, the registry or the environment is tainted.

use strict;
use warnings;
use lib 't/lib';

use Test::More;

use Setup;

my $row = 0;
Setup::check( Setup::variation( $row++ ), registry => $_ ) for sort keys %Setup::REGISTRIES;

done_testing;
