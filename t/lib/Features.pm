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
my %SINCE = (
    'CRLF'                 => '3.4.14',
    'TAB'                  => '3.4.15',
    'show active'          => '3.4.15',
    'working ExternalSort' => '3.4.15',
    'long result names'    => '3.4.15',
    '@1'                   => '3.4.16',
    '<<Name>>'             => '3.4.31',
    'selectors'            => '3.5.0',
    'exact Optimize'       => '3.5.0',
);

# Those that a single version has lost.
my %BROKEN_IN = map { $_ => '3.4.15' } 'results of one name in two corpora', 'one corpus under two spellings';

# Those that show in the text of a query.
my %SYNTAX = ( 'CRLF' => qr/\r/, 'TAB' => qr/\bTAB\b/, '@1' => qr/[@][0-9]/, '<<Name>>' => qr/<<\w/ );

# As 3.4.15.
sub cqp_version {
    state $empty_registry = File::Temp::tempdir( CLEANUP => 1 );
    return state $version = join q{.}, map { $_ // 0 } ( split /[.]/, new_cqp($empty_registry)->version )[ 0 .. 2 ];
}

# The reason to skip, or an empty list.
sub cqp_lacks {
    my ($feature) = @_;
    my $has =
      $BROKEN_IN{$feature}
      ? cqp_version() ne $BROKEN_IN{$feature}
      : version->parse( cqp_version() ) >= version->parse( $SINCE{$feature} // die "unknown feature $feature\n" );
    return if $has;
    return 'CQP ' . cqp_version() . " has no $feature";
}

# The same, for the features that these texts use.
sub cqp_cannot_run {
    my (@texts)  = @_;
    my ($reason) = map { cqp_lacks($_) } grep { "@texts" =~ $SYNTAX{$_} } sort keys %SYNTAX;
    return $reason // ();
}

1;
