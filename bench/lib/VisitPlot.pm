package VisitPlot;

# Draws the time of each page of a visit, with the original module and with this one, as SVG.

use 5.014;
use warnings;

use List::Util qw(max sum);

use Bench qw(duration);

my @SERIES = ( [ 'original module', '#b3412f' ], [ 'this module', '#1f6fb2' ] );
my ( $LEFT, $TOP, $WIDTH, $ROW ) = ( 110, 40, 440, 28 );

# Takes the pages' names, and their seconds for each series.
sub svg {
    my ( $pages, @times ) = @_;
    my $scale  = $WIDTH / max map { @{$_} } @times;
    my $height = $TOP + $ROW * @{$pages} + 4;
    my @parts  = (
        qq{<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 620 $height" width="620"},
        q{ font-family="sans-serif" font-size="13">},
        qq{<rect width="620" height="$height" fill="white"/>},
        map {
            sprintf '<text x="%d" y="%d" text-anchor="end">%s</text>', $LEFT - 8, $TOP + $ROW * $_ + 16, $pages->[$_]
        } 0 .. $#{$pages}
    );
    for my $series ( 0 .. $#SERIES ) {
        my ( $label, $colour ) = @{ $SERIES[$series] };
        push @parts, qq{<g fill="$colour">}, sprintf '<text x="%d" y="24" font-weight="bold">%s: %s in all</text>',
          $LEFT + 240 * $series, $label, duration( sum @{ $times[$series] } );
        for my $page ( 0 .. $#{$pages} ) {
            my ( $seconds, $y ) = ( $times[$series][$page], $TOP + $ROW * $page + 12 * $series );
            push @parts,
              sprintf '<rect x="%d" y="%d" width="%.1f" height="11"/><text x="%.1f" y="%d" font-size="11">%s</text>',
              $LEFT, $y, $seconds * $scale, $LEFT + $seconds * $scale + 5, $y + 10, duration($seconds);
        }
        push @parts, '</g>';
    }
    return join "\n", @parts, "</svg>\n";
}

1;
