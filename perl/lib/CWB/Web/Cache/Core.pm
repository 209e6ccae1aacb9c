package CWB::Web::Cache::Core;

# Loads the Rust core and drives its operations. xs/src/step.rs describes the steps.

use 5.014;
use warnings;
use XSLoader;

our $VERSION = 'v3.6.0';

# Carp skips the frames between packages of which one trusts the other, and trust carries over.
our @CARP_NOT = ( 'CWB::Web::Cache', 'CWB::Web::Cache::Driver', 'CWB::Web::FileCache', map { "CWB::Web::FileCache::$_" } qw(Key Value Reader) );

XSLoader::load();

# A new thread gets no copy of a Rust object. The modules then open their own.
sub CWB::Web::Cache::Core::Handle::CLONE_SKIP { return 1 }

# Takes an operation from its first step to its results, with $driver running its CQP commands.
# If anything dies or exits on the way, $operation goes out of scope, and that cleans up.
sub run {
    my ( $step, $driver ) = @_;
    return splice @{$step}, 2 if $step->[0] eq 'done' && !$step->[1];
    my $operation = $step->[3];
    while (1) {
        my ( $kind, $warnings ) = splice @{$step}, 0, 2;
        if ($warnings) { complain("Warning: $_") for @{$warnings} }
        last if $kind eq 'done';

        fail("Error: $step->[0]") if $kind eq 'error';
        $step = resume( $operation, $kind eq 'wait' ? ( -1, [] ) : $driver->answer( $kind, $step->[0] ) );
    }
    return @{$step};
}

# Plain copies for the core, which must not meet ties or overloading.
sub strings {
    my @values = @_;
    return [ map { defined ? "$_" : q{} } @values ];
}

# The constructor's options, as CONFIG would have them.
sub settings {
    my %option = @_;
    my $mode   = $option{-mode};

    # 0700 is a number, and '700' is how CONFIG and chmod spell it.
    $option{-mode} = sprintf '%o', $mode if defined $mode && scalar_kind($mode);
    return strings( map { substr( $_, 1 ) => $option{$_} } grep { defined $option{$_} } sort keys %option );
}

# Modules are loaded when first needed: a CGI script pays for each one on each request.
sub load {
    my ($file) = @_;
    return if $INC{$file};
    local ( $@, $! ) = ();
    require $file;
    return;
}

sub fail {
    my ($message) = @_;
    load('Carp.pm');
    Carp::croak($message);
}

sub complain {
    my ($message) = @_;
    load('Carp.pm');
    Carp::carp($message);
    return;
}

1;

__END__

=head1 NAME

CWB::Web::Cache::Core - the Rust core of CWB::Web::Cache (internal)

=head1 DESCRIPTION

This module has no public interface. See L<CWB::Web::Cache> and L<CWB::Web::FileCache>.

=cut
