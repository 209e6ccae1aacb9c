package CWB::Web::PageCache::Failures;

# Keeps a page from being stored after a failure. Scripts print their error pages with status 200.

use 5.014;
use warnings;
use CWB::Web::Cache::Core;

my $wrapper;

# Every error of a CWB::CQP object goes through its `error` method, whichever handler is set.
sub watch_cqp {
    return if !_misses_errors();
    my $error = \&CWB::CQP::error;
    no warnings qw(once redefine);    ## no critic (ProhibitNoWarnings)
    *CWB::CQP::error = $wrapper = sub {

        # The query cache's own probes may fail. What the script is to see comes here afterwards.
        CWB::Web::Cache::Core::reject_pages() if !$CWB::Web::Cache::Driver::ACTIVE;
        goto &{$error};
    };

    _watch_method($_) for qw(new exec getline getlines);
    return;
}

# It dies if CQP does, or if the script's alarm goes off. And a subclass may have its own `error`.
sub _watch_method {
    my ($name) = @_;
    my $method = CWB::CQP->can($name) or return;

    # So that the messages of CWB::CQP go on naming the script's line.
    package CWB::CQP;    ## no critic (ProhibitMultiplePackages)
    my $watched = sub {
        $CWB::Web::Cache::Core::UNFINISHED++;
        my $forks = CWB::Web::Cache::Core::count_forks();
        my @lines = wantarray ? $method->(@_) : scalar $method->(@_);
        CWB::Web::Cache::Core::excuse_forks($forks) if $name eq 'new';
        $CWB::Web::Cache::Core::UNFINISHED--;
        CWB::Web::Cache::Core::reject_pages() if $name ne 'new' && !$CWB::Web::Cache::Driver::ACTIVE && !$_[0]->ok;
        return wantarray ? @lines : $lines[0];
    };
    no strict 'refs';          ## no critic (ProhibitNoStrict)
    no warnings 'redefine';    ## no critic (ProhibitNoWarnings)
    *{"CWB::CQP::$name"} = $watched;
    return;
}

# Call when the page is complete. A handler may have left a call of the cache or of CQP by die or exit.
sub check {
    CWB::Web::Cache::Core::reject_pages() if $CWB::Web::Cache::Core::UNFINISHED || _misses_errors();
    return;
}

# True if CWB::CQP has been loaded, or its method replaced, behind our back.
sub _misses_errors {
    return defined &CWB::CQP::error && ( $wrapper // 0 ) != \&CWB::CQP::error;
}

# Scripts start CQP while they are compiled, and may load CWB::CQP from a directory of their own.
# That module sets this variable as it is loaded, which destroys the object in it.
sub watch_cqp_once_loaded {
    no warnings 'once';    ## no critic (ProhibitNoWarnings)
    $CWB::CQP::CQP_version //= bless [], __PACKAGE__ if !defined &CWB::CQP::error;
    return watch_cqp();
}

sub DESTROY { return watch_cqp() }

1;
