package Model::OwnResults;

# The steps of Model that check a script's own results: after any call, they work as without the cache.

use strict;
use warnings;

use List::Util qw(uniq);

my $CATS = { -query => '"cat"', -cut => 0 };

# A result from some calls ago has the same matches, and can be joined with an id.
sub join_results {
    my ( $self, $script ) = @_;
    my $id      = $self->_query( $script, $CATS ) // return;
    my $earlier = $script->{earlier};
    if ( !$earlier || rand 10 < 1 || !$self->_is_on_same_corpus( $script, $earlier ) ) {
        $script->{earlier} =
          { %{ $self->_events($script) }, rows => $self->_ranges( $script, 'DEMO; Earlier = "owl"', 'Earlier' ) };
        return;
    }
    $self->{count}{unions}++;
    my @rows     = uniq map { split /^/ } $earlier->{rows}, $self->_ranges( $script, 'DEMO', $id );
    my $expected = join q{}, map { $_->[1] } sort { $a->[0] <=> $b->[0] } map { [ /([0-9]+)/, $_ ] } @rows;
    my $both     = $self->_ranges( $script, "Both = \"zebra\"; Both = union $id Earlier", 'Both' );
    return $both eq $expected ? () : $self->_problem( $script, "the union is [$both], not [$expected]" );
}

# A query on an id that the script has cut sees it as it is then.
sub query_on_id {
    my ( $self, $script ) = @_;
    my $id = $self->_query( $script, $CATS ) // return;
    local $script->{defined}{part} = $self->_ranges( $script, "cut $id " . ( 1 + int rand 2 ), $id );
    local $script->{part_name} = $id =~ s/\ADEMO://r;
    $self->_ask( $script, 'pause' ) if rand 2 < 1;
    $self->_query( $script, { -query => '<<Part>> []', -cut => 100 + int rand 20 } );
    delete $script->{last};
    return;
}

# The commands that make $definition of Part, and save that in the script's own data directory.
sub saving {
    my ( $self, $script, $definition ) = @_;
    return "set DataDirectory '$script->{directory}'; $definition; save Part";
}

sub _events {
    my ( $self, $script ) = @_;
    return { %{ $self->{events} }, resets => $script->{resets} // 0 };
}

# Where the corpus has changed, or the cache can't tell that it has not, CQP has to open it again.
sub _is_on_same_corpus {
    my ( $self, $script, $then ) = @_;
    my $now = $self->_events($script);
    my %has = map { $_ => $now->{$_} != $then->{$_} } keys %{$now};
    return !grep { $_ } @has{qw(DEMO resets disturbed_in_query)}, $has{OTHER} && $has{disturbed};
}

# Runs $command, and returns the start and end of each match of $result, on a line each.
sub _ranges {
    my ( $self, $script, $command, $result ) = @_;
    my @commands = ( Model::Choices::usual_switches(), $command, "dump $result", $script->{switch} || () );
    return join q{}, map { /\A([0-9]+\t[0-9]+)/ ? "$1\n" : () } @{ $self->_ask( $script, exec => @commands )->{lines} };
}

1;
