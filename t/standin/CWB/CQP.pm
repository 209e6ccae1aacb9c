package CWB::CQP;

# An in-process test double for CWB::CQP. Never installed.
#
# This file is the Perl interface; StandIn::Session plays the cqp process behind it.
# t/system/contract.t holds both to the real thing.

use strict;
use warnings;

use Carp   qw(croak);
use Encode qw(find_encoding);

use CWB;
use StandIn::Session;

# The oldest CQP that the real module accepts. Others notice by it that the module has loaded.
our $CQP_version = '3.0.0';

# Real replies come from a pipe, so under -T they are tainted.
my $TAINT = substr $^X, 0, 0;

my %NAMED_HANDLER = (
    die    => sub { croak _banner(@_) },
    warn   => undef,
    ignore => sub { return },
);

sub new {
    my ( $class, @arguments ) = @_;
    my %option = map { /\A(-\w)\s+(.+)\z/s ? ( $1, $2 ) : $_ } @arguments;
    croak "the stand-in takes only '-r DIR' and '-I FILE', not '@arguments'" if grep { !/\A-[rI]\z/ } keys %option;
    my ($registry) = map { _as_sent($_) =~ /\A(.*)\z/s } $option{-r} // $ENV{CORPUS_REGISTRY} // ();
    my $init_text  = $option{-I} ? join q{}, readline CWB::OpenFile( '<', $option{-I} ) : q{};
    my ( $session, @errors ) = StandIn::Session->start( $registry, $init_text );
    my $self = bless {
        session       => $session,
        status        => 'ok',
        error_message => [],
        lines         => [],
        major_version => 3,
        minor_version => 5,
        beta_version  => 0,
        map { $_ => undef } qw(command encoder error_handler query_lock),
    }, $class;
    $self->error(@errors) if @errors;
    return $self;
}

# The real one calls waitpid, which overwrites the status of a script that is ending.
sub DESTROY {
    $? = 0;    ## no critic (RequireLocalizedPunctuationVars)
    return;
}

sub version {
    my ($self) = @_;
    return join q{.}, @{$self}{qw(major_version minor_version)}, $self->{beta_version} || ();
}

