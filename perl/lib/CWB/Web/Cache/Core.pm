package CWB::Web::Cache::Core;

# Loads the Rust core and drives its operations. xs/src/step.rs describes the steps.
# A hit of the page cache compiles this file, and can't afford warnings.pm.
## no critic (RequireUseWarnings)

use 5.014;

our $VERSION = 'v3.8.0';

# Carp skips the frames between packages of which one trusts the other, and trust carries over.
our @CARP_NOT = (
    qw(CWB::Web::Cache CWB::Web::Cache::Driver CWB::Web::FileCache CWB::Web::PageCache),
    map { "CWB::Web::FileCache::$_" } qw(Key Value Reader)
);

# How many operations were left before their end.
our $UNFINISHED = 0;

# XSLoader does the same, but compiling it and strict.pm would add a sixth to a hit of the page cache.
sub _boot {
    my $file = __FILE__ =~ s{CWB/Web/Cache/Core[.]pm\z}{auto/CWB/Web/Cache/Core/Core.so}r;
    return 0                                  if !defined &DynaLoader::boot_DynaLoader || !-f $file;
    DynaLoader::boot_DynaLoader('DynaLoader') if !defined &DynaLoader::dl_error;
    my $library = DynaLoader::dl_load_file( $file, 0 )                                 or return 0;
    my $symbol  = DynaLoader::dl_find_symbol( $library, 'boot_CWB__Web__Cache__Core' ) or return 0;
    push @DynaLoader::dl_shared_objects, $file;
    return DynaLoader::dl_install_xsub( __PACKAGE__ . '::bootstrap', $symbol, $file )->();
}

if ( !_boot() ) {
    require XSLoader;
    XSLoader::load();
}

# A new thread gets no copy of a Rust object. The modules then open their own.
sub CWB::Web::Cache::Core::Handle::CLONE_SKIP { return 1 }

# Takes an operation from its first step to its results, with $driver running its CQP commands.
# If anything dies or exits on the way, $operation goes out of scope, and that cleans up.
sub run {
    my ( $step, $driver ) = @_;
    return splice @{$step}, 2 if $step->[0] eq 'done' && !$step->[1];
    my $operation = $step->[3];
    $UNFINISHED++;
    while (1) {
        my ( $kind, $warnings ) = splice @{$step}, 0, 2;
        if ($warnings) { complain("Warning: $_") for @{$warnings} }
        last if $kind eq 'done';

        fail("Error: $step->[0]") if $kind eq 'error';
        $step = resume( $operation, $kind eq 'wait' ? ( -1, [] ) : $driver->answer( $kind, $step->[0] ) );
    }
    $UNFINISHED--;
    return @{$step};
}

# Plain copies for the core, which must not meet ties or overloading.
sub strings {
    my @values = @_;
    return [ map { defined ? "$_" : q{} } @values ];
}

# The options of a constructor or method, from the table in src/settings.
my %OPTIONS_OF;

sub options_of {
    my ($taker) = @_;
    return @{ $OPTIONS_OF{$taker} //= [ run( option_names($taker) ) ] };
}

# The constructor's options, as CONFIG would have them.
sub settings {
    my %option = @_;
    my $mode   = $option{-mode};

    # 0700 is a number, and '700' is how CONFIG and chmod spell it.
    $option{-mode} = sprintf '%o', $mode if defined $mode && scalar_kind($mode);
    return strings( map { substr( $_, 1 ) => $option{$_} } grep { defined $option{$_} } sort keys %option );
}

# The option that says where to look for -corpus: in a registry, or wherever a CQP program would.
sub registry {
    my ($given) = @_;
    my $registry = $given // $ENV{CORPUS_REGISTRY};

    # CWB's own value is not where CQP looks, but a script may have set another.
    $registry //= $CWB::DefaultRegistry if ( $CWB::DefaultRegistry // q{} ) ne ( $CWB::Config::Registry // q{} );
    return ( -registry => $registry ) if defined $registry;
    return ( -cqp      => $CWB::CQP ) if defined $CWB::CQP;

    # The script must still be able to load another copy, from a directory that it has yet to name.
    local ( $@, $!, $INC{'CWB/Config.pm'} ) = ();
    do 'CWB/Config.pm' if !defined $CWB::Config::BinDir;
    return ( -cqp => defined $CWB::Config::BinDir ? "$CWB::Config::BinDir/cqp" : 'cqp' );
}

# A page cache's options as plain strings, with a pair for each item of a list.
sub page_options {
    my @pairs = @_;
    fail('Error: the options of the page cache must be pairs of a name and a value.') if @pairs % 2;
    my ( %named, @options ) = @pairs;
    push @pairs, registry( $named{-registry} ) if defined $named{-corpus};
    while ( my ( $name, $value ) = splice @pairs, 0, 2 ) {
        $value = settings( -mode => $value )->[1] if $name eq '-mode';
        for my $item ( ref $value eq 'ARRAY' ? @{$value} : $value // () ) {
            fail("Error: $name takes strings.") if !defined $item || ref($item) =~ /\A(?:ARRAY|HASH|CODE|SCALAR)\z/;
            push @options, "$name", "$item";
            utf8::encode( $options[-1] ) if $name eq '-tags';
        }
    }
    return \@options;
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
    reject_pages();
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
