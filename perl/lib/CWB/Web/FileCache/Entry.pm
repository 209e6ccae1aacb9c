package CWB::Web::FileCache::Entry;

# What FileCache's `open` returns: [SHARED, FH]. All who have opened one entry share
# [HANDLE, STAT, USER], and Perl's reference count on that keeps the descriptor open.

use 5.014;
use warnings;
use CWB::Web::Cache::Core;

sub fh {
    my ($self) = @_;
    CWB::Web::Cache::Core::load('CWB/Web/FileCache/Reader.pm');
    return $self->[1] //= CWB::Web::FileCache::Reader::handle( $self->[0][0], $self->[0][1][7] );
}

sub stat {    ## no critic (ProhibitBuiltinHomonyms)
    my ($self) = @_;
    my @stat = @{ $self->[0][1] };
    return wantarray ? @stat : \@stat;
}

sub user {
    my ( $self, @new ) = @_;
    $self->[0][2] = $new[0] if @new;
    return $self->[0][2];
}

1;
