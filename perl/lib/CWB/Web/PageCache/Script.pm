package CWB::Web::PageCache::Script;

# Watches the process that goes on as the script.

use 5.014;
use warnings;
use CWB::Web::Cache::Core;
use CWB::Web::PageCache::Failures;
use CWB::Web::PageCache::Reads;

our @CARP_NOT = qw(CWB::Web::Cache::Core);

my %is_known;

# Takes the files that were loaded before the use line.
sub watch {
    my @loaded = @_;
    %is_known = map { $_ => 1 } @loaded;
    CWB::Web::PageCache::Failures::watch_cqp_once_loaded();
    CWB::Web::PageCache::Reads::watch( \%ENV, \&CWB::Web::Cache::Core::cgi_reads );
    my %reached = _lines_reached();
    CWB::Web::Cache::Core::cgi_reads(q{}) if grep { _may_have_read( $_, $reached{$_} ) } @loaded;
    return;
}

# How far Perl has got in each file that it is still compiling.
sub _lines_reached {
    my ( $depth, %line );
    while ( my ( undef, $file, $line, $function ) = caller ++$depth ) {
        $line{$file} = $line if $function =~ /::BEGIN\z/;
    }
    return %line;
}

# Code that has run before the page cache was loaded can only be judged by its text.
sub _may_have_read {
    my ( $file, $lines ) = @_;
    return 0 if $file =~ m{/CWB/Web/(?:PageCache|Cache/Core)[.]pm\z} || defined $lines && $lines == 0;
    open my $handle, '<', $file or return 0;
    my $code = do { local ( $., $/ ) = (); <$handle> // q{} };    ## no critic (ProhibitPunctuationVars)
    close $handle;
    if ($lines) {
        my $head = join "\n", grep { defined } ( split /\n/, $code, $lines + 1 )[ 0 .. $lines - 1 ];

        # With a here-document or a line directive, Perl has read further than its line number says.
        $code = $head if $head !~ /<<.*\z/ && $code !~ /^#\s*line\s+[0-9]/m;
    }
    return ( $code =~ s/^[ \t]*#[^\n]*|^__END__\n.*//gmsr ) =~ /\b(?:HTTP_|REMOTE_|SSL_|UNIQUE_ID)|%ENV/;
}

# Perl calls this before it starts a thread, whose use of the caches would not be seen.
sub CLONE_SKIP {
    CWB::Web::Cache::Core::reject_pages();
    return 0;
}

INIT {
    if (%is_known) {
        CWB::Web::Cache::Core::cgi_is_compiled();

        # It is compiled after the script's own, and so runs before them.
        eval 'END { CWB::Web::Cache::Core::before_end_blocks() }';    ## no critic (ProhibitStringyEval)

        # For a stand-in for CWB::CQP, whose loading can't be noticed.
        CWB::Web::PageCache::Failures::watch_cqp();
    }
}

# It is compiled before the script's own, and so runs after them.
END {
    if (%is_known) {
        CWB::Web::PageCache::Failures::check();
        CWB::Web::Cache::Core::cgi_reads(q{}) if ref tied %ENV ne 'CWB::Web::PageCache::Reads';

        # A module that has failed to compile leaves no path to watch.
        CWB::Web::Cache::Core::reject_pages() if grep { !defined } values %INC;
        no warnings 'once';    ## no critic (ProhibitNoWarnings)
        my @new = grep { defined && !ref && !$is_known{$_}++ } values %INC, @DynaLoader::dl_shared_objects;
        CWB::Web::Cache::Core::run( CWB::Web::Cache::Core::after_end_blocks( CWB::Web::Cache::Core::strings(@new) ) );
    }
}

1;
