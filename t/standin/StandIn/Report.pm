package StandIn::Report;

# Commands that print a named result. Each takes the result and the tokens after its name,
# and returns lines in the corpus's encoding.

use strict;
use warnings;

use List::Util qw(max min);

use StandIn::Error qw(fail);

sub dump_rows {
    my ( $result, $tokens ) = @_;
    my @lines;
    for my $row ( _selected_rows( $result, $tokens ) ) {
        push @lines, join "\t", map { _anchor( $result, $row, $_ ) } qw(match matchend target keyword);
    }
    return @lines if !$tokens->take('>');

    my ($path) = ( $tokens->take_string // $tokens->syntax_error ) =~ /\A(.*)\z/s;
    open my $file, '>:raw', $path or fail("cannot write $path: $!");
    syswrite $file, join q{}, map { "$_\n" } @lines;
    close $file;
    return;
}

sub cat {
    my ( $result, $tokens, $options ) = @_;
    my $corpus = $result->{corpus};
    my @lines;
    for my $row ( _selected_rows( $result, $tokens ) ) {
        my ( $start, $end ) = @{$row}{qw(match matchend)};
        push @lines, sprintf '%9d: %s %s%s%s%s', $start,
          $corpus->encode( _left_context( $corpus, $start, $options->{LeftContext} ) ),
          $options->{LeftKWICDelim}, $corpus->encode( _words( $corpus, $start, $end ) ), $options->{RightKWICDelim},
          $corpus->encode( _right_context( $corpus, $end, $options->{RightContext} ) );
    }
    return @lines;
}

sub tabulate {
    my ( $result, $tokens ) = @_;
    my @rows = _selected_rows( $result, $tokens );
    my @columns;
    do {
        my @ends = $tokens->anchor_range;
        push @columns, { ends => \@ends, values => $tokens->at_name && $result->{corpus}->annotation( $tokens->name ) };
        _require_anchor( $result, $_->{field} ) for @ends;
    } while ( $tokens->take(q{,}) );

    my @lines;
    for my $row (@rows) {
        push @lines, $result->{corpus}->encode( join "\t", map { _cell( $result, $row, $_ ) } @columns );
    }
    return @lines;
}

sub group {
    my ( $result, $tokens ) = @_;
    my $anchor = $tokens->anchor;
    my $column = { ends => [ $anchor, $anchor ], values => $result->{corpus}->annotation( $tokens->name ) };
    _require_anchor( $result, $anchor->{field} );
    my %count;
    $count{ $result->{corpus}->encode( _cell( $result, $_, $column ) ) }++ for @{ $result->{rows} };

    # CQP breaks ties by comparing signed bytes, which puts accented letters first.
    my %key = map { $_ => "$_\0" =~ tr/\x00-\xff/\x80-\xff\x00-\x7f/r } keys %count;
    return map { "$_\t$count{$_}" } sort { $count{$b} <=> $count{$a} || $key{$a} cmp $key{$b} } keys %count;
}

# The rows in sort order: all, or those between two optional line numbers.
sub _selected_rows {
    my ( $result, $tokens ) = @_;
    my @rows = @{ $result->{rows} };
    @rows = @rows[ @{ $result->{order} } ] if $result->{order};
    my $from = $tokens->take_integer // return @rows;
    return @rows[ max( 0, $from ) .. min( $#rows, $tokens->integer ) ];
}

sub _anchor {
    my ( $result, $row, $field ) = @_;
    return $field =~ /\Amatch/ || $result->{has}{$field} ? $row->{$field} : -1;
}

sub _require_anchor {
    my ( $result, $field ) = @_;
    return if $field =~ /\Amatch/ || $result->{has}{$field} || !@{ $result->{rows} };
    return fail("the result has no $field anchors");
}

# An unset anchor, or a position before the corpus, prints as -1. Where there is no token, a value is empty.
sub _cell {
    my ( $result, $row, $column ) = @_;
    my @ends  = @{ $column->{ends} };
    my $unset = grep { $row->{ $_->{field} } < 0 } @ends;
    my ( $from, $to ) = $unset ? ( -1, -1 ) : map { $row->{ $_->{field} } + $_->{offset} } @ends;
    my @positions = map { max( -1, $_ ) } $from .. $to;
    return join q{ }, $column->{values} ? map { $_ < 0 ? q{} : $column->{values}[$_] // q{} } @positions : @positions;
}

sub _left_context {
    my ( $corpus, $start, $setting ) = @_;
    my ( $count, $unit ) = split / /, $setting;
    my $from = $unit =~ /\A(?:words|characters)\z/ ? $start - $count : $corpus->structure($unit)->[$start]{start};
    my $text = _words( $corpus, $from, $start - 1 );
    return substr q{ } x $count . $text, length $text if $unit eq 'characters';
    return $text eq q{} ? q{} : " $text";
}

sub _right_context {
    my ( $corpus, $end, $setting ) = @_;
    my ( $count, $unit ) = split / /, $setting;
    my $to   = $unit =~ /\A(?:words|characters)\z/ ? $end + $count : $corpus->structure($unit)->[$end]{end};
    my $text = _words( $corpus, $end + 1, $to );
    $text = substr $text, 0, $count if $unit eq 'characters';
    return $text eq q{} ? q{} : " $text";
}

sub _words {
    my ( $corpus, $from, $to ) = @_;
    return join q{ }, @{ $corpus->attribute('word') }[ max( 0, $from ) .. min( $corpus->last_position, $to ) ];
}

1;
