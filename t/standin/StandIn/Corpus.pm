package StandIn::Corpus;

# One corpus: its registry entry, and its data as it was on first use.
#
# Its directory holds text files in the corpus's encoding:
#   ATTRIBUTE.corpus   one value per token; called ATTRIBUTE.huf if the corpus counts as compressed
#   STRUCTURE.rng      the first and last position of one region per line
#   STRUCTURE.avs      one value per region, if the structure has values
# and for each aligned corpus CORPUS.alx, as the real CWB has it.

use strict;
use warnings;

use Exporter           qw(import);
use Unicode::Normalize qw(NFC NFD);

use StandIn::Error qw(fail);
use StandIn::Registry;

our @EXPORT_OK = qw(fold);

# Applies the flags %c (ignore case) and %d (ignore diacritics).
sub fold {
    my ( $text, $flags ) = @_;
    $text = NFC( NFD($text) =~ s/\p{Mark}//gr ) if $flags =~ /d/;
    return $flags =~ /c/ ? lc $text : $text;
}

# Returns undef unless $registry has a good entry for $name.
sub from_registry {
    my ( $class, $registry, $name ) = @_;
    my $path  = "$registry/" . lc $name;
    my $text  = _content($path)                                    // return undef;
    my $entry = StandIn::Registry::parse( $text, $path, lc $name ) // return undef;
    return bless { name => $name, registry => $registry, charset => $entry->{charset}, entry => $entry }, $class;
}

sub load {
    my ($self) = @_;
    return if $self->{attributes};
    my %read = ( ATTRIBUTE => \&_read_attribute, STRUCTURE => \&_read_structure, ALIGNED => \&_read_alignment );
    my %data = map { $_ => {} } keys %read;
    for my $kind ( keys %read ) {
        my $directories = $self->{entry}{$kind} // {};
        $data{$kind}{$_} = $read{$kind}->( $self, "$directories->{$_}/$_" ) for keys %{$directories};
    }
    @{$self}{qw(attributes structures alignments)} = @data{qw(ATTRIBUTE STRUCTURE ALIGNED)};
    return;
}

# Between characters and the bytes of this corpus. Whatever is not UTF-8 is taken for Latin-1.
sub decode {
    my ( $self, $text ) = @_;
    fail('the text is not valid in the encoding of this corpus') if $self->{charset} eq 'utf8' && !utf8::decode($text);
    return $text;
}

sub encode {
    my ( $self, $text ) = @_;
    utf8::encode($text) if $self->{charset} eq 'utf8';
    return $text;
}

sub last_position {
    my ($self) = @_;
    return $#{ $self->{attributes}{word} };
}

# The attribute's value at each position, or undef if there is no such attribute.
sub attribute {
    my ( $self, $name ) = @_;
    return $self->{attributes}{$name};
}

# A hash from each value to its id. Ids count up in the order of first occurrence.
sub lexicon {
    my ( $self, $name ) = @_;
    return $self->{lexicons}{$name} //= do {
        my ( %id, $next );
        $id{$_} //= $next++ for @{ $self->attribute($name) };
        \%id;
    };
}

# A list of [start, end, start in the other corpus, end in the other corpus].
sub alignment {
    my ( $self, $other ) = @_;
    return $self->{alignments}{ lc $other } // fail("corpus $self->{name} is not aligned to corpus $other");
}

# The region { start, end, value } around each position.
sub structure {
    my ( $self, $name ) = @_;
    return $self->{structures}{$name} // fail("corpus $self->{name} has no structure ``$name''");
}

# Like attribute, but a structure's values will do too.
sub annotation {
    my ( $self, $name ) = @_;
    my $regions = $self->{structures}{$name};
    return [ map { $_ && $_->{value} } @{$regions} ] if $regions;
    return $self->attribute($name) // fail("corpus $self->{name} has no attribute ``$name''");
}

sub _read_attribute {
    my ( $self, $stem ) = @_;
    return $self->_column( -e "$stem.huf" ? "$stem.huf" : "$stem.corpus" );
}

sub _read_alignment {
    my ( $self, $stem ) = @_;
    return [ map { [ unpack 'N4', $_ ] } unpack '(a16)*', _content("$stem.alx") // q{} ];
}

sub _read_structure {
    my ( $self, $stem ) = @_;
    my @values = -e "$stem.avs" ? @{ $self->_column("$stem.avs") } : ();
    my @region_at;
    for my $line ( @{ $self->_column("$stem.rng") } ) {
        my ( $start, $end ) = $line =~ /([0-9]+)/g;
        my $region = { start => $start, end => $end, value => shift @values };
        $region_at[$_] = $region for $start .. $end;
    }
    return \@region_at;
}

sub _column {
    my ( $self, $path ) = @_;
    return [ split /\n/, $self->decode( _content($path) // fail("cannot read $path: $!") ) ];
}

sub _content {
    my ($path) = @_;
    open my $file, '<:raw', $path or return undef;
    my $content = do { local $/ = undef; <$file> };
    close $file;
    return $content // q{};
}

1;
