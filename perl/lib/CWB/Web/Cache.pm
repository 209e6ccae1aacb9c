package CWB::Web::Cache;

use 5.014;
use warnings;
use CWB::Web::Cache::Core;
use CWB::Web::Cache::Driver;

our $VERSION = 'v3.8.0';

# Scripts may count on this module to load CWB::CQP.
BEGIN {
    local ( $@, $SIG{__DIE__} ) = ();
    die $@ if !eval { require CWB::CQP } && $@ !~ m{\ACan't locate CWB/CQP[.]pm };
    *_run     = \&CWB::Web::Cache::Core::run;
    *_strings = \&CWB::Web::Cache::Core::strings;
    *_fail    = \&CWB::Web::Cache::Core::fail;
    CWB::Web::Cache::Driver::start_cqp_interruptible();
}

# The texts of these and of all other messages are part of the original's interface.
my $USAGE_NEW = 'Usage: $cache = new CWB::Web::Cache -cqp => $cqp, -cachedir => $dir, '
  . '[-cachesize => $cache_size,] [-cachetime => $expiration_time];';
my $USAGE_QUERY = 'Usage: $cache->query(-corpus => $corpus, -query => $query, [-subquery => $subquery,] '
  . '[-sort => $sort_clause,] [-keyword => $keyword_command,] [-cut => $max_matches]);';

# The required arguments, and all. One of the original's is missing if it is undef. Any other is then left out.
my @NEW_TAKES   = ( [qw(-cqp -cachedir)], _takes( 'Cache', qw(-cqp -cachedir -cachesize -cachetime) ) );
my @QUERY_TAKES = ( [qw(-corpus -query)], _takes( 'query', qw(-corpus -query -subquery -sort -keyword -cut) ) );

sub new {
    my ( $class, @pairs ) = @_;
    my $option = _named( @NEW_TAKES, @pairs ) or _fail($USAGE_NEW);
    my ( $cqp, $dir ) = delete @{$option}{qw(-cqp -cachedir)};
    local $@ = q{};
    _fail('Error: argument -cqp must be CWB::CQP object.') if !ref $cqp || !eval { $cqp->isa('CWB::CQP') };

    my $self = bless {
        cqp      => $cqp,
        dir      => $dir,
        index    => "$dir/index",
        data     => "$dir/data",
        size     => delete $option->{-cachesize},
        expire   => delete $option->{-cachetime},
        _options => $option,
    }, $class;
    $self->_open;
    return $self;
}

sub query {
    my ( $self, @pairs ) = @_;
    delete $self->{_last_query};
    my $argument = _named( @QUERY_TAKES, @pairs ) or _fail($USAGE_QUERY);
    if ( my $encoder = _peek( $self->{cqp}, 'encoder' ) ) { $argument->{encoding} = $encoder->name }
    my ( $id, @report ) = CWB::Web::Cache::Driver::run( $self->{cqp},
        CWB::Web::Cache::Core::query( $self->_core, [ map { "$_" } %{$argument} ] ) );
    $self->{_last_query} = \@report;
    return $id;
}

sub last_query {
    my ($self) = @_;
    my $report = $self->{_last_query} or return undef;
    my %last_query;
    @last_query{qw(outcome seconds stored reached_cut planned)} = @{$report};
    return \%last_query;
}

sub store {
    my ( $self, $name, @metadata ) = @_;
    my ($id) = $self->_with_cqp( \&CWB::Web::Cache::Core::store, @{ _strings($name) }, _strings(@metadata) );
    return $id;
}

sub retrieve {
    my ( $self, $id, @metadata ) = @_;
    my ($found) =
        @metadata
      ? $self->_match( $id, 0, @metadata )
      : $self->_with_cqp( \&CWB::Web::Cache::Core::retrieve, @{ _strings($id) } );
    return $found;
}

sub retrieve_matching {
    my ( $self, $prefix, @metadata ) = @_;
    my $partial = lc( $metadata[0] // q{} ) eq '-partial' ? 1 : 0;
    shift @metadata if $partial;
    my ( $id, $lines ) = $self->_match( $prefix, $partial, @metadata );

    # In scalar context a partial match gives the number of lines, as in the original.
    return $partial && defined $id ? ( $id, $lines ) : $id;
}

sub get_metadata {
    my ( $self, $id ) = @_;
    my @lines = _run( CWB::Web::Cache::Core::metadata( $self->_core, @{ _strings($id) } ) );
    return @lines;
}

sub index_files {
    my ( $self, $part ) = @_;
    my @names = _run( CWB::Web::Cache::Core::index_files( $self->_core, @{ _strings($part) } ) );
    return @names;
}

sub make_dirs {
    my ($self) = @_;
    _run( CWB::Web::Cache::Core::make_dirs( $self->_core ) );
    return 1;
}

sub sweep_cache {
    my ( $self, $flag ) = @_;
    _run( CWB::Web::Cache::Core::sweep_query_cache( $self->_core, ( $flag // q{} ) eq '-force' ? 1 : 0 ) );
    return;
}

sub _match {
    my ( $self, $prefix, $partial, @metadata ) = @_;
    return $self->_with_cqp(
        \&CWB::Web::Cache::Core::retrieve_matching,
        @{ _strings($prefix) },
        $partial, _strings(@metadata)
    );
}

sub _with_cqp {
    my ( $self, $function, @arguments ) = @_;
    return CWB::Web::Cache::Driver::run( $self->{cqp}, $function->( $self->_core, @arguments ) );
}

# Opens the core again in a new thread, and after the script has changed one of the hash keys.
sub _core {
    my ($self) = @_;
    $self->_open if ref $self->{_core} ne 'CWB::Web::Cache::Core::Handle' || $self->{_opened} ne $self->_signature;
    return $self->{_core};
}

sub _signature {
    my ($self) = @_;
    return join "\0", @{$self}{qw(dir size expire)}, 0 + $self->{cqp}, _peek( $self->{cqp}, 'pid' ) || 0;
}

# A test double may have no version, and inherit a method that stumbles over that.
sub _cqp_version {
    my ($self) = @_;
    local ( $@, $SIG{__DIE__}, $SIG{__WARN__} ) = ( q{}, undef, sub { return } );
    return _strings( scalar eval { $self->{cqp}->version } )->[0];
}

# No method gives CQP's process id or the encoding of commands. Each only adds a check.
sub _peek {
    my ( $cqp, $field ) = @_;
    return 0 if !UNIVERSAL::isa( $cqp, 'HASH' );    ## no critic (ProhibitUniversalIsa)
    return exists $cqp->{$field} && $cqp->{$field};
}

sub _open {
    my ($self) = @_;
    my $settings = CWB::Web::Cache::Core::settings(
        %{ $self->{_options} },
        -cachesize => _positive( $self->{size},   'maximal cache size' ),
        -cachetime => _positive( $self->{expire}, 'expiration time' ),
    );
    ( $self->{_core}, my ( $size, $expire, $memory ) ) = _run(
        CWB::Web::Cache::Core::open_query_cache(
            "$self->{dir}",   $settings,
            0 + $self->{cqp}, 0 + ( _peek( $self->{cqp}, 'pid' ) || 0 ),
            $self->_cqp_version
        )
    );

    # The next cache object for this CQP goes on from what this one has learned.
    $self->{cqp}{_cache_memory} = $memory if _peek( $self->{cqp}, 'error_message' );
    $self->{size}   //= $size;
    $self->{expire} //= $expire;
    $self->{_opened} = $self->_signature;
    return;
}

sub _positive {
    my ( $value, $what ) = @_;
    return undef if !defined $value;

    # The original takes '10 MB' as 10, without a warning.
    no warnings 'numeric';    ## no critic (ProhibitNoWarnings)
    return $value > 0 ? 0 + $value : _fail("Error: $what must be valid number > 0.");
}

sub _takes {
    my ( $taker, @originals ) = @_;
    return { ( map { $_ => 'added' } CWB::Web::Cache::Core::options_of($taker) ), map { $_ => 'original' } @originals };
}

# A hash of the named arguments, or false after a warning about them.
sub _named {
    my ( $required, $takes, @pairs ) = @_;
    my $problem;
    my %given = @pairs % 2 ? () : @pairs;
    if ( @pairs % 2 ) {
        $problem = 'Odd number of elements in named argument list (' . join( q{ }, @{ _strings(@pairs) } ) . ').';
    }
    elsif ( grep { !$takes->{$_} } keys %given ) {
        my ($name) = grep { !$takes->{$_} } @pairs[ map { 2 * $_ } 0 .. @pairs / 2 - 1 ];
        $problem = "Illegal named argument: $name => '" . ( $given{$name} // q{} ) . q{'.};
    }
    else {
        my @missing = grep { !exists $given{$_} } @{$required};
        for my $name ( grep { !defined $given{$_} } keys %given ) {
            $takes->{$name} eq 'original' ? push @missing, $name : delete $given{$name};
        }
        return \%given if !@missing;
        $problem = 'Required argument(s) [' . join( q{ }, sort @missing ) . '] not specified.';
    }
    CWB::Web::Cache::Core::complain($problem);
    return;
}

1;
