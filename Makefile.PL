use 5.014;
use warnings;
use Config;
use ExtUtils::MakeMaker;
use File::Find qw(find);

my $cargo = $ENV{CARGO} || 'cargo';
if ( my @missing = missing_tools() ) {
    die join( "\n  ", 'CWB::Web::Cache cannot be built yet:', @missing ), "\n";
}

# The modules go next to the shared object, in the directory for compiled code. Perl looks there
# first, so they take precedence over CWB::Web's Cache.pm without replacing it.
my %files;
find( { no_chdir => 1, wanted => sub { $files{$_} = s{\Aperl/lib}{\$(INST_ARCHLIB)}r if /[.](?:pm|pod)\z/ } },
    'perl/lib' );
my %manuals = map { $_ => '$(INST_MAN3DIR)/' . s{\Aperl/lib/|[.]pod\z}{}gr =~ s{/}{::}gr . '.$(MAN3EXT)' }
  grep { /[.]pod\z/ } keys %files;

# An install runs the quick tests of each part, which show that it works with this Perl and this CWB.
my @install_tests = map { "t/$_.t" } qw(
  system/backend system/loading system/globals system/taint
  compatibility/vectors compatibility/messages compatibility/file-format
  query/interface query/errors query/matching query/partial-matches query/staleness query/subqueries
  file/values file/compute file/store page/cache page/cgi-output command/usage command/reports
);

WriteMakefile(
    NAME             => 'CWB::Web::Cache',
    VERSION_FROM     => 'perl/lib/CWB/Web/Cache.pm',
    ABSTRACT         => 'Shared disk caches for CQP query results, values and pages',
    LICENSE          => 'perl_5',
    MIN_PERL_VERSION => '5.014',
    PM               => \%files,
    MAN3PODS         => \%manuals,
    PL_FILES         => {},
    NORECURS         => 1,
    META_MERGE       => {
        'meta-spec' => { version   => 2 },
        no_index    => { directory => [qw(bench examples scripts t xt)] },
        prereqs     => { runtime   => { suggests => { 'CWB::CQP' => 0, 'Plack' => 0 } } },
    },
    test  => { TESTS => $ENV{EXTENDED_TESTING} ? 't/*/*.t xt/*.t' : "@install_tests" },
    clean => { FILES => 'target' },
);

# A Perl may have no place for manual pages. MakeMaker would then put ours in "/" or "none".
sub installs_manuals {
    my ( $maker, $section ) = @_;
    return $maker->{"INSTALLMAN${section}DIR"} !~ /\A(?:none|\s*)\z/;
}

sub MY::post_initialize {
    my ($self) = @_;
    $self->{MAN3PODS} = {} if !installs_manuals( $self, 3 );
    return q{};
}

sub MY::postamble {
    my ($self)  = @_;
    my $built   = $^O eq 'darwin' ? 'libcwb_cache_xs.dylib' : 'libcwb_cache_xs.so';
    my $archdir = '$(INST_ARCHLIB)/auto/CWB/Web/Cache/Core';
    my $manuals = installs_manuals( $self, 1 ) ? '$(CP) blib/generated/man/*.1 $(INST_MAN1DIR)' : '$(NOECHO) $(NOOP)';

    # Files are replaced, not overwritten, because a running process may have them mapped.
    return <<"MAKE";
CARGO = $cargo
CARGO_TARGET_DIR ?= target

pure_all :: rust

.PHONY: rust
rust :
	PERL="\$(FULLPERL)" \$(CARGO) build --release --locked --workspace --target-dir "\$(CARGO_TARGET_DIR)"
	\$(NOECHO) \$(MKPATH) $archdir \$(INST_BIN) \$(INST_MAN1DIR)
	\$(NOECHO) \$(RM_F) $archdir/Core.$Config{dlext} \$(INST_BIN)/cwb-cache
	\$(CP) "\$(CARGO_TARGET_DIR)/release/$built" $archdir/Core.$Config{dlext}
	\$(CP) "\$(CARGO_TARGET_DIR)/release/cwb-cache" \$(INST_BIN)/cwb-cache
	\$(INST_BIN)/cwb-cache generate blib/generated
	$manuals
MAKE
}

# MakeMaker would try to remove a statically linked `perl`, which here is the source directory.
sub MY::clean {
    my ( $self, @arguments ) = @_;
    return $self->MM::clean(@arguments) =~ s/(?<=\s)perl(?:\$\(EXE_EXT\))?(?=\s)//gr;
}

sub missing_tools {
    my @problems;
    open my $manifest, '<', 'Cargo.toml' or die "can't read Cargo.toml: $!\n";
    my ($needed) = map { /\Arust-version = "1[.](\d+)/ } <$manifest>;
    close $manifest;

    my ($found) = output_of( $cargo, '--version' ) =~ /\Acargo 1[.](\d+)/;
    if ( !$found || $found < $needed ) {
        push @problems,
          ( $found ? "cargo is version 1.$found" : 'cargo is missing' )
          . ": install Rust 1.$needed or later (Debian 12 and 13: apt install cargo-web; or use rustup)";
    }
    push @problems, "Perl's headers are missing: install them (Debian: apt install libperl-dev)"
      if !-f "$Config{archlibexp}/CORE/perl.h";
    push @problems, 'a C compiler is missing: install one (Debian: apt install build-essential)'
      if !output_of( split( q{ }, $ENV{CC} || 'cc' ), '--version' );
    push @problems, 'libclang is missing: install it (Debian: apt install libclang-dev), or set LIBCLANG_PATH'
      if !has_libclang();
    return @problems;
}

# Looks where bindgen does.
sub has_libclang {
    my @usual = (
        '/usr/lib*',                                           '/usr/lib*/*',
        '/usr/lib*/llvm*/lib*',                                '/usr/lib*/llvm/*/lib*',
        '/usr/local/lib*',                                     '/usr/local/llvm*/lib',
        '/opt/homebrew/opt/llvm*/lib',                         '/Library/Developer/CommandLineTools/usr/lib',
        split( /\n/, output_of( 'llvm-config', '--libdir' ) ), split( /:/, $ENV{LD_LIBRARY_PATH} // q{} ),
    );
    return 1 if $ENV{LIBCLANG_PATH} && -f $ENV{LIBCLANG_PATH};
    return scalar grep { -e && !/libclang-cpp/ } map { glob qq{"$_/libclang*.so*" "$_/libclang.dylib"} } $ENV{LIBCLANG_PATH}
      || @usual;
}

# Empty if the program is not there.
sub output_of {
    my @command = @_;
    no warnings 'exec';    ## no critic (ProhibitNoWarnings)
    open my $pipe, q{-|}, @command or return q{};
    my $output = do { local $/ = undef; <$pipe> }
      // q{};
    close $pipe;
    return $output;
}
