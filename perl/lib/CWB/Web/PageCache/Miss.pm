package CWB::Web::PageCache::Miss;

# Splits the process of a CGI script that has to build its page: see src/page_cache/cgi.

use 5.014;
use warnings;
use CWB::Web::Cache::Core;
use CWB::Web::PageCache::Failures;
use CWB::Web::PageCache::Reads;

our @CARP_NOT = qw(CWB::Web::Cache::Core);

my @PASSED_ON = qw(HUP INT QUIT TERM ALRM USR1 USR2);
my %is_known;

# Returns true in the process that goes on as the script, and false if there can be no second one.
sub begin {
    my ( $caller, $line, @loaded ) = @_;
    local ( $!, $@ ) = ();
    return 0 if !_split();
    %is_known = map { $_ => 1 } @loaded;
    CWB::Web::PageCache::Failures::watch_cqp_once_loaded();
    CWB::Web::PageCache::Reads::watch( \%ENV, \&CWB::Web::Cache::Core::cgi_reads );
    CWB::Web::Cache::Core::cgi_reads(q{}) if grep { _may_have_read( $_, $_ eq $caller ? $line : () ) } @loaded;
    return 1;
}

# Code that has run before the page cache was loaded can only be judged by its text.
sub _may_have_read {
    my ( $file, $lines ) = @_;
    return 0 if $file =~ m{/CWB/Web/(?:PageCache|Cache/Core)[.]pm\z} || defined $lines && $lines == 0;
    open my $handle, '<', $file or return 0;
    my $code = do { local ( $., $/ ) = (); <$handle> // q{} };    ## no critic (ProhibitPunctuationVars)
    close $handle;
    $code = join "\n", grep { defined } ( split /\n/, $code, $lines + 1 )[ 0 .. $lines - 1 ] if $lines;
    return ( $code =~ s/^[ \t]*#[^\n]*|^__END__\n.*//gmsr ) =~ /\b(?:HTTP_|REMOTE_|SSL_|UNIQUE_ID)|%ENV/;
}

sub _split {
    my ( $child, @early, @ending );
    {
        # If it is ignored, the script's exit status is lost.
        local $SIG{CHLD} = 'DEFAULT';

        # They are in place before the fork, because the script may be well under way when that returns.
        my $handler = sub { $child ? CWB::Web::Cache::Core::pass_on_signal( $_[0] ) : push @early, $_[0] };
        local @SIG{@PASSED_ON} = ($handler) x @PASSED_ON;
        $child  = fork;
        @ending = _relay( $child, @early ) if $child;
    }
    CWB::Web::Cache::Core::end_process( $ending[0] // 255, $ending[1] // 0 )           if $child;
    CWB::Web::Cache::Core::complain("Warning: the page is not cached: can't fork: $!") if !defined $child;
    CWB::Web::Cache::Core::run( CWB::Web::Cache::Core::after_fork( $child // -1 ) );
    kill $_, $$ for @early;
    return defined $child;
}

# Returns the script's exit status and the signal that has ended it.
sub _relay {
    my ( $child, @signals ) = @_;
    CWB::Web::Cache::Core::pass_on_signal($_) for @signals;
    local $SIG{PIPE} = 'IGNORE';
    my @ending = eval { CWB::Web::Cache::Core::run( CWB::Web::Cache::Core::after_fork($child) ) };
    print {*STDERR} $@ if !@ending;
    return @ending;
}

# Perl calls this before it starts a thread, whose use of the caches would not be seen.
sub CLONE_SKIP {
    CWB::Web::Cache::Core::spoil_page();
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
        CWB::Web::Cache::Core::spoil_page() if grep { !defined } values %INC;
        no warnings 'once';    ## no critic (ProhibitNoWarnings)
        my @new = grep { defined && !ref && !$is_known{$_}++ } values %INC, @DynaLoader::dl_shared_objects;
        CWB::Web::Cache::Core::run( CWB::Web::Cache::Core::after_end_blocks( CWB::Web::Cache::Core::strings(@new) ) );
    }
}

1;
