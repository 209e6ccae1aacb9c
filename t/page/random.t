#!/usr/bin/env perl

# Random scripts and random visitors: see t/lib/RandomPages.pm.

use strict;
use warnings;
use lib 't/lib';

use RandomPages;

RandomPages::test( scripts => 6, requests => 25 );
