package Plot;

# Draws hit time against entries, on logarithmic axes, as SVG.

use 5.014;
use warnings;

use POSIX qw(log10);

my @COLOURS = ( '#b3412f', '#1f6fb2', '#1d7a46' );

sub _x { my ($entries) = @_; return sprintf '%.1f', 80 + 110 * ( log10($entries) - 1 ) }
sub _y { my ($seconds) = @_; return sprintf '%.1f', 310 - 66 * ( log10($seconds) + 4 ) }

# Each series is [LABEL, { ENTRIES => SECONDS }].
sub svg {
    my @series = @_;
    my @parts  = (
'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 620 370" width="620" font-family="sans-serif" font-size="13">',
        '<rect width="620" height="370" fill="white"/>',
        '<text x="80" y="22" font-weight="bold">Time for one hit</text>',
        '<text x="300" y="358" text-anchor="middle">entries in the cache</text>',
    );
    for my $tick ( [ 1e-4, '0.1 ms' ], [ 1e-3, '1 ms' ], [ 0.01, '10 ms' ], [ 0.1, '100 ms' ], [ 1, '1 s' ] ) {
        my $y = _y( $tick->[0] );
        push @parts,
          qq{<path d="M80 ${y}H520" stroke="#ddd"/><text x="70" y="$y" dy="4" text-anchor="end">$tick->[1]</text>};
    }
    for my $label (qw(10 100 1000 10000 100000)) {
        push @parts, sprintf '<text x="%s" y="334" text-anchor="middle">%s</text>', _x($label),
          $label =~ s/(\d)(\d{3})\z/$1,$2/r;
    }
    for my $at ( 0 .. $#series ) {
        my ( $label, $times ) = @{ $series[$at] };
        my @points = map { [ _x($_), _y( $times->{$_} ) ] } sort { $a <=> $b } keys %{$times};
        my $path   = join q{ }, map { "$_->[0],$_->[1]" } @points;
        my $shift  = ( -4, 14, 4 )[$at];
        push @parts,
          qq{<g fill="$COLOURS[$at]"><polyline points="$path" fill="none" stroke="$COLOURS[$at]" stroke-width="2"/>},
          ( map { qq{<circle cx="$_->[0]" cy="$_->[1]" r="3.5"/>} } @points ),
          qq{<text x="$points[-1][0]" y="$points[-1][1]" dx="10" dy="$shift">$label</text></g>};
    }
    return join "\n", @parts, "</svg>\n";
}

1;
