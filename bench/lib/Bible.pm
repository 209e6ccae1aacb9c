package Bible;

# The benchmarks' corpus: the King James Bible (public domain), from Debian's bible-kjv.

use 5.014;
use warnings;

use Backend qw(encode_corpus);

# Encodes it as KJV, with a verse as a sentence, and returns its words that occur 2 to 20 times.
sub encode {
    my ( $registry, $home ) = @_;
    open my $bible, q{-|}, 'bible', '-f', 'gen1:1-rev22:21' or die "can't run bible (Debian: bible-kjv): $!\n";
    my @verses = map { [ s/\A\S+//r =~ /[[:alpha:]]+|[[:punct:]]/g ] } <$bible>;
    close $bible or die "bible failed\n";

    my $text = join q{}, map {
        join( q{ }, map { "$_/X/\L$_" } @{$_} ) . "\n"
    } @verses;
    encode_corpus( registry => $registry, home => $home, name => 'KJV', text => $text );

    my %count;
    $count{$_}++ for map { @{$_} } @verses;
    my @rare = sort grep { $count{$_} >= 2 && $count{$_} <= 20 && /\w/ } keys %count;
    return @rare;
}

1;
