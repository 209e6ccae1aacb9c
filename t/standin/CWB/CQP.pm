package CWB::CQP;

# An in-process test double for CWB::CQP. Never installed.
#
# This file is the Perl interface; StandIn::Session plays the cqp process behind it.
# t/contract.t holds both to the real thing.

use strict;
use warnings;

use Carp   qw(croak);
use Encode qw(decode_utf8 encode_utf8);

use CWB;
use StandIn::Session;

# Real replies come from a pipe, so under -T they are tainted.
my $TAINT = substr $^X, 0, 0;

my %NAMED_HANDLER = (
    die    => sub { croak _banner(@_) },
    warn   => undef,
    ignore => sub { return },
);

sub new {
    my ( $class, @options ) = @_;
    my ($registry) = join( q{ }, @options ) =~ /\A-r\s+(.+)\z/s;
    croak "the stand-in takes only '-r DIR', not '@options'" if @options && !defined $registry;
    my $session = StandIn::Session->new( _as_sent( $registry // $ENV{CORPUS_REGISTRY} // q{} ) );
    return bless { session => $session, status => 'ok', error_message => [] }, $class;
}

sub version { return '3.5' }

sub exec {    ## no critic (ProhibitBuiltinHomonyms)
    my ( $self, $command, @extra ) = @_;
    croak 'usage: $cqp->exec($command)' if !defined $command || @extra;

    # As with the real module, an error handler that dies leaves the object unusable.
    croak "cannot send a command: '$self->{command}' is still being processed" if defined $self->{command};
    @{$self}{qw(command status error_message)} = ( $command, 'ok', [] );

    my $text = $command =~ s/\n+/ /gr;
    my ( $output, $errors ) = $self->{session}->run( $self->{characters} ? encode_utf8($text) : _as_sent($text) );
    $self->error( $self->_as_received( @{$errors} ) ) if @{$errors};
    $self->{command} = undef;

    my @lines = $self->_as_received( grep { $_ ne q{} } @{$output} );
    return @lines;
}

sub exec_rows {
    my ( $self, $command ) = @_;
    return map { [ split /\t/ ] } $self->exec($command);
}

sub exec_query {
    my ( $self, $query ) = @_;
    my $key = 2 + int rand 1_000_000;
    $self->exec("set QueryLock $key");
    my @errors = $self->error_message;
    my @lines  = @errors ? () : $self->exec($query);
    @errors = $self->error_message;
    $self->exec("unlock $key");
    @{$self}{qw(status error_message)} = ( 'error', \@errors ) if @errors;
    return @lines;
}

sub activate {
    my ( $self, $corpus ) = @_;
    if ( !defined $corpus ) {
        $self->{characters} = 0;
        return;
    }
    $self->exec( $corpus =~ /:/ ? $corpus : uc $corpus );
    $self->{characters} = 1 if $self->ok;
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
    return map { ( $self->{characters} ? decode_utf8($_) : $_ ) . $TAINT } @lines;
}

sub _banner {
    my (@message) = @_;
    return join "\n | ", 'CWB::CQP ERROR', @message;
}

1;
