package Mounts;

# Mounts that only this program and its children see, so that the machine's own directories stay as they are.
#
#     my $obstacle = Mounts::isolate();    # starts the program again, so call it first
#     Mounts::mount( '--bind', $scratch, $directory ) if !$obstacle;

use strict;
use warnings;

use File::Spec;
use File::Temp ();

my $MARK = 'CWB_CACHE_MOUNTS';
my %mounted_by;

# This runs before File::Temp's own END block, which could not remove a mount point.
END {
    unmount($_) for grep { $mounted_by{$_} == $$ } keys %mounted_by;
}

# Runs the program again in a mount namespace of its own. Returns false in there, or else why there is none.
# @command is what follows Perl and its library paths, by default the program and its arguments.
sub isolate {
    my (@command) = @_;
    return q{} if ( $ENV{$MARK} // q{} ) eq $$;

    # Someone who is not root gets a namespace only as the root of a user namespace.
    my @unshare = ( qw(unshare --mount --propagation private), $> == 0 ? () : '--map-root-user' );
    return "can't get a mount namespace with `@unshare`"
      if !_succeeds( @unshare, qw(mount -t tmpfs probe), File::Spec->tmpdir );
    local @ENV{ $MARK, 'CWB_CACHE_MAPPED_ROOT' } = ( $$, $> != 0 );
    exec @unshare, $^X, ( map { "-I$_" } grep { !ref } @INC ), @command ? @command : ( $0, @ARGV )
      or die "can't run unshare: $!\n";
}

# Whether the program only seems to be root, and so cannot become another user.
sub is_mapped_root { return $ENV{CWB_CACHE_MAPPED_ROOT} }

sub mount {
    my (@arguments) = @_;
    die "this process has no mount namespace of its own\n" if ( $ENV{$MARK} // q{} ) ne $$;
    _succeeds( 'mount', '--no-mtab', @arguments ) or die "can't mount @arguments\n";
    $mounted_by{ $arguments[-1] } = $$;
    return;
}

sub unmount {
    my ($directory) = @_;
    _succeeds( qw(umount --no-mtab --lazy), $directory ) or die "can't unmount $directory\n";
    delete $mounted_by{$directory};
    return;
}

sub _succeeds {
    my (@command) = @_;
    local $SIG{CHLD} = 'DEFAULT';
    local $? = 0;
    return system( 'sh', '-c', '"$@" 2>/dev/null', 'sh', @command ) == 0;
}

1;
