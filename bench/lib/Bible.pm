package Bible;

# The benchmarks' corpus: the King James Bible (public domain), from Debian's bible-kjv.

use 5.014;
use warnings;

use Backend    qw(encode_corpus spew);
use File::Path qw(make_path);

# Each verse as its book, and then its tokens.
sub _verses {
    open my $bible, q{-|}, 'bible', '-f', 'gen1:1-rev22:21' or die "can't run bible (Debian: bible-kjv): $!\n";
    my @verses = map { [ /\A(\d?[[:alpha:]]+)/, s/\A\S+//r =~ /[[:alpha:]]+|[[:punct:]]/g ] } <$bible>;
    close $bible or die "bible failed\n";
    return @verses;
}

# Encodes it as KJV, with a verse as a sentence, and returns its words that occur 2 to 20 times.
sub encode {
    my ( $registry, $home ) = @_;
    my @verses = map { [ splice @{$_}, 1 ] } _verses();

    my $text = join q{}, map {
        join( q{ }, map { "$_/X/\L$_" } @{$_} ) . "\n"
    } @verses;
    encode_corpus( registry => $registry, home => $home, name => 'KJV', text => $text );

    my %count;
    $count{$_}++ for map { @{$_} } @verses;
    my @rare = sort grep { $count{$_} >= 2 && $count{$_} <= 20 && /\w/ } keys %count;
    return @rare;
}

# Encodes so many copies of it as the corpus $name, unless that is there. A book is a `text` with an `id`.
sub encode_copies {
    my ( $registry, $home, $name, $copies ) = @_;
    return if -e "$home/done";
    my ( $text, $book ) = ( q{}, q{} );
    for my $verse ( _verses() ) {
        my ( $its_book, @words ) = @{$verse};
        $text .= ( $book ? "</text>\n" : q{} ) . qq{<text id="$its_book">\n} if $its_book ne $book;
        $text .= join q{}, "<s>\n", ( map { join( "\t", $_, _pos($_), lc ) . "\n" } @words ), "</s>\n";
        $book = $its_book;
    }

    make_path( $registry, $home );
    local $SIG{CHLD} = 'DEFAULT';
    open my $encoder, q{|-}, 'cwb-encode', '-d', $home, '-R', "$registry/\L$name",
      qw(-c utf8 -x -P pos -P lemma -S s -S text:0+id)
      or die "can't run cwb-encode: $!\n";
    print {$encoder} $text, "</text>\n" for 1 .. $copies;
    close $encoder or die "cwb-encode failed\n";
    open my $indexer, q{-|}, 'cwb-makeall', '-r', $registry, $name or die "can't run cwb-makeall: $!\n";
    my @progress = <$indexer>;
    close $indexer or die "cwb-makeall failed: @progress\n";
    spew("$home/done");
    return;
}

# Made-up tags, about as frequent as real ones.
sub _pos {
    my ($word) = @_;
    return 'PUN' if $word =~ /[[:punct:]]/;
    return 'NP'  if $word =~ /\A[[:upper:]]/;
    return length $word >= 7 ? 'NN' : length $word >= 4 ? 'VB' : 'DT';
}

1;
