package Stress::Queries;

# The stress program's requests to the query cache.

use strict;
use warnings;

use Digest::MD5 qw(md5);
use Site        qw(rows);
use Visitor     qw(visitor);

my @WORDS    = qw(the a and of in to queen king elephant garden was had . nothing-like-it);
my @PATTERNS = ( '"%s"', '"%s" []', '@[] "%s"' );
my @SORTS    = ( q{},    'by word', 'by word desc', 'by pos on matchend[1]' );
my @REFINED =
  ( [], [ -keyword => 'nearest [pos="NN"] within right 3 words from match' ], [ -subquery => '[pos="DT|NN"]' ], );

# How many of an object's last ids stay usable.
my $KEPT = 8;

# Works out every answer without a cache.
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
    my $cqp    = $site->cqp;
    my @truths = map { md5( $site->truth( %{$_}, -cqp => $cqp ) ) } @requests;
    return bless { site => $site, option => \%option, requests => \@requests, truths => \@truths }, $class;
}

sub kilobytes {
    my ($self) = @_;
    return $self->{site}->kilobytes;
}

# What is still in work/ after a sweep.
sub leftovers {
    my ($self) = @_;
    $self->{site}->cache( %{ $self->{option} } )->sweep_cache('-force');
    return $self->{site}->files('work');
}

sub close_cache {
    my ($self) = @_;
    delete @{$self}{qw(visitor recent)};
    return;
}

# Makes one request. Returns 'hit' or 'miss', then a description of each wrong result.
sub request {
    my ($self)  = @_;
    my $cqp     = $self->{cqp}     //= $self->_new_cqp;
    my $visitor = $self->{visitor} //= visitor( $self->{site}, %{ $self->{option} }, -cqp => $cqp );

    # Some requests are much more common than others, so that processes meet on them.
    my $choice = int( @{ $self->{requests} } * rand()**3 );
    my $id     = $visitor->id( $self->{requests}[$choice] );
    my $recent = $self->{recent} //= [];
    push @{$recent}, [ $id, $choice ];
    shift @{$recent} if @{$recent} > $KEPT;

    my @wrong = map { $self->_check( @{$_} ) } @{$recent}[ -1, rand @{$recent} ];
    return ( ( grep { /\Asave / } $cqp->sent ) ? 'miss' : 'hit', @wrong );
}

sub _new_cqp {
    my ($self) = @_;
    my $cqp = $self->{site}->cqp;
    $cqp->set_error_handler( sub { warn "CQP reports: @_\n" } );
    return $cqp;
}

sub _check {
    my ( $self, $id, $choice ) = @_;
    return if md5( rows( $self->{cqp}, $id ) ) eq $self->{truths}[$choice];
    my $request = $self->{requests}[$choice];
    return "$id is not the result of " . join q{ }, map { "$_ '$request->{$_}'" } sort keys %{$request};
}

1;
