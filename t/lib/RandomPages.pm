package RandomPages;

# Random scripts read random parts of the request, and random visitors ask for them.
# Every answer has to be the one that the script gives without the cache.
#
#     RandomPages::test( scripts => 6, requests => 25 );

use 5.014;
use warnings;

use CGIScript;
use Files qw(new_dir);
use Test::More;

# A visitor has one value of each, or none.
my %VALUES = (
    HTTP_ACCEPT_LANGUAGE   => [ undef, 'de', 'en' ],
    HTTP_ACCEPT_ENCODING   => [ undef, 'gzip' ],
    HTTP_USER_AGENT        => [qw(Firefox curl)],
    HTTP_REFERER           => [ undef, q{},   'http://localhost/' ],
    HTTP_X_FORWARDED_EMAIL => [ undef, undef, 'ann', 'bob' ],
    REMOTE_ADDR            => [ map { "127.0.0.$_" } 1 .. 9 ],
    CORPUS                 => [ undef,       undef, undef, 'BIG' ],
    eppn                   => [ (undef) x 6, 'ann' ],
    HTTP_COOKIE            => [ (undef) x 9, 'id=1' ],
);
my @NAMES = ( sort( keys %VALUES ), qw(UNIQUE_ID QUERY_STRING) );

sub _pick { my @choices = @_; return $choices[ rand @choices ] }

# Perl code for a part of the page. The request is %$env.
sub _part {
    my ($can_fork) = @_;
    my ( $one, $other ) = map { _pick(@NAMES) } 1, 2;
    my @ways = (
        "\$env->{$one} // '-'",
        "exists \$env->{$one} ? 1 : 0",
        "\$env->{$one} ? \$env->{$other} // '-' : 'none'",
        "delete \$env->{$one} // '-'",
        "do { local \$env->{$one} = 'own'; \$env->{$other} // '-' }",
    );
    my @rare =
      ( 'sort grep { /^HTTP_/ } keys %$env', "+{%\$env}->{$one} // '-'", $can_fork ? "scalar `echo \\\$$one`" : (), );
    return '(' . _pick( rand() < 0.15 ? @rare : @ways ) . ')';
}

# Each makes a function from the code of a page. That takes a request, and returns the body
# without the cache, the body with it, and whether that was a hit.
my %FRONT_END = (
    CGI => sub {
        my ($code) = @_;
        my @scripts = map { CGIScript->new( "my \$env = \\%ENV; print \$HEAD, $code", @{$_} ) } [ top => q{} ],
          [ options => '-always => 1' ];
        return sub {
            my @request = @_;
            my ( $plain, $cached ) = map { $_->get(@request) } @scripts;
            die "the script has failed: $plain->{log}" if $plain->{status};
            return ( $plain->{body}, $cached->{body} . $cached->{log}, $cached->{outcome} eq 'hit' );
        };
    },
    PSGI => sub {
        my ($code) = @_;
        my $app    = eval "sub { my \$env = shift; [ 200, [], [$code] ] }" or die $@; ## no critic (ProhibitStringyEval)
        my @apps   = ( $app, Plack::Middleware::CWB::PageCache->wrap( $app, cachedir => new_dir() ) );
        return sub {
            my @request = ( REQUEST_METHOD => 'GET', @_ );
            my ( $plain, $cached ) = map { $_->( {@request} ) } @apps;
            return ( "@{ $plain->[2] }", "@{ $cached->[2] }", scalar grep { $_ eq 'hit' } @{ $cached->[1] } );
        };
    },
);

sub _visitor {
    my %value = map { $_ => _pick( @{ $VALUES{$_} } ) } sort keys %VALUES;
    return [ map { $_ => $value{$_} } grep { defined $value{$_} } sort keys %value ];
}

# The code of a page, and its requests.
sub _case {
    my ( $name, $requests ) = @_;
    my $code     = 'join "|", ' . join ', ', "'page'", map { _part( $name eq 'CGI' ) } 1 .. rand 4;
    my @visitors = map { _visitor() } 1 .. 6;
    return [ $code, map { [ @{ _pick(@visitors) }, QUERY_STRING => _pick( 'a', 'a', 'b' ) ] } 1 .. $requests ];
}

sub _test_front_end {
    my ( $name, $scripts, $requests ) = @_;

    # All are drawn at once, because File::Temp uses rand too.
    srand( $ENV{CWB_CACHE_SEED} // 1 );
    my @cases = map { _case( $name, $requests ) } 1 .. $scripts;
    srand;

    my ( $hits, $number, @wrong ) = ( 0, 0 );
    for my $case (@cases) {
        my ( $code, @visits ) = @{$case};
        my $ask = $FRONT_END{$name}->($code);
        for my $visit (@visits) {
            my @request = ( @{$visit}, UNIQUE_ID => ++$number );
            my ( $plain, $cached, $is_hit ) = $ask->(@request);
            push @wrong, "$code gave '$cached' for '$plain' to @request" if $cached ne $plain;
            $hits++ if $is_hit;
        }
    }
    is_deeply \@wrong, [], "$name: each of $number answers is the uncached one";
    cmp_ok $hits / $number, '>', 1 / 3, sprintf '%s: %.0f %% of them are hits', $name, 100 * $hits / $number;
    return;
}

sub test {
    my (%size) = @_;
    _test_front_end( CGI => @size{qw(scripts requests)} );
  SKIP: {
        skip 'needs Plack', 2 if !eval { require Plack::Middleware; require Plack::Middleware::CWB::PageCache };
        _test_front_end( PSGI => 5 * $size{scripts}, $size{requests} );
    }
    return done_testing;
}

1;
