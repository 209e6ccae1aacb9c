package CWB::Web::PageCache;

# This is all the Perl that a hit compiles, with Core.pm. It can't afford warnings.pm.
## no critic (RequireUseWarnings)

use 5.014;

our $VERSION  = 'v3.8.0';
our @CARP_NOT = qw(CWB::Web::Cache::Core);

my ( $has_decided, $is_building );

sub import {
    my ( undef, @pairs ) = @_;

    # PERL5OPT and the request's variables reach the script's children too.
    return if !@pairs || !$is_building && ( $ENV{CWB_PAGE_CACHE_SCRIPT} // $$ ) != $$;
    require CWB::Web::Cache::Core;
    my $options = CWB::Web::Cache::Core::page_options(@pairs);
    my ($cachedir) = CWB::Web::Cache::Core::run( CWB::Web::Cache::Core::check_page_options($options) );
    return CWB::Web::Cache::Core::run( CWB::Web::Cache::Core::cgi_depends_on( $options, 0 ) ) if $is_building;

    # The first line decides, so that no page is stored without the site's options.
    return if $has_decided || $^C || ( $ENV{GATEWAY_INTERFACE} // q{} ) !~ m{\ACGI/};
    $has_decided = defined $cachedir;
    my $is_script = _is_cgi_script();
    CWB::Web::Cache::Core::fail('Error: argument -cachedir is required.') if $is_script && !$has_decided;
    return                                                                if !$has_decided;
    return CWB::Web::Cache::Core::decline_cgi( $cachedir, $options )      if !$is_script;
    return _begin( $cachedir, $options );
}

sub _begin {
    my ( $cachedir, $options ) = @_;
    $ENV{CWB_PAGE_CACHE_SCRIPT} = $$;    ## no critic (RequireLocalizedPunctuationVars)
    if ( tell(STDOUT) > 0 || tell(STDIN) > 0 || %CWB::CQP::Child ) {
        CWB::Web::Cache::Core::decline_cgi( $cachedir, $options );
        return CWB::Web::Cache::Core::complain(
            'Warning: the page is not cached: CWB::Web::PageCache has to come before the code that makes it');
    }
    my @loaded = ( $0, grep { defined && !ref } values %INC );
    my ($outcome) = CWB::Web::Cache::Core::run( CWB::Web::Cache::Core::begin_cgi( $cachedir, $options, \@loaded ) );
    CWB::Web::Cache::Core::end_process( 0, 0 ) if $outcome eq 'hit';
    return                                     if $outcome ne 'miss';
    CWB::Web::Cache::Core::load('CWB/Web/PageCache/Miss.pm');
    $is_building = CWB::Web::PageCache::Miss::begin(@loaded);
    return;
}

sub depend_on {
    my ( undef, @pairs ) = @_;
    require CWB::Web::Cache::Core;
    CWB::Web::Cache::Core::run(
        CWB::Web::Cache::Core::cgi_depends_on( CWB::Web::Cache::Core::page_options(@pairs), 1 ) );
    return;
}

# A server that keeps Perl running compiles scripts after its own start, or gives them another STDOUT.
sub _is_cgi_script {
    return 0 if ${^GLOBAL_PHASE} ne 'START' || $ENV{MOD_PERL} || tied *STDOUT || fileno(STDOUT) != 1;

    # If the server has started another program, such as a shell script, this is only its child.
    my ( $own, $started ) = map { join q{ }, (stat)[ 0, 1 ] } $0, $ENV{SCRIPT_FILENAME} // $0;
    return $own ne q{} && $own eq $started;
}

1;
