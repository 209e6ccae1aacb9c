#!/usr/bin/env perl

# Random scripts and random visitors: see t/lib/RandomPages.pm. This is the long run.

use strict;
use warnings;
use lib 't/lib';

use RandomPages;

RandomPages::test( scripts => 20, requests => 40 );
