package OpenCopy;

# A copy of the build and of the tests' libraries that every user can read. Root often runs the tests
# below its home directory, which is closed to the users whom they impersonate.
#
#     my $copy = OpenCopy::path();
#     Child->run( sub { OpenCopy::enter($copy); ... } );

use 5.014;
use warnings;

use Cwd        qw(getcwd);
use Fcntl      qw(S_IXOTH);
use File::Copy qw(copy);
use File::Find qw(find);
use File::Path qw(make_path);
use File::Temp ();

my @PARTS = qw(blib examples t/lib t/standin);
my ($CHECKOUT) = getcwd() =~ /\A(.*)\z/s;

# Root's own temporary directory may be closed too, as libpam-tmpdir makes it.
delete $ENV{TMPDIR} if $> == 0;

# Makes the copy on first use. It goes when the test ends.
sub path {
    return state $path = _make();
}

# Makes the copy this process's working directory, and the place where it and its children find modules.
sub enter {
    my ($copy) = @_;
    chdir $copy or die "can't enter $copy: $!";
    s{(?:\A|(?<=:))\Q$CHECKOUT\E(?=/)}{$copy}g for grep { defined && !ref } @INC, $ENV{PERL5LIB} ? $ENV{PERL5LIB} : ();
    return;
}

# A reason to skip a test in which another user starts Perl, or an empty list.
# Perl can't be moved, and perlbrew puts it below the home directory too.
sub perl_out_of_reach {
    return if $> != 0;
    my $path = $^X;
    while ( length $path ) {
        return "other users can't run $^X" if !( ( stat $path )[2] & S_IXOTH );
        $path =~ s{/?[^/]*\z}{};
    }
    return;
}

sub _make {
    my $copy  = File::Temp::tempdir( CLEANUP => 1 );
    my $umask = umask 022;
    my $add   = sub {
        my ($name) = m{\A\Q$CHECKOUT\E/(.*)\z}s;
        local $_ = "$CHECKOUT/$name";    # untainted
        return make_path("$copy/$name") if -d;
        copy( $_, "$copy/$name" ) or die "can't copy $_: $!";
        chmod 0755, "$copy/$name" if -x;
    };
    find( { wanted => $add, no_chdir => 1 }, map { "$CHECKOUT/$_" } @PARTS );
    chmod 0755, $copy;
    umask $umask;
    return $copy;
}

1;
