package CWB::Web::PageCache::Miss;

# Splits the process of a CGI script that has to build its page: see src/page_cache/cgi.
# What is compiled before the fork has to be copied page by page after it, so warnings.pm is not.
## no critic (RequireUseWarnings)

use 5.014;

our @CARP_NOT = qw(CWB::Web::Cache::Core);

my @PASSED_ON = qw(HUP INT QUIT TERM ALRM USR1 USR2);

# Returns true in the process that goes on as the script, and false if there can be no second one.
sub begin {
    my @loaded = @_;
    local ( $!, $@ ) = ();
    return 0 if !_split();
    require CWB::Web::PageCache::Script;
    CWB::Web::PageCache::Script::watch(@loaded);
    return 1;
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

1;
