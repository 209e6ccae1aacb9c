package Plans;

# Asks a cache random queries with planning forced on, and compares each answer with a plain CQP's:
# the rows and anchors, the stored file, and for a query that fails the message. A result that is said
# to be below its cut has to be the one without a cut.
#
#     my $trial = Plans->new( seed => 1 );
#     print for map { $trial->step } 1 .. 1000;

use strict;
use warnings;

use Digest::MD5 qw(md5_hex);
use Encode      qw(encode_utf8);
use File::Path  qw(remove_tree);
use List::Util  qw(max);

use Backend qw(backend);
use Plans::RandomQuery;
use Site qw(rows slurp);

my $QUERIES_PER_CORPUS = 250;
my $ENDLESS            = 10;
my @CUTS               = ( 0, 1, 2, 3, 5, 10, 25, (10_000) x 5 );

sub new {
    my ( $class, %option ) = @_;
    srand $option{seed};
    return
      bless { count => { map { $_ => 0 } qw(queries planned matching cut failing crashing subqueries different) } },
      $class;
}

# `matching` and `cut` count those of the planned queries that have matches, and that reach their cut.
sub counts { my ($self) = @_; return %{ $self->{count} } }

# Returns a description of each difference.
sub step {
    my ($self) = @_;
    $self->_new_site if $self->{count}{queries} % $QUERIES_PER_CORPUS == 0;
    my $options = $self->{options} = Plans::RandomQuery::options();
    my $cut     = Plans::RandomQuery::pick(@CUTS);
    my @query   = map { encode_utf8($_) } Plans::RandomQuery::query();
    $self->{count}{queries}++;
    my @problems = $self->_compare( $cut, \@query );
    for ( 1 .. Plans::RandomQuery::pick( (0) x 15, 2 ) ) {
        $self->{count}{subqueries}++;
        push @problems, $self->_compare( $cut, \@query, [ map { encode_utf8($_) } Plans::RandomQuery::subquery() ] );
    }
    $self->{count}{different} += @problems;
    return map { "query $self->{count}{queries}, after $options:\n$_" } @problems;
}

sub _new_site {
    my ($self) = @_;
    my $old = delete $self->{site};
    delete @{$self}{qw(cache cqp plain)};
    remove_tree( $old->root ) if $old;

    my ( $text, $translation ) = map { Plans::RandomQuery::corpus_text( backend() eq 'real' ? 40 : 10 ) } 1, 2;
    my $site = $self->{site} = Site->new( text => $text, aligned => { OTHER => $translation } );
    $site->encode( name => 'OTHER', home => $site->root . '/other', text => $translation );
    @{$self}{qw(cqp plain)} = ( $site->cqp, $site->cqp );
    $self->{cache} = $site->cache( -cqp => $self->{cqp}, -datadir => 'private' );
    mkdir $site->root . '/plain';
    $self->{plain}->exec( q{set DataDirectory '} . $site->root . q{/plain'} );
    return;
}

sub _compare {
    my ( $self, $cut, $query, $subquery ) = @_;
    my %request = ( -query => join( q{}, @{$query} ), $subquery ? ( -subquery => join q{}, @{$subquery} ) : () );
    $_->exec( $self->{options} ) for @{$self}{qw(cqp plain)};
    my $plain = sub {
        my @queries = ( $subquery ? $request{-query} : (), join " cut $_[0]", @{ $subquery // $query } );
        local $SIG{ALRM} = sub { kill KILL => $self->{plain}{pid} };
        my $earlier = alarm( backend() eq 'real' ? $ENDLESS : 0 );
        my $result  = $self->_plain(@queries);
        alarm $earlier;
        return $result;
    };
    my $truth = eval { $plain->($cut) } // return $self->_survive_crash($@);
    my ( $answer, $is_below_cut ) = $self->_cached( %request, -cut => $cut );
    if ( $answer eq $truth && $is_below_cut && $cut && $cut < max(@CUTS) ) {
        $truth = eval { $plain->(0) } // return $self->_survive_crash($@);
    }
    return if $answer eq $truth;
    return "  @{[ %request ]} -cut $cut\n" . join q{}, map { q{  } . tr/\n\t/| /r . "\n" } "got $answer", "not $truth";
}

# A few queries end CQP or keep it busy for ever, and then there is nothing to compare.
sub _survive_crash {
    my ( $self, $error ) = @_;
    die $error if $error !~ /terminated unexpectedly/;

    # The destructor of CWB::CQP would wait for an answer.
    bless $self->{plain}, 'Plans::EndedCQP';
    alarm 0;
    $self->{count}{crashing}++;
    return $self->_new_site;
}

sub _plain {
    my ( $self, @queries ) = @_;
    my $cqp = $self->{plain};
    $cqp->exec('DEMO');
    for my $query (@queries) {
        $cqp->exec_query("R = $query");
        return _message( $cqp->error_message ) if !$cqp->ok;
        last                                   if !( $cqp->exec('size R') )[0];
        $cqp->exec('R');
    }
    $cqp->exec('DEMO; sort R; save R');
    return _result( $cqp, 'R', $self->{site}->root . '/plain/DEMO:R' );
}

sub _cached {
    my ( $self, %request ) = @_;
    my ( $cqp, $cache, $count, @messages ) = @{$self}{qw(cqp cache count)};
    local $ENV{CWB_CACHE_FORCE_PLANS} = 1;
    $cqp->set_error_handler( sub { push @messages, @_ } );
    my $id = eval { $cache->query( -corpus => 'DEMO', %request ) };
    $cqp->set_error_handler('ignore');
    return "left in CQP: $_" for grep { /-STARTS|-TEMP/ } $cqp->exec('show named');
    if ( !defined $id || @messages ) {
        $count->{failing}++ if !$request{-subquery};
        return _message(@messages);
    }
    if ( $cache->last_query->{planned} && !$request{-subquery} ) {
        $count->{planned}++;
        $count->{matching}++ if ( $cqp->exec("size $id") )[0];
        $count->{cut}++      if $cache->last_query->{reached_cut};
    }
    return ( _result( $cqp, $id, $self->{site}->cachedir . "/data/$id" ), !( $cache->last_query->{reached_cut} // 1 ) );
}

sub _result {
    my ( $cqp, $name, $path ) = @_;
    my $file = slurp($path);
    return rows( $cqp, $name ) . ' in a file of ' . length($file) . ' bytes, ' . md5_hex($file);
}

# CQP quotes the command, which has the result's name. The cache itself refuses some text.
sub _message {
    my (@lines) = @_;
    return 'a syntax error' if grep { /syntax error/i } @lines;
    return "the error @lines" =~ s/\b(?:R|PQ[0-9]+(?:-TEMP)?) =/NAME =/gr;
}

1;
