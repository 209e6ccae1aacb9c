#!/usr/bin/perl

# Runs app.psgi as a plain CGI script.

use 5.014;
use warnings;

use FindBin qw($RealBin);
use Plack::Handler::CGI;
use Plack::Util;

Plack::Handler::CGI->new->run( Plack::Util::load_psgi("$RealBin/app.psgi") );
