//! What the catalogue keeps, in a row's `seal`, to recognise an entry and what it came from.

use xxhash_rust::xxh3::xxh3_64;

use super::{DataFile, Metadata};
use crate::corpus::Corpus;
use crate::store::Entry;

#[derive(Clone, Copy, PartialEq)]
pub struct Checksums {
    pub index: u64,
    pub data: u64,
    pub origin: Origin,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Origin {
    /// See [`Corpus::version`]; or 0 from a test double.
    pub corpus: u64,
    /// The version of the CQP that answers the query so, or 0 if it does not tell.
    /// `None` unless `query` has made or accepted the entry: release 3.6 recorded none.
    pub version: Option<u64>,
}

impl Origin {
    pub fn new(corpus: Option<&Corpus>, version: Option<u64>) -> Self {
        Self {
            corpus: corpus.map_or(0, Corpus::version),
            version,
        }
    }
}

impl Checksums {
    pub fn of(metadata: &Metadata, data: &DataFile, origin: Origin) -> Self {
        Self {
            index: xxh3_64(metadata.as_bytes()),
            data: data.checksum,
            origin,
        }
    }

    pub fn in_row(row: &Entry) -> Option<Self> {
        Self::parse(row.seal.as_ref()?)
    }

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut fields = bytes.as_chunks().0.iter().copied().map(u64::from_le_bytes);
        Some(Self {
            index: fields.next()?,
            data: fields.next()?,
            origin: Origin {
                corpus: fields.next()?,
                version: fields.next(),
            },
        })
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let fields = [self.index, self.data, self.origin.corpus].into_iter();
        fields
            .chain(self.origin.version)
            .flat_map(u64::to_le_bytes)
            .collect()
    }
}
