#!/usr/bin/env perl

use strict;
use warnings;

use lib 't/lib';
use Backend ();
use Test::More;

plan skip_all => 'needs Test::Pod and Test::Pod::Coverage'
  if !eval { require Test::Pod; require Test::Pod::Coverage };

Test::Pod::pod_file_ok($_)               for Test::Pod::all_pod_files('perl/lib');
Test::Pod::Coverage::pod_coverage_ok($_) for qw(CWB::Web::Cache CWB::Web::FileCache CWB::Web::PageCache);

done_testing;
