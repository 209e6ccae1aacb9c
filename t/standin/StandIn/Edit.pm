package StandIn::Edit;

# Commands that change a named result. Each takes the result and the tokens after its name.

use strict;
use warnings;

use List::Util qw(first max min shuffle);

use StandIn::Corpus qw(fold);
use StandIn::Error  qw(fail fail_quietly);
use StandIn::Query;

sub cut {
    my ( $result, $tokens ) = @_;
    my $count = $tokens->integer;
    my @order = @{ $result->{order} // [ 0 .. $#{ $result->{rows} } ] } or return;
    $result->{saved} = 0;
    _keep_rows( $result, @order[ 0 .. $count - 1 ] ) if $count < @order;
    return;
}

sub reduce {
    my ( $result, $tokens ) = @_;
    $tokens->expect('to');
    my $count = $tokens->integer;
    my @order = shuffle( 0 .. $#{ $result->{rows} } );
    _keep_rows( $result, @order[ 0 .. $count - 1 ] ) if $count > 0 && $count < @order;
    return;
}

sub sort_rows {
    my ( $result, $tokens ) = @_;
    my $clause = $tokens->take('by') && _sort_clause($tokens);
    fail_quietly('there is nothing to sort') if !@{ $result->{rows} };
    $result->{order} = $clause && _sort_index( $result, $clause );
    $result->{saved} = 0;
    return;
}

sub set_keyword {
    my ( $result, $tokens, $session ) = @_;
    $tokens->expect('keyword');
    if ( $tokens->take('NULL') ) {
        fail_quietly('the result is empty') if !@{ $result->{rows} };
        delete $result->{has}{keyword};
        $result->{saved} = 0;
        return;
    }
    $tokens->expect('nearest');
    my $test = StandIn::Query->new( $tokens, $result->{corpus}, $session )->token_test;
    $tokens->expect('within');
    my $side  = $tokens->take(qw(left right)) // 'both';
    my $reach = $tokens->integer;
    $tokens->expect(qw(word words));
    my $base = $tokens->take('from') ? $tokens->expect(qw(match matchend)) : 'match';
    fail('there is no match to set a keyword for')     if !@{ $result->{rows} };
    fail('the search space must be at least one word') if $reach < 1;

    my $end = $result->{corpus}->last_position;
    for my $row ( @{ $result->{rows} } ) {

        # "from match" means the whole match: the search skips it, and reaches past its end.
        my ( $origin, $edge ) = @{$row}{ $base, 'matchend' };
        my @nearest = sort { abs( $a - $origin ) <=> abs( $b - $origin ) || $a <=> $b }
          ( $side eq 'right' ? () : max( 0, $origin - $reach ) .. $origin - 1 ),
          ( $side eq 'left'  ? () : $edge + 1 .. min( $end, $edge + $reach ) );
        $row->{keyword} = ( first { $test->($_) } @nearest ) // -1;
    }
    $result->{has}{keyword} = 1;
    $result->{saved} = 0;
    return;
}

# Removing rows also undoes a sort.
sub _keep_rows {
    my ( $result, @indices ) = @_;
    $result->{rows} = [ @{ $result->{rows} }[ sort { $a <=> $b } @indices ] ];
    @{$result}{qw(order saved)} = ( undef, 0 );
    return;
}

sub _sort_clause {
    my ($tokens) = @_;
    my %clause = ( attribute => $tokens->name, flags => $tokens->take_flags // q{} );
    $clause{ends} =
      [ $tokens->take('on') ? $tokens->anchor_range : map { { field => $_, offset => 0 } } qw(match matchend) ];
    $clause{descending} = ( $tokens->take(qw(asc ascending desc descending)) // q{} ) =~ /\Adesc/;
    $clause{reverse}    = $tokens->take('reverse');
    return \%clause;
}

sub _sort_index {
    my ( $result, $clause ) = @_;
    my $values = $result->{corpus}->attribute( $clause->{attribute} )
      // fail("there is no attribute $clause->{attribute} to sort by");
    for my $field ( grep { !/\Amatch/ } map { $_->{field} } @{ $clause->{ends} } ) {
        fail("the result has no $field anchors") if !$result->{has}{$field};
    }
    my ( @folded, @exact );
    for my $row ( @{ $result->{rows} } ) {
        my ( $from, $to ) =
          map { max( 0, min( $#{$values}, $row->{ $_->{field} } + $_->{offset} ) ) } @{ $clause->{ends} };

        # NUL sorts before every character, so comparing keys compares token by token.
        my $key = join "\0", @{$values}[ $from <= $to ? $from .. $to : reverse $to .. $from ];
        $key = reverse $key if $clause->{reverse};
        push @exact,  $key;
        push @folded, fold( $key, $clause->{flags} );
    }
    my @order = sort { $folded[$a] cmp $folded[$b] || $exact[$a] cmp $exact[$b] || $a <=> $b } 0 .. $#exact;
    return [ $clause->{descending} ? reverse @order : @order ];
}

1;