sub check_version {
    my ( $self, $major, $minor, $beta ) = @_;
    my $order =
         $self->{major_version} <=> $major
      || $self->{minor_version} <=> ( $minor // 0 )
      || $self->{beta_version}  <=> ( $beta  // 0 );
    return $order >= 0 ? 1 : 0;
}

# A command is under way until its last line has been read. So an error handler that dies
# leaves the object refusing the next one.
sub run {
    my ( $self, $command, @extra ) = @_;
    croak 'usage: $cqp->run($command)'                                                 if !defined $command || @extra;
    croak "cannot send a new CQP command: '$self->{command}' is still being processed" if $self->{command};
    my $text = $command =~ s/\n+/ /gr =~ s/(?:;\s*)+\z//r;
    @{$self}{qw(command status error_message)} = ( "$text;", 'ok', [] );

    my $bytes = $self->{encoder} ? $self->{encoder}->encode( $text, Encode::FB_PERLQQ ) : _as_sent($text);
    my ( $output, $errors ) = $self->{session}->run($bytes);
    $self->{lines}  = [ $self->_as_received( grep { $_ ne q{} } @{$output} ) ];
    $self->{stderr} = [ $self->_as_received( @{$errors} ) ];
    return;
}

# Returns undef after the last line.
sub getline {
    my ($self) = @_;
    croak 'no CQP command is under way' if !$self->{command};
    my @errors = splice @{ $self->{stderr} };
    $self->error(@errors)    if @errors;
    $self->{command} = undef if !@{ $self->{lines} };
    return shift @{ $self->{lines} };
}

# Up to $count lines, or all if that is not positive. An undef among them marks the end.
sub getlines {
    my ( $self, $count ) = @_;
    my @lines;
    push @lines, scalar $self->getline while $self->{command} && ( $count <= 0 || @lines < $count );
    return @lines;
}

sub exec {    ## no critic (ProhibitBuiltinHomonyms)
    my ( $self, @command ) = @_;
    $self->run(@command);
    my @lines = $self->getlines(-1);
    pop @lines;
    return @lines;
}

sub exec_rows {
    my ( $self, $command ) = @_;
    return map { [ split /\t/ ] } $self->exec($command);
}

sub begin_query {
    my ($self) = @_;
    croak 'query lock mode is already active' if $self->{query_lock};
    my $key = 2 + int rand 1_000_000;
    $self->exec("set QueryLock $key");
    $self->{query_lock} = $key;
    return;
}

sub end_query {
    my ($self) = @_;
    $self->exec("unlock $self->{query_lock}") if $self->{query_lock};
    $self->{query_lock} = undef;
    return;
}

sub exec_query {
    my ( $self, $query ) = @_;
    $self->begin_query;
    my @lines  = $self->ok ? $self->exec($query) : ();
    my @errors = $self->error_message;
    $self->end_query;
    @{$self}{qw(status error_message)} = ( 'error', \@errors ) if @errors;
    return @lines;
}

sub activate {
    my ( $self, $corpus ) = @_;
    if ( !defined $corpus ) {
        $self->{encoder} = undef;
        return;
    }
    $self->exec( $corpus =~ /:/ ? $corpus : uc $corpus );
    ( $self->{encoder} ) = map { /\ACharset: (\S+)/ ? find_encoding($1) : () } $self->exec('info') if $self->ok;
    return;
}

sub status {
    my ($self) = @_;
    return $self->{status};
}

sub ok {
    my ($self) = @_;
    return $self->status eq 'ok';
}

sub error_message {
    my ($self) = @_;
    return @{ $self->{error_message} };
}

sub error {
    my ( $self, @message ) = @_;
    @{$self}{qw(status error_message)} = ( 'error', [@message] );
    return $self->{error_handler}->(@message) if $self->{error_handler};
    warn _banner(@message) . "\n";
    return;
}

sub set_error_handler {
    my ( $self, $handler ) = @_;
    if ( defined $handler && ref $handler ne 'CODE' ) {
        exists $NAMED_HANDLER{ lc $handler } or croak "an error handler is code, 'die', 'warn' or 'ignore'";
        $handler = $NAMED_HANDLER{ lc $handler };
    }
    $self->{error_handler} = $handler;
    return;
}

sub quote {
    my ( $self, @strings ) = @_;
    $self->{status} = 'ok';
    my @quoted = map { $self->_quote_one($_) } @strings;
    return wantarray ? @quoted : $quoted[0];
}

sub quotemeta {    ## no critic (ProhibitBuiltinHomonyms)
    my ( $self, @strings ) = @_;

    # CQP would read \^ as the start of a LaTeX accent.
    my @escaped = map { s/(?=[][\\|.?*+\$(){}])/\\/gr =~ s/\^/[^]/gr } @strings;
    return wantarray ? @escaped : $escaped[0];
}

sub _quote_one {
    my ( $self, $string ) = @_;
    $self->error("'$string' cannot be quoted: it ends in a lone backslash") if ( $string =~ s/\\.//gsr ) =~ /\\\z/;
    return qq{"$string"} if index( $string, q{"} ) < 0;
    return qq{'$string'} if index( $string, q{'} ) < 0;
    return q{"} . ( $string =~ s{(\\.)|"}{$1 // '""'}gser ) . q{"};
}

# The bytes that printing $text to a raw pipe would send.
sub _as_sent {
    my ($text) = @_;
    utf8::downgrade( $text, 1 ) or utf8::encode($text);
    return $text;
}

sub _as_received {
    my ( $self, @lines ) = @_;
    return map { ( $self->{encoder} ? $self->{encoder}->decode($_) : $_ ) . $TAINT } @lines;
}

sub _banner {
    my (@message) = @_;
    return join "\n | ", 'CWB::CQP ERROR', @message;
}

1;
