package Stress::Queries;

# The stress program's requests to the query cache.

use strict;
use warnings;

use Digest::MD5 qw(md5);
use Site        qw(rows slurp);
use Visitor     qw(visitor);

my @WORDS    = qw(the a and of in to queen king elephant garden was had . nothing-like-it);
my @PATTERNS = ( '"%s"', '"%s" []', '@[] "%s"' );
my @SORTS    = ( q{},    'by word', 'by word desc', 'by pos on matchend[1]' );
my @REFINED =
  ( [], [ -keyword => 'nearest [pos="NN"] within right 3 words from match' ], [ -subquery => '[pos="DT|NN"]' ], );

# On the corpus LONG, each takes CQP about half a second: in the query, the keyword search or the
# sort. An interrupt there leaves a result that looks whole.
my $NEVER = '[word = "king" & pos = "VB"]';
my @SLOW  = map { +{ -corpus => 'LONG', -cut => 0, %{$_} } } (
    { -query => qq{[]* $NEVER | "king" within 250} },
    {
        -query   => '"the"',
        -keyword => 'nearest [word = "king" & pos = "VB" | word = "Now" & pos = "DT"] within 1000 words'
    },
    { -query => '"the"', -sort => 'by word %cd on match .. matchend[1500]' },
);
my $COPIES = 20;

# How many of an object's last ids stay usable.
my $KEPT = 8;

# Works out every answer without a cache. With -timeout, one request in a hundred is slow.
sub new {
    my ( $class, $site, %option ) = @_;
    my @requests;
    for my $word (@WORDS) {
        for my $query ( map { sprintf $_, $word eq q{.} ? '\.' : $word } @PATTERNS ) {
            for my $refined (@REFINED) {
                push @requests, map { +{ -query => $query, -sort => $_, -cut => 0, @{$refined} } } @SORTS;
            }
        }
    }
    my $timeout = delete $option{-timeout};
    if ($timeout) {
        $site->encode( name => 'LONG', home => $site->root . '/long', text => slurp($Backend::STORIES) x $COPIES );
        push @requests, @SLOW;
    }
    my $cqp    = $site->cqp;
    my @truths = map { md5( $site->truth( %{$_}, -cqp => $cqp ) ) } @requests;
    return bless { site => $site, option => \%option, timeout => $timeout, requests => \@requests, truths => \@truths },
      $class;
}

sub kilobytes {
    my ($self) = @_;
    return $self->{site}->kilobytes;
}

# What is still in work/ after a sweep, apart from the notes on queries, which stay for a minute.
sub leftovers {
    my ($self) = @_;
    $self->{site}->cache( %{ $self->{option} } )->sweep_cache('-force');
    return $self->{site}->work_files;
}

sub close_cache {
    my ($self) = @_;
    delete @{$self}{qw(visitor recent)};
    return;
}

# Makes one request. Returns 'hit', 'miss' or 'time-out', then a description of each wrong result.
sub request {
    my ($self)  = @_;
    my $cqp     = $self->{cqp}     //= $self->_new_cqp;
    my $visitor = $self->{visitor} //= visitor( $self->{site}, %{ $self->{option} }, -cqp => $cqp );

    my ( $choice, %extra ) = $self->_choose;
    my $id = eval { $visitor->id( { %{ $self->{requests}[$choice] }, %extra } ) };
    return $self->_failed( $@, $choice, %extra ) if !defined $id;

    my $recent = $self->{recent} //= [];
    push @{$recent}, [ $id, $choice ];
    shift @{$recent} if @{$recent} > $KEPT;

    my @wrong = map { $self->_check( @{$_} ) } @{$recent}[ -1, rand @{$recent} ];
    return ( ( grep { /\Asave / } $cqp->sent ) ? 'miss' : 'hit', @wrong );
}

# The number of a request, and further arguments for it.
sub _choose {
    my ($self) = @_;
    return @{ delete $self->{again} } if $self->{again};

    # Some requests are much more common than others, so that processes meet on them.
    my $count = @{ $self->{requests} };
    return int( $count * rand()**3 ) if !$self->{timeout};
    my @limit = ( -timeout => $self->{timeout} * ( 0.1 + 0.9 * rand ) );
    return ( $count - 1 - int rand @SLOW,           -version => int rand 1000, @limit ) if rand 100 < 1;
    return ( int( ( $count - @SLOW ) * rand()**3 ), rand 3 < 1 ? @limit : () );
}

# Asking again without a limit shows whether a part of the result was stored.
sub _failed {
    my ( $self, $error, $choice, %extra ) = @_;
    die $error                              if !delete $extra{-timeout} || $error !~ /timed out after/;
    $self->{again} = [ $choice, %extra ]    if rand 2 < 1;
    delete @{$self}{qw(cqp visitor recent)} if $error =~ /was ended/;
    return 'time-out';
}

sub _new_cqp {
    my ($self) = @_;
    my $cqp = $self->{site}->cqp;
    $cqp->set_error_handler( sub { warn "CQP reports: @_\n" if "@_" !~ /timed out after/ } );
    return $cqp;
}

sub _check {
    my ( $self, $id, $choice ) = @_;
    return if md5( rows( $self->{cqp}, $id ) ) eq $self->{truths}[$choice];
    my $request = $self->{requests}[$choice];
    return "$id is not the result of " . join q{ }, map { "$_ '$request->{$_}'" } sort keys %{$request};
}

1;
