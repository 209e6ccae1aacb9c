package StandIn::Search;

# Runs a query from StandIn::Query on the active corpus or named result.

use strict;
use warnings;

use List::Util qw(first min);

# Returns a result without a name: { corpus, rows, has }.
sub run {
    my ( $query, $active, $options ) = @_;
    my $corpus = $active->{corpus};
    my @ranges =
      $active->{owner}
      ? _without_overlaps( @{ $active->{rows} } )
      : { match => 0, matchend => $corpus->last_position };
    my %has = %{ $query->{has} };
    $options = { %{$options}, MatchingStrategy => $query->{strategy} } if $query->{strategy};
    my @rows = is_all_optional($query) ? () : _matches( $query, $options, @ranges );
    @rows = grep { $query->{aligned}->($_) } @rows if $query->{aligned};

    if ( $query->{keep} && $active->{owner} ) {
        @rows = grep { _holds_one_of( $_, \@rows ) } @ranges;
        %has  = %{ $active->{has} };
    }
    @rows = _apply_strategy( $options->{MatchingStrategy}, @rows );
    splice @rows, $query->{cut} if $query->{cut} > 0 && $query->{cut} < @rows;
    @rows = _expand( @{$query}{qw(expand only_left)}, @rows ) if $query->{expand};
    return { corpus => $corpus, rows => \@rows, has => \%has };
}

# Such a query matches the empty token sequence, which CQP refuses.
sub is_all_optional {
    my ($query) = @_;
    return _is_optional( $query->{pattern} );
}

sub _is_optional {
    my ($pattern) = @_;
    return !!first { _is_optional($_) } @{ $pattern->{choices} } if $pattern->{choices};
    return !first  { !_is_optional($_) } @{ $pattern->{items} }  if $pattern->{items};
    return $pattern->{item} && ( !$pattern->{min} || _is_optional( $pattern->{item} ) );
}

# The elements that a match can begin with.
sub _openings {
    my ($pattern) = @_;
    return map { _openings($_) } @{ $pattern->{choices} } if $pattern->{choices};
    return _openings( $pattern->{item} )                  if $pattern->{item};
    my @openings;
    for my $item ( @{ $pattern->{items} // return $pattern } ) {
        push @openings, _openings($item);
        last if !_is_optional($item);
    }
    return @openings;
}

# CQP makes one pass for each element that a match can begin with. It cuts each pass before
# it applies the matching strategy, and HardCut only lowers a cut that the query has.
sub _matches {
    my ( $query, $options, @ranges ) = @_;
    my $cut = $query->{aligned} ? 0 : min( $query->{cut}, $options->{HardCut} || $query->{cut} );
    my @rows;
    for my $opening ( _openings( $query->{pattern} ) ) {
        my @pass = map { _matches_in( $_, $opening, $query, $options ) } @ranges;
        splice @pass, $cut if $cut > 0 && $cut < @pass;
        push @rows, @pass;
    }
    return _distinct( sort { $a->{match} <=> $b->{match} || $a->{matchend} <=> $b->{matchend} } @rows );
}

sub _matches_in {
    my ( $range, $opening, $query, $options ) = @_;
    my @rows;
    for my $start ( grep { $opening->{test}->($_) } $range->{match} .. $range->{matchend} ) {
        my $limit = $query->{within} ? $query->{within}[$start]{end} : $start + $options->{HardBoundary};
        my $path  = { next => $start, limit => min( $limit, $range->{matchend} ), target => -1, keyword => -1 };
        my @paths = _follow( $query->{pattern}, { %{$path}, opening => $opening } );
        @paths = sort { $a->{next} <=> $b->{next} } grep { $_->{next} > $start } @paths;
        my $best = $paths[ $options->{MatchingStrategy} eq 'longest' ? -1 : 0 ] // next;
        push @rows, { match => $start, matchend => $best->{next} - 1, map { $_ => $best->{$_} } qw(target keyword) };
    }
    return @rows;
}

# Returns the paths after $pattern: of those that reach one position, only the first.
sub _follow {
    my ( $pattern, @paths ) = @_;
    if ( $pattern->{items} ) {
        @paths = _follow( $_, @paths ) for @{ $pattern->{items} };
        return @paths;
    }
    my %seen;
    return
      grep { !$seen{ _state($_) }++ }
      $pattern->{choices} ? map { _follow( $_, @paths ) } @{ $pattern->{choices} }
      : $pattern->{item}  ? _repeat( $pattern, @paths )
      :                     map { _advance( $_, $pattern ) } @paths;
}

sub _state {
    my ($path) = @_;
    return $path->{opening} ? 'start' : $path->{next};
}

sub _repeat {
    my ( $pattern, @paths ) = @_;
    my ( $times,   @after ) = ( 0, $pattern->{min} ? () : @paths );
    my %seen;
    while ( @paths && ++$times <= $pattern->{max} ) {
        @paths = grep { $times < $pattern->{min} || !$seen{ _state($_) }++ } _follow( $pattern->{item}, @paths );
        unshift @after, @paths if $times >= $pattern->{min};
    }
    return @after;
}

# Returns the paths after $element, or nothing if the element does not match there.
sub _advance {
    my ( $path, $element ) = @_;
    my $position = $path->{next};
    return if ( $path->{opening} // $element ) != $element;
    return if $position > $path->{limit} || !$element->{test}->($position);
    $path = { %{$path}, opening => undef };
    return $path if $element->{tag};
    return map { +{ %{$path}, next => $_ + 1 } } grep { $_ <= $path->{limit} } @{ $element->{ends}{$position} }
      if $element->{ends};
    return { %{$path}, next => $position + 1, $element->{anchor} ? ( $element->{anchor} => $position ) : () };
}

sub _apply_strategy {
    my ( $strategy, @rows ) = @_;
    return @rows if $strategy eq 'traditional';
    if ( $strategy eq 'standard' ) {
        my ( %start_seen, %end_seen );
        return grep { !$start_seen{ $_->{match} }++ && !$end_seen{ $_->{matchend} }++ } @rows;
    }
    my %dropped;
    for my $outer (@rows) {
        for my $inner ( grep { $_ != $outer && _holds( $outer, $_ ) } @rows ) {
            $dropped{ $strategy eq 'longest' ? $inner : $outer } = 1;
        }
    }
    return grep { !$dropped{$_} } @rows;
}

sub _holds {
    my ( $outer, $inner ) = @_;
    return $outer->{match} <= $inner->{match} && $inner->{matchend} <= $outer->{matchend};
}

sub _holds_one_of {
    my ( $range, $rows ) = @_;
    return first { _holds( $range, $_ ) } @{$rows};
}

sub _without_overlaps {
    my (@rows) = @_;
    my @kept;
    for my $row (@rows) {
        push @kept, $row if !@kept || $row->{match} > $kept[-1]{matchend};
    }
    return @kept;
}

sub _expand {
    my ( $regions, $only_left, @rows ) = @_;
    @rows = map { +{ %{$_}, match    => $regions->[ $_->{match} ]{start} } } @rows;
    @rows = map { +{ %{$_}, matchend => $regions->[ $_->{matchend} ]{end} } } @rows if !$only_left;
    return _distinct(@rows);
}

sub _distinct {
    my (@rows) = @_;
    my %seen;
    return grep { !$seen{"$_->{match} $_->{matchend}"}++ } @rows;
}

1;
