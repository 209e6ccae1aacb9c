package StandIn::ResultFile;

# CQP's binary format for a saved result: native 32-bit integers after a header of
# magic number, registry directory and corpus name.
#
# In memory a result's rows are { match, matchend, target, keyword } in corpus order.
# {order} is its sort index, and {has}{target} and {has}{keyword} say which anchors exist.

use strict;
use warnings;

use StandIn::Error qw(fail halt);

my $MAGIC      = 0x02284689;
my $PAIRS_ONLY = 0x02284688;
my $HEADER     = 'l Z* Z* x!4';

sub write_result {
    my ( $path, $result ) = @_;
    my @rows     = @{ $result->{rows} };
    my @integers = ( scalar @rows, map { @{$_}{qw(match matchend)} } @rows );
    if (@rows) {
        push @integers, _block( @{ $result->{order} // [] } );
        for my $anchor (qw(target keyword)) {
            push @integers, _block( $result->{has}{$anchor} ? map { $_->{$anchor} } @rows : () );
        }
    }

    # CQP is another process, to which nothing is tainted.
    ($path) = $path =~ /\A(.*)\z/s;

    # Like CQP, this writes in place and does not notice a full disk.
    open my $file, '>:raw', $path or fail("cannot open output file $path");
    syswrite $file, pack "$HEADER l*", $MAGIC, @{ $result->{corpus} }{qw(registry name)}, @integers;
    close $file;
    return;
}

sub _block {
    my (@values) = @_;
    return ( scalar @values, @values );
}

# Returns the registry directory, the corpus name, and { rows, order, has }.
sub read_result {
    my ($path) = @_;
    open my $file, '<:raw', $path or fail("cannot read the saved result $path");
    my $bytes = do { local $/ = undef; <$file> }
        // q{};
    close $file;

    my $magic = unpack( 'l', $bytes ) // 0;
    fail("$path is not a saved result") if $magic != $MAGIC && $magic != $PAIRS_ONLY;
    my $whole_words = substr $bytes, 0, length($bytes) - length($bytes) % 4;
    halt("the real CQP would read past the end of $path") if $whole_words !~ /\A.{4}[^\0]*\0[^\0]*\0/s;
    my ( undef, $registry, $corpus, @integers ) = unpack "$HEADER l*", $whole_words;
    my $take = sub {
        my ($count) = @_;
        halt("the real CQP would read past the end of $path") if $count < 0 || $count > @integers;
        return splice @integers, 0, $count;
    };

    my $size   = $magic == $MAGIC ? $take->(1) : int( @integers / 2 );
    my @pairs  = $take->( 2 * $size );
    my @rows   = map { { match => $pairs[ 2 * $_ ], matchend => $pairs[ 2 * $_ + 1 ] } } 0 .. $size - 1;
    my %result = ( rows => \@rows, has => {} );
    if ( $size && $magic == $MAGIC ) {
        $result{order} = [ $take->($size) ] if $take->(1) > 0;
        for my $anchor (qw(target keyword)) {
            next if $take->(1) <= 0;
            $result{has}{$anchor} = 1;
            $_->{$anchor} = $take->(1) for @rows;
        }
    }
    return ( $registry, $corpus, \%result );
}

1;
