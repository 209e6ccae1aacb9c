package StandIn::Workspace;

# The corpora and named results that one CQP process knows, and which of them is active.
#
# They share one list, newest first, and a name means its first entry. That is how a newly
# listed file shadows an unsaved result. An entry has {name} and, once loaded, {corpus}.
# A result also has {owner}, its corpus's name, {saved}, and what StandIn::ResultFile describes.

use strict;
use warnings;

use List::Util qw(first);

use StandIn::Corpus;
use StandIn::Error qw(caution fail);
use StandIn::ResultFile;

sub new {
    my ($class)    = @_;
    my ($built_in) = ( $ENV{CWB_CACHE_STANDIN_REGISTRY} // q{} ) =~ /\A(.*)\z/s;
    return bless { entries => [], opened => {}, active => undef, built_in => $built_in }, $class;
}

sub active {
    my ($self) = @_;
    return $self->{active};
}

sub activate {
    my ( $self, $entry ) = @_;
    $self->{active} = $entry;
    return;
}

sub results {
    my ($self) = @_;
    return grep { $_->{owner} } @{ $self->{entries} };
}

sub corpus_names {
    my ($self) = @_;
    my @names = sort map { $_->{name} } grep { !$_->{owner} } @{ $self->{entries} };
    return @names;
}

# The corpus of that name, loaded, or undef.
sub corpus {
    my ( $self, $name ) = @_;
    my $entry = first { !$_->{owner} && $_->{name} eq $name } @{ $self->{entries} } or return undef;
    $entry->{corpus}->load;
    return $entry->{corpus};
}

# Without a setting, CQP uses the registry that was built into it. Here a test names that one.
sub list_corpora {
    my ( $self, $setting ) = @_;
    $setting //= $self->{built_in};
    $self->{entries} = [ $self->results ];
    my %seen;
    for my $file ( _files_in($setting) ) {
        my $name = uc $file->{name};
        $seen{$name} ||= $self->_add_corpus( $file->{directory}, $name );
    }
    return $self->activate(undef);
}

sub list_saved_results {
    my ( $self, $setting ) = @_;
    $self->{entries} = [ grep { !$_->{saved} } @{ $self->{entries} } ];
    for my $file ( _files_in($setting) ) {
        my ( $owner, $name ) = $file->{name} =~ /\A([^:]+):(.*)\z/s or next;
        unshift @{ $self->{entries} },
          { owner => $owner, name => $name, saved => 1, path => "$file->{directory}/$owner:$name" };
    }
    return $self->activate(undef);
}

# Returns the entry, loaded.
sub find {
    my ( $self, $name ) = @_;
    my $entry = $self->_entry($name) // fail("Corpus ``$name'' is undefined");
    if    ( !$entry->{owner} ) { $entry->{corpus}->load }
    elsif ( !$entry->{rows} )  { $self->_load_result($entry) }
    return $entry;
}

sub find_result {
    my ( $self, $name ) = @_;
    my $entry = $self->find($name);
    return $entry->{owner} ? $entry : fail("$name is a corpus, not a named result");
}

# Stores an unsaved copy of $source under $name, and returns its entry.
sub assign {
    my ( $self, $name, $source ) = @_;
    my $owner = $source->{corpus}{name};
    my $entry = $self->_entry("$owner:$name");
    return $entry if $entry && $entry == $source;
    unshift @{ $self->{entries} }, $entry = {} if !$entry;
    %{$entry} = (
        owner  => $owner,
        name   => $name,
        corpus => $source->{corpus},
        rows   => [ map { +{ %{$_} } } @{ $source->{rows} } ],
        order  => $source->{order},
        has    => { %{ $source->{has} } },
    );
    return $entry;
}

sub discard {
    my ( $self, $entry ) = @_;
    $self->{entries} = [ grep { $_ != $entry } @{ $self->{entries} } ];
    $self->activate( $self->{entries}[0] ) if $self->{active} && $self->{active} == $entry;
    return;
}

# A result that came from a file goes back to that file, wherever $directory now points.
sub save {
    my ( $self, $result, $directory ) = @_;
    return if $result->{saved} || !defined $directory;
    StandIn::ResultFile::write_result( $result->{path} // "$directory/$result->{owner}:$result->{name}", $result );
    $result->{saved} = 1;
    return;
}

sub _entry {
    my ( $self, $wanted ) = @_;
    if ( my ( $owner, $name ) = $wanted =~ /\A(.+):(.+)\z/ ) {
        return first { $_->{name} eq $name && $_->{owner} eq $owner } $self->results;
    }
    my $active = $self->{active} && ( $self->{active}{owner} // $self->{active}{name} );
    return
      first { $_->{name} eq $wanted && ( !$_->{owner} || !$active || $_->{owner} eq $active ) } @{ $self->{entries} };
}

# The corpus comes from the registry in the file's header. If that is not a listed one,
# it joins the list, where it hides any other corpus of the same name.
sub _load_result {
    my ( $self, $entry ) = @_;
    my $loaded = eval {
        my ( $registry, $name, $content ) = StandIn::ResultFile::read_result( $entry->{path} );
        my $listed =
          first { !$_->{owner} && $_->{name} eq $name && $_->{corpus}{registry} eq $registry } @{ $self->{entries} };
        $listed //= $self->_add_corpus( $registry, $name ) // fail("$registry has no corpus $name");
        $listed->{corpus}->load;
        %{$entry} = ( %{$entry}, %{$content}, owner => $name, corpus => $listed->{corpus} );
        1;
    };
    return if $loaded;
    my $error = $@;
    $self->discard($entry);
    die $error;
}

# A corpus is opened once per spelling of its registry directory, and never read again.
sub _add_corpus {
    my ( $self, $registry, $name ) = @_;
    my $corpus = $self->{opened}{$registry}{$name} //= StandIn::Corpus->from_registry( $registry, $name );
    return undef if !$corpus;
    unshift @{ $self->{entries} }, { name => $name, corpus => $corpus };
    return $self->{entries}[0];
}

# A setting is a :-separated list of directories, where a leading ? marks an optional one.
sub _files_in {
    my ($setting) = @_;
    my @files;
    for my $part ( $setting =~ /([^:]+)/g ) {
        my $directory = $part =~ s/\A[?]//r;
        my $listing;
        if ( !opendir $listing, $directory ) {
            caution("Couldn't open directory $directory") if $directory eq $part;
            next;
        }

        # Capturing also untaints the names, which end up in the path that save opens.
        my @names = map { /\A([^.~]+)\z/ } readdir $listing;
        push @files, map { { directory => $directory, name => $_ } } grep { !-d "$directory/$_" && -r _ } @names;
        closedir $listing;
    }
    return @files;
}

1;
