//! An entry as it is on the server, and the keys under which it is found; see docs/format.md.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::Time;
use crate::cqp::result_file::{self, Header};
use crate::cqp::{CorpusName, ResultName};
use crate::query_cache::entry::Metadata;

/// The last byte is the format's version. It is part of each scope too, so that releases with
/// different formats can share a server.
const MAGIC: &[u8; 8] = b"CWBSHAR1";
/// No further line of an entry's metadata gets a key.
const MAX_LINES: usize = 16;

/// What hosts must have in common to exchange results: a corpus's content, CQP's version, and the
/// byte order of result files.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Scope([u8; 32]);

impl Scope {
    pub fn new(content: [u8; 32], cqp_version: u64) -> Self {
        let parts = [&MAGIC[..], &content, &cqp_version.to_ne_bytes()];
        Self(blake3::hash(&parts.concat()).into())
    }

    /// Holds the id of the newest entry with this stem, and just this metadata and these strings.
    pub fn exact_key(self, stem: &ResultName, metadata: &Metadata, strings: Option<u64>) -> String {
        let strings = strings.unwrap_or(0).to_le_bytes();
        let mut hasher = self.hasher(stem);
        key(
            stem,
            "exact",
            hasher.update(&strings).update(metadata.as_bytes()),
        )
    }

    /// The nth holds the id of the newest entry with this stem whose first n lines are those of
    /// `metadata`. The first is for no lines.
    pub fn partial_keys(self, stem: &ResultName, metadata: &Metadata) -> Vec<String> {
        let mut hasher = self.hasher(stem);
        let mut keys = vec![key(stem, "lines", &hasher)];
        for line in metadata.lines().take(MAX_LINES) {
            keys.push(key(stem, "lines", hasher.update(line).update(b"\n")));
        }
        keys
    }

    fn hasher(self, stem: &ResultName) -> blake3::Hasher {
        let mut hasher = blake3::Hasher::new();
        hasher
            .update(&self.0)
            .update(format!("{stem}\n").as_bytes());
        hasher
    }
}

fn key(stem: &ResultName, kind: &str, hasher: &blake3::Hasher) -> String {
    let digits = hasher.finalize().to_hex();
    format!("{}{kind}:{}", start_of_keys(stem.corpus()), &digits[..32])
}

/// An entry's own key, which is its id, starts so too.
pub fn start_of_keys(corpus: &CorpusName) -> String {
    format!("{corpus}:")
}

#[derive(Serialize, Deserialize)]
pub struct Record<'a> {
    pub scope: Scope,
    pub id: &'a str,
    pub stored: Time,
    pub cost: Duration,
    /// Whether `query` has made it, and not `store`.
    pub is_from_query: bool,
    pub metadata: &'a [u8],
    /// Follows the rest as it is.
    #[serde(skip)]
    pub result_file: &'a [u8],
}

impl<'a> Record<'a> {
    pub fn to_bytes(&self) -> Option<Vec<u8>> {
        let rest = [&postcard::to_allocvec(self).ok()?, self.result_file].concat();
        Some([&MAGIC[..], &xxh3_64(&rest).to_le_bytes(), &rest].concat())
    }

    /// Whether `bytes` are a record of another release, which is of no use but not damaged.
    pub fn has_other_format(bytes: &[u8]) -> bool {
        bytes.starts_with(&MAGIC[..7]) && !bytes.starts_with(MAGIC)
    }

    /// `None` unless `bytes` are as a host has put them for `id`, and hold a whole result.
    pub fn parse(bytes: &'a [u8], id: &ResultName) -> Option<Self> {
        let (checksum, rest) = bytes.strip_prefix(MAGIC)?.split_first_chunk()?;
        (u64::from_le_bytes(*checksum) == xxh3_64(rest)).then_some(())?;
        let (record, result_file) = postcard::take_from_bytes::<Self>(rest).ok()?;
        let corpus = result_file::check(&mut &*result_file).ok()??.header.corpus;
        let is_for_id = record.id == id.to_string() && corpus == id.corpus().as_str().as_bytes();
        is_for_id.then_some(Self {
            result_file,
            ..record
        })
    }

    /// The result file for a host that has the corpus in `registry`.
    pub fn result_file_for(&self, registry: &[u8]) -> Option<Vec<u8>> {
        let mut matches = self.result_file;
        let mut header = Header::read(&mut matches).ok()??;
        header.registry = registry.to_vec();
        Some([&header.to_bytes(), matches].concat())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(name: &str) -> ResultName {
        ResultName::parse(name.as_bytes()).unwrap()
    }

    fn bytes_with(result_file: &[u8]) -> Vec<u8> {
        let record = Record {
            scope: Scope::new([7; 32], 1),
            id: "DEMO:A-1",
            stored: Time(5),
            cost: Duration::ZERO,
            is_from_query: true,
            metadata: b"line\n",
            result_file,
        };
        record.to_bytes().unwrap()
    }

    fn empty_result(registry: &str, of: &str) -> Vec<u8> {
        result_file::empty_result(registry.into(), id(of).corpus())
    }

    #[test]
    fn a_result_arrives_with_the_registry_of_its_new_host() {
        let bytes = bytes_with(&empty_result("/here", "DEMO:A"));
        let record = Record::parse(&bytes, &id("DEMO:A-1")).unwrap();
        assert_eq!(record.metadata, b"line\n");
        let expected = empty_result("/over/there", "DEMO:A");
        assert_eq!(record.result_file_for(b"/over/there"), Some(expected));
    }

    #[test]
    fn any_changed_byte_or_lost_end_is_noticed() {
        let (bytes, id) = (bytes_with(&empty_result("/r", "DEMO:A")), id("DEMO:A-1"));
        for at in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[at] ^= 1;
            assert!(Record::parse(&changed, &id).is_none(), "byte {at}");
            assert!(Record::parse(&bytes[..at], &id).is_none(), "length {at}");
        }
    }

    #[test]
    fn a_right_checksum_is_not_enough() {
        let whole = empty_result("/r", "DEMO:A");
        let one_match_promised = [&whole[..whole.len() - 4], &1_i32.to_ne_bytes()].concat();
        for file in [
            one_match_promised,
            empty_result("/r", "OTHER:A"),
            "text".into(),
        ] {
            assert!(Record::parse(&bytes_with(&file), &id("DEMO:A-1")).is_none());
        }
        assert!(Record::parse(&bytes_with(&whole), &id("DEMO:A-2")).is_none());
    }

    #[test]
    fn each_content_and_version_of_cqp_has_its_own_keys() {
        let key = |content, version| {
            Scope::new([content; 32], version).exact_key(&id("DEMO:A"), &Metadata::default(), None)
        };
        assert_eq!(key(1, 1), key(1, 1));
        assert_ne!(key(1, 1), key(2, 1));
        assert_ne!(key(1, 1), key(1, 2));
    }
}
