package Script;

# A site's script in a process of its own, with a CQP and a cache object, which does what the test asks.
#
#     my $script = Script->launch( $site, registry => $site->registry, handler => 'die' );
#     my $reply  = $script->ask( query => -query => '"king"' );    # { outcome, id, rows, warnings }
#
# registry, options      the arguments of Backend's new_cqp
# environment            a hash of variables to set
# before_new, after_new  lists of commands to run around the cache's constructor
# cache                  a hash of options for that
# activate               a corpus to pass to CWB::CQP's activate
# handler                what the error handler does: 'return', 'die' or 'exit'
# user                   the user to become, if the test runs as root

use strict;
use warnings;

use parent 'Child';

use Backend qw(new_cqp);
use Site    qw(rows);
use Watched;

my %HANDLERS = ( return => sub { return }, die => sub { die "the handler died\n" }, exit => sub { exit 3 } );

my %ACTIONS = (
    query    => \&_query,
    retrieve => \&_retrieve,
    store    => sub { my $self = shift; return ( id => $self->{cache}->store(@_) ) },
    exec     => \&_exec,
    renew    => \&_renew,

    # After its next query in CQP, it replies { paused => 1 } and waits to be asked again.
    pause => sub {
        my ($self) = @_;
        my $pause = sub { $self->{parent}->tell( { paused => 1 } ); $self->{parent}->hear; $self->{will_pause} = 0 };
        $self->{cqp}->once( after => qr/\Aunlock /, $pause ) if !$self->{will_pause}++;
        return;
    },

    # The script is killed after that many more commands.
    doom => sub {
        my ( $self, $commands ) = @_;
        $self->{cqp}->once( after => $commands, sub { kill KILL => $$ } );
        return;
    },
);

sub launch {
    my ( $class, $site, %how ) = @_;
    my $serve = sub { _serve( shift, { %how, site => $site } ) };
    return $how{user} ? $class->run_as( $how{user}, $serve ) : $class->start($serve);
}

# Child's run_as ends in this. A script is not waited for.
sub run {
    my ( $class, @arguments ) = @_;
    return $class->start(@arguments);
}

# Returns a hash of what the action gives, with {warnings}, and {handled} if the error handler ran.
# It has {error} if the action died, and is only { ended => STATUS } if the script did.
sub ask {
    my ( $self, @request ) = @_;
    local $SIG{PIPE} = 'IGNORE';
    return eval { $self->tell(@request); $self->hear } // { ended => $self->status };
}

sub _serve {
    my ( $parent, $self ) = @_;
    $self->{parent} = $parent;
    my %environment = %{ $self->{environment} // {} };
    delete local $ENV{CORPUS_REGISTRY};
    local @ENV{ keys %environment } = values %environment;
    local $SIG{__WARN__} = sub { push @{ $self->{warnings} }, shift };

    my $cqp = $self->{cqp} = Watched->adopt( new_cqp( $self->{registry}, @{ $self->{options} // [] } ) );
    _exec( $self, @{ $self->{before_new} // [] } );
    _renew( $self, %{ $self->{cache} // {} } );
    _exec( $self, @{ $self->{after_new} // [] } );
    $cqp->activate( $self->{activate} ) if $self->{activate};

    while ( my ( $action, @arguments ) = eval { $parent->hear } ) {
        @{$self}{qw(warnings handled)} = ( [], 0 );
        $cqp->set_error_handler( sub { $self->{handled}++; $HANDLERS{ $self->{handler} // 'return' }->() } );
        my %reply = eval { $ACTIONS{$action}->( $self, @arguments ) };
        $reply{error} = "$@" if $@;
        $parent->tell( { %reply, map { $_ => $self->{$_} } qw(warnings handled) } );
    }
    return;
}

sub _renew {
    my ( $self, %option ) = @_;
    $self->{cache} = $self->{site}->cache( %option, -cqp => $self->{cqp} );
    return;
}

# The script's own commands may fail without any consequence.
sub _exec {
    my ( $self, @commands ) = @_;
    $self->{cqp}->set_error_handler('ignore');
    return ( lines => [ map { $self->{cqp}->exec($_) } @commands ] );
}

sub _query {
    my ( $self, @arguments ) = @_;
    my $cqp = $self->{cqp};
    $cqp->$_ for qw(runs sent);
    my $id      = $self->{cache}->query( -corpus => 'DEMO', @arguments );
    my $outcome = $cqp->runs ? 'miss' : ( grep { /\b(?:sort|save) (?:\w+:)?PQ/ } $cqp->sent ) ? 're-sort' : 'hit';
    my @planned = $self->{cache}->last_query->{planned} ? ( planned => 1 ) : ();
    return ( outcome => $outcome, id => $id, rows => rows( $cqp, $id ), @planned );
}

sub _retrieve {
    my ( $self, $id ) = @_;
    my $size = $self->{cache}->retrieve($id) // return;
    return ( size => $size, rows => rows( $self->{cqp}, $id ) );
}

1;
