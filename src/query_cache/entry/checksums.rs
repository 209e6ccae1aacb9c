//! What the catalogue keeps, in a row's `seal`, to recognise an entry and what it came from.

use xxhash_rust::xxh3::xxh3_64;

use super::{DataFile, Metadata};
use crate::corpus::CorpusState;
use crate::store::Entry;

pub struct Checksums {
    pub index: u64,
    pub data: u64,
    /// The corpus's fingerprint, or 0 from a test double.
    pub corpus: u64,
}

impl Checksums {
    pub fn of(metadata: &Metadata, data: &DataFile, corpus: Option<&CorpusState>) -> Self {
        Self {
            index: xxh3_64(metadata.as_bytes()),
            data: data.checksum,
            corpus: corpus.map_or(0, |corpus| corpus.fingerprint),
        }
    }

    pub fn in_row(row: &Entry) -> Option<Self> {
        let mut fields = row
            .seal
            .as_ref()?
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(u64::from_le_bytes);
        Some(Self {
            index: fields.next()?,
            data: fields.next()?,
            corpus: fields.next()?,
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        [self.index, self.data, self.corpus]
            .map(u64::to_le_bytes)
            .concat()
    }
}
