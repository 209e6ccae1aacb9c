package Backend;

# Chooses between the real CWB and the stand-in, and builds corpora for either.
# CWB_CACHE_BACKEND=real or =standin forces the choice.

use strict;
use warnings;

use Carp           qw(croak);
use Cwd            qw(abs_path);
use Encode         qw(encode);
use Exporter       qw(import);
use File::Basename qw(dirname);
use File::Path     qw(make_path);
use File::Spec;

our @EXPORT_OK = qw(backend perl_includes encode_corpus new_cqp slurp spew);

my @ATTRIBUTES = qw(word pos lemma);
my @STRUCTURES = qw(s story story_title);

my $TESTS   = dirname( dirname( _untaint( abs_path(__FILE__) ) ) );
my $STANDIN = "$TESTS/standin";
our $STORIES = dirname($TESTS) . '/examples/corpus/stories.txt';

my %PROGRAM = map { $_ => scalar _find_program($_) } qw(cqp cwb-encode cwb-makeall cwb-huffcode cwb-compress-rdx);
my $BACKEND = _choose_backend();

unshift @INC, $STANDIN if $BACKEND eq 'standin';
require CWB;
require CWB::CQP;

sub backend { return $BACKEND }

sub perl_includes { return $BACKEND eq 'standin' ? ("-I$STANDIN") : () }

# Without a registry, CQP looks at CORPUS_REGISTRY and then at its built-in one.
sub new_cqp {
    my ( $registry, @options ) = @_;
    local %ENV = _child_environment();
    return CWB::CQP->new( map { _untaint($_) } defined $registry ? "-r $registry" : (), @options );
}

