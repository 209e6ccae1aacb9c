package StandIn::Corpus;

# One corpus: its registry entry, and its data as it was on first use.
#
# HOME holds UTF-8 text files:
#   ATTRIBUTE.corpus   one value per token
#   STRUCTURE.rng      the first and last position of one region per line
#   STRUCTURE.avs      one value per region, if the structure has values

use strict;
use warnings;

use Exporter           qw(import);
use Unicode::Normalize qw(NFC NFD);

use StandIn::Error qw(fail);

our @EXPORT_OK = qw(fold);

# Applies the flags %c (ignore case) and %d (ignore diacritics).
sub fold {
    my ( $text, $flags ) = @_;
    $text = NFC( NFD($text) =~ s/\p{Mark}//gr ) if $flags =~ /d/;
    return $flags =~ /c/ ? lc $text : $text;
}

# Returns undef unless $registry has an entry for $name.
sub from_registry {
    my ( $class, $registry, $name ) = @_;
    my $entry  = join "\n", @{ _lines( "$registry/" . lc $name ) // [] };
    my ($home) = $entry =~ /^HOME\s+"?([^"\n]+)/m or return undef;
    return bless {
        name     => $name,
        registry => $registry,
        home     => $home,
        declared =>
            { attributes => [ $entry =~ /^ATTRIBUTE\s+(\S+)/mg ], structures => [ $entry =~ /^STRUCTURE\s+(\S+)/mg ] },
    }, $class;
}

sub load {
    my ($self) = @_;
    return if $self->{attributes};
    my %attributes = map { $_ => $self->_column("$_.corpus") } @{ $self->{declared}{attributes} };
    my %structures = map { $_ => $self->_read_structure($_) } @{ $self->{declared}{structures} };
    @{$self}{qw(attributes structures)} = ( \%attributes, \%structures );
    return;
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

sub _read_structure {
    my ( $self, $name ) = @_;
    my @values = -e "$self->{home}/$name.avs" ? @{ $self->_column("$name.avs") } : ();
    my @region_at;
    for my $line ( @{ $self->_column("$name.rng") } ) {
        my ( $start, $end ) = $line =~ /([0-9]+)/g;
        my $region = { start => $start, end => $end, value => shift @values };
        $region_at[$_] = $region for $start .. $end;
    }
    return \@region_at;
}

sub _column {
    my ( $self, $file ) = @_;
    my $lines = _lines("$self->{home}/$file") // fail("cannot read $self->{home}/$file: $!");
    utf8::decode($_) for @{$lines};
    return $lines;
}

sub _lines {
    my ($path) = @_;
    open my $file, '<:raw', $path or return undef;
    my $content = do { local $/ = undef; <$file> };
    close $file;
    return [ split /\n/, $content // q{} ];
}

1;
