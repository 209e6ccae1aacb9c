package StandIn::Options;

# The options of the set command: a hash from an option's full name to its printed value.

use strict;
use warnings;

use List::Util qw(first);

use StandIn::Error qw(fail fail_quietly);

# Abbreviation, name, kind and default, in the order in which CQP prints them.
my @LISTED = (
    [ r   => Registry            => path     => undef ],
    [ dd  => DataDirectory       => path     => undef ],
    [ ms  => MatchingStrategy    => strategy => 'standard' ],
    [ sr  => StrictRegions       => switch   => 'yes' ],
    [ pb  => ProgressBar         => switch   => 'no' ],
    [ pp  => PrettyPrint         => switch   => 'no' ],
    [ c   => Context             => context  => '(see below)' ],
    [ lc  => LeftContext         => context  => '25 characters' ],
    [ rc  => RightContext        => context  => '25 characters' ],
    [ ld  => LeftKWICDelim       => text     => '<' ],
    [ rd  => RightKWICDelim      => text     => '>' ],
    [ as  => AutoShow            => switch   => 'no' ],
    [ q{} => Timing              => switch   => 'no' ],
    [ o   => Optimize            => switch   => 'no' ],
    [ ant => AnchorNumberTarget  => number   => 0 ],
    [ ank => AnchorNumberKeyword => number   => 1 ],
    [ es  => ExternalSort        => switch   => 'no' ],
    [ esc => ExternalSortCommand => text     => 'sort -k 2 -k 1n ' ],
    [ da  => DefaultNonbrackAttr => text     => 'word' ],
    [ sub => AutoSubquery        => switch   => 'no' ],
    [ q{} => AutoSave            => switch   => 'no' ],
    [ q{} => SaveOnExit          => switch   => 'no' ],
);
my @UNLISTED = (
    [ hb  => HardBoundary => number => 500 ],
    [ hc  => HardCut      => number => 0 ],
    [ ql  => QueryLock    => number => 0 ],
    [ m   => Macros       => switch => 'yes' ],
    [ q{} => ParseOnly    => switch => 'no' ],
    [ q{} => Silent       => switch => 'yes' ],
);

my %READ_VALUE = (
    context  => \&_read_context,
    number   => sub { shift->integer },
    path     => \&_read_path,
    strategy => \&_read_strategy,
    switch   => sub { shift->expect(qw(on yes off no)) =~ /on|yes/ ? 'yes' : 'no' },
    text     => \&_read_text,
);

sub new {
    my ( $class, %value ) = @_;
    return bless { ( map { $_->[1] => $_->[3] } @LISTED, @UNLISTED ), %value }, $class;
}

sub describe_all {
    my ($self) = @_;
    return map { $self->_line($_) } @LISTED;
}

sub describe {
    my ( $self, $name ) = @_;
    my $option = _option($name);
    return map { $self->_line($_) } $option->[1] eq 'Context' ? grep { $_->[2] eq 'context' } @LISTED : $option;
}

# Reads the new value from $tokens, and returns the option's full name.
sub change {
    my ( $self, $spelling, $tokens ) = @_;
    my ( undef, $name,     $kind )   = @{ _option($spelling) };
    my $value = $READ_VALUE{$kind}->($tokens);

    # CQP silently keeps the two anchor numbers apart.
    return $name if $name =~ /\AAnchor/ && grep { $_ == $value } @{$self}{qw(AnchorNumberTarget AnchorNumberKeyword)};
    $self->{$_} = $value for $name eq 'Context' ? qw(LeftContext RightContext) : $name;
    return $name;
}

sub _option {
    my ($name) = @_;
    return ( first { lc $name eq $_->[0] || lc $name eq lc $_->[1] } @LISTED, @UNLISTED )
      // fail_quietly("the stand-in has no option $name");
}

sub _line {
    my ( $self,  $option ) = @_;
    my ( $short, $name )   = @{$option};
    return sprintf "%s\t%-22s=  %s", $short && "[$short]", $name, $self->{$name} // '<no value>';
}

sub _read_text {
    my ($tokens) = @_;
    return $tokens->take_string // $tokens->name;
}

# A variable that is not set stays as it is written.
sub _read_path {
    my ($tokens) = @_;
    my $path = _read_text($tokens) =~ s{\A~(?=/)}{\$HOME}r =~ s{(\$(\w+))}{$ENV{$2} // $1}ager;

    # The real CQP is another process, which Perl's taint checks do not reach.
    return $path =~ /\A(.*)\z/s ? $1 : undef;
}

sub _read_strategy {
    my ($tokens) = @_;
    my $strategy = lc _read_text($tokens);
    return $strategy if $strategy =~ /\A(?:standard|traditional|shortest|longest)\z/;
    return fail("there is no matching strategy $strategy");
}

sub _read_context {
    my ($tokens) = @_;
    my $count = $tokens->take_integer;
    return "$count characters" if defined $count && !$tokens->at_name;
    return "$count words"      if defined $count && $tokens->take(qw(word words));
    $tokens->syntax_error      if ( $count // 1 ) != 1;
    return '1 ' . $tokens->name;
}

1;