# Needs registry and home. May have name, text, charset ('latin1'), compressed, and
# aligned, which is { NAME => that corpus's text } and pairs the sentences in order.
sub encode_corpus {
    my (%arg) = @_;
    defined $arg{$_} or croak "encode_corpus needs '$_'" for qw(registry home);
    my %corpus = ( charset => 'utf8', aligned => {}, %arg, id => _untaint( lc( $arg{name} // 'DEMO' ) ) );
    my ( $registry, $home ) = @corpus{qw(registry home)} =
      map { _untaint( File::Spec->rel2abs($_) ) } @arg{qw(registry home)};
    my @stories = _parse_stories( _bytes( $arg{text} // slurp($STORIES), $corpus{charset} ) );

    make_path( $registry, $home );
    _remove_corpus_files( $home, map { lc } keys %{ $corpus{aligned} } );
    spew( "$registry/$corpus{id}", _registry_entry( \%corpus ) );
    ( $BACKEND eq 'real' ? \&_encode_for_cwb : \&_encode_for_standin )->( \%corpus, @stories );
    for my $name ( keys %{ $corpus{aligned} } ) {
        my @ours   = _sentence_ranges(@stories);
        my @theirs = _sentence_ranges( _parse_stories( $corpus{aligned}{$name} ) );
        spew( "$home/\L$name.alx", map { pack 'N4', @{$_}, @{ shift @theirs } } splice @ours, 0, @theirs );
    }
    return;
}

sub _choose_backend {
    my $wanted = $ENV{CWB_CACHE_BACKEND} // q{};
    die "CWB_CACHE_BACKEND must be 'real' or 'standin', not '$wanted'\n" if $wanted !~ /\A(?:real|standin|)\z/;
    return 'standin'                                                     if $wanted eq 'standin';

    my @missing = grep { !$PROGRAM{$_} } sort keys %PROGRAM;

    # A child process may already have the stand-in on its path; the first copy is the one that loads.
    my ($library) = grep { !ref && -f "$_/CWB/CQP.pm" } @INC;
    push @missing, 'CWB::CQP' if !defined $library || -d "$library/StandIn";
    return 'real'                                                           if !@missing;
    die "CWB_CACHE_BACKEND is 'real', but these were not found: @missing\n" if $wanted eq 'real';
    return 'standin';
}

sub _find_program {
    my ($name) = @_;
    my ($path) = grep { -f && -x } map { "$_/$name" } grep { m{\A/} } File::Spec->path;
    return _untaint($path);
}

# Paths come from the test that calls us, or from the person who runs it.
sub _untaint {
    my ($value) = @_;
    return defined $value && $value =~ /\A(.*)\z/s ? $1 : undef;
}

# Taint mode refuses to start a program under the inherited PATH.
sub _child_environment {
    my %environment = %ENV;
    return %environment if !${^TAINT};
    delete @environment{qw(IFS CDPATH ENV BASH_ENV TERM)};
    return ( %environment, PATH => '/usr/bin:/bin' );
}

# Accepts characters as well as bytes that are UTF-8 already.
sub _bytes {
    my ( $text, $charset ) = @_;
    utf8::decode($text) if !utf8::is_utf8($text);
    return encode( $charset, $text );
}

sub _sentence_ranges {
    my (@stories) = @_;
    my $next = 0;
    return map { [ 0 + $next, ( $next += @{$_} ) - 1 ] } map { @{ $_->{sentences} } } @stories;
}

# Returns stories as { title, sentences }. A sentence is a list of [word, pos, lemma].
sub _parse_stories {
    my ($text) = @_;
    my @stories;
    for my $line ( grep { /\S/a } split /\r?\n/, $text ) {
        if ( $line =~ /\A= +(.*)/ ) {
            push @stories, { title => $1, sentences => [] };
            next;
        }
        push @stories, { title => 'Untitled', sentences => [] } if !@stories;
        push @{ $stories[-1]{sentences} }, [ map { _parse_token($_) } $line =~ /(\S+)/ag ];
    }
    @stories = grep { @{ $_->{sentences} } } @stories;
    croak 'the corpus text has no sentence' if !@stories;
    return @stories;
}

sub _parse_token {
    my ($token) = @_;
    my ( $word, $pos, $lemma ) = $token =~ m{\A([^/]+)/([^/]+)(?:/([^/]+))?\z}
      or croak "corpus token '$token' is neither word/POS nor word/POS/lemma";
    return [ $word, $pos, $lemma // $word ];
}

# Unlinking, unlike overwriting, leaves a running CQP its mapped copy of the old data.
sub _remove_corpus_files {
    my ( $home, @aligned ) = @_;
    my $attribute = join q{|}, @ATTRIBUTES, @STRUCTURES, @aligned;
    opendir my $directory, $home or croak "cannot list $home: $!";
    for my $name ( grep { /\A(?:$attribute)[.]/ } readdir $directory ) {
        unlink _untaint("$home/$name") or croak "cannot remove $home/$name: $!";
    }
    closedir $directory;
    return;
}

sub _registry_entry {
    my ($corpus) = @_;
    my ( $id, $home ) = @{$corpus}{qw(id home)};
    my $path = $home =~ m{\A[\w/.-]+\z}a ? $home : q{"} . $home =~ s/(["\\])/\\$1/gr . q{"};
    return map { "$_\n" } qq{NAME "\U$id\E"}, "ID   $id", "HOME $path", qq{##:: charset = "$corpus->{charset}"},
      ( map { "ATTRIBUTE $_" } @ATTRIBUTES ), ( map { "STRUCTURE $_" } @STRUCTURES ),
      map { "ALIGNED \L$_" } sort keys %{ $corpus->{aligned} };
}

sub _encode_for_cwb {
    my ( $corpus, @stories ) = @_;
    my ( $registry, $home, $id ) = @{$corpus}{qw(registry home id)};
    my @lines;
    for my $story (@stories) {
        push @lines, '<story title="' . _escape_xml( $story->{title} ) . '">';
        for my $sentence ( @{ $story->{sentences} } ) {
            push @lines, '<s>', ( map { _escape_xml( join "\t", @{$_} ) } @{$sentence} ), '</s>';
        }
        push @lines, '</story>';
    }
    my $input = "$home/input.vrt";
    spew( $input, map { "$_\n" } @lines );
    _run( 'cwb-encode', '-d', $home, '-f', $input, '-c', $corpus->{charset},
        qw(-x -P pos -P lemma -S s -S story:0+title) );
    unlink $input or croak "cannot remove $input: $!";
    _run( 'cwb-makeall', '-r', $registry, uc $id );
    return if !$corpus->{compressed};
    _run( $_, '-r', $registry, '-A', uc $id ) for qw(cwb-huffcode cwb-compress-rdx);
    unlink map { ( "$home/$_.corpus", "$home/$_.corpus.rev", "$home/$_.corpus.rdx" ) } @ATTRIBUTES;
    return;
}

sub _escape_xml {
    my ($text) = @_;
    my %entity = ( q{&} => '&amp;', q{<} => '&lt;', q{>} => '&gt;', q{"} => '&quot;' );
    return $text =~ s/([&<>"])/$entity{$1}/gr;
}

# Writes the files that StandIn::Corpus describes and reads.
sub _encode_for_standin {
    my ( $corpus, @stories ) = @_;
    my $suffix = $corpus->{compressed} ? 'huf' : 'corpus';
    my ( @tokens, %file );
    for my $story (@stories) {
        my $start = @tokens;
        for my $sentence ( @{ $story->{sentences} } ) {
            $file{'s.rng'} .= @tokens . "\t" . ( $#tokens + @{$sentence} ) . "\n";
            push @tokens, @{$sentence};
        }
        $file{$_} .= "$start\t$#tokens\n" for qw(story.rng story_title.rng);
        $file{'story_title.avs'} .= "$story->{title}\n";
    }
    for my $column ( 0 .. $#ATTRIBUTES ) {
        $file{"$ATTRIBUTES[$column].$suffix"} = join q{}, map { "$_->[$column]\n" } @tokens;
    }
    spew( "$corpus->{home}/$_", $file{$_} ) for keys %file;
    return;
}

sub _run {
    my ( $program, @arguments ) = @_;

    # CWB::CQP's SIGCHLD handler calls waitpid, which would overwrite our exit status.
    local $SIG{CHLD} = 'DEFAULT';
    local %ENV = _child_environment();
    local ( $?, $/ ) = ( 0, undef );
    open my $output, q{-|}, $PROGRAM{$program}, @arguments or croak "cannot start $program: $!";
    my $progress = <$output> // q{};
    close $output or croak "$program failed with status $?: $progress";
    return;
}

sub slurp {
    my ($path) = @_;
    open my $file, '<:raw', $path or croak "cannot read $path: $!";
    my $content = do { local $/ = undef; <$file> };
    close $file;
    return $content;
}

sub spew {
    my ( $path, @content ) = @_;
    local $\ = undef;
    open my $file, '>:raw', $path or croak "cannot write $path: $!";
    print {$file} join q{}, @content;
    close $file or croak "cannot write $path: $!";
    return;
}

1;
