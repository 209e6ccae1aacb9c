package Features;

# What older versions of CQP lack.
#
#     plan skip_all => $_ for cqp_lacks('TAB');
#     my @queries = grep { !cqp_cannot_run($_) } @QUERIES;

use 5.014;
use warnings;

use Backend    qw(new_cqp);
use Exporter   qw(import);
use File::Temp ();

our @EXPORT_OK = qw(cqp_cannot_run cqp_lacks cqp_version);

# Where the first version with a feature is not known, this has the first that was seen to have it.
my %FEATURE = (
    'CRLF'     => { since => [ 3, 4, 14 ], use => qr/\r/ },
    'TAB'      => { since => [ 3, 4, 15 ], use => qr/\bTAB\b/ },
    '@1'       => { since => [ 3, 4, 16 ], use => qr/[@][0-9]/ },
    '<<Name>>' => { since => [ 3, 4, 31 ], use => qr/<<\w/ },
);

# As 3.4.15.
sub cqp_version {
    state $empty_registry = File::Temp::tempdir( CLEANUP => 1 );
    return state $version = join q{.}, map { $_ // 0 } ( split /[.]/, new_cqp($empty_registry)->version )[ 0 .. 2 ];
}

# The reason to skip, or an empty list.
sub cqp_lacks {
    my ($feature) = @_;
    my $since = $FEATURE{$feature}{since} // die "unknown feature $feature\n";
    return if pack( 'n*', split /[.]/, cqp_version() ) ge pack 'n*', @{$since};
    return 'CQP ' . cqp_version() . " has no $feature";
}

# The same, for the features that these texts use.
sub cqp_cannot_run {
    my (@texts)  = @_;
    my ($reason) = map { cqp_lacks($_) } grep { "@texts" =~ $FEATURE{$_}{use} } sort keys %FEATURE;
    return $reason // ();
}

1;
