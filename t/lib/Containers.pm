package Containers;

# Sites that share one cache as containers do: each has its own corpus, and names its registry alike.

use strict;
use warnings;

use Exporter qw(import);
use File::Spec;

use Child;
use Site    qw(rows slurp);
use Visitor qw(visitor);

our @EXPORT_OK = qw(%TEXT bytes_read enlarge in_container nouns retrieved);

# The same words with other tags, so that every file of the corpus keeps its size.
our %TEXT = (
    old => 'the/DT king/NN rules/VB the/DT gates/NN open/VB',
    new => 'the/DT king/VB rules/NN the/DT gates/VB open/NN',
);
my %NOUNS = ( old => "1\t1\t-1\t-1\n4\t4\t-1\t-1", new => "2\t2\t-1\t-1\n5\t5\t-1\t-1" );

# Runs the code in a process of its own, with a new visitor of the site whose cache is in $cachedir.
sub in_container {
    my ( $site, $cachedir, $code ) = @_;
    my $script = sub {
        local @INC = map { ref ? $_ : File::Spec->rel2abs($_) } @INC;
        chdir $site->root or die "can't enter the site: $!";
        return $code->( visitor( $site, -cqp => $site->cqp('registry'), -cachedir => $cachedir ) );
    };
    return Child->run($script);
}

# 'hit old', 'miss new' and so on.
sub nouns {
    my ($visitor) = @_;
    my ( $outcome, $rows ) = @{ $visitor->outcome( { -query => '[pos="NN"]' } ) };
    return "$outcome " . _version_of($rows);
}

# 'old', 'new' or 'unknown'.
sub retrieved {
    my ( $visitor, $id ) = @_;
    return $visitor->cache->retrieve($id) ? _version_of( rows( $visitor->cqp, $id ) ) : 'unknown';
}

sub _version_of {
    my ($rows) = @_;
    return { reverse %NOUNS }->{$rows} // $rows;
}

# Gives the corpus a file that CQP does not read, and that takes no space.
sub enlarge {
    my ( $site, $megabytes ) = @_;
    open my $file, '>', $site->home . '/word.padding' or die "can't enlarge the corpus: $!";
    truncate $file, $megabytes << 20 or die "can't enlarge the corpus: $!";
    close $file or die "can't enlarge the corpus: $!";
    return $site;
}

# By this process so far, or undef where the system does not tell.
sub bytes_read {
    return -r '/proc/self/io' && slurp('/proc/self/io') =~ /^rchar: (\d+)/m ? $1 : undef;
}

1;
