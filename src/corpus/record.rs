//! The files in `corpora/`: what a store has learned about each appearance of a corpus.

use std::cmp::Reverse;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::digest::Reading;
use super::scan::Scan;
use super::{Appearance, Edition};
use crate::fs::Dir;
use crate::{Time, checksum};

pub const DIRECTORY: &str = "corpora";
/// The last byte is the format's version.
const MAGIC: &[u8; 8] = b"CWBCORP3";
/// For each corpus name. With its aliases, a record stays below [`MAX_BYTES`].
const MAX_RECORDS: usize = 32;
const MAX_BYTES: usize = 1024;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    /// The appearance, and the time of its last change.
    pub own: Edition,
    pub edition: Edition,
    /// When the record was made.
    pub seen: Time,
    pub likeness: Likeness,
    pub reading: Reading,
    /// The fingerprints of other appearances with this content.
    pub aliases: Vec<u64>,
}

/// Hashes that say what two appearances have in common.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Likeness {
    /// Equal in one registry directory.
    pub place: u64,
    /// Equal for copies, and for whatever else has files of these names and sizes.
    pub shape: u64,
    /// Equal if no file was replaced or has a new time, and the registry's text is the same.
    pub files: u64,
    /// Equal if nothing at all has happened to the data files.
    pub data: u64,
}

impl Record {
    /// Of a corpus about which nothing is known.
    pub fn new(scan: &Scan) -> Self {
        let (own, reading) = (Edition::from(scan.appearance), Reading::begin(scan));
        let shape = reading.short_digest();
        let (mut files, mut data) = (scan.entries, checksum([shape, scan.mounts()]));
        for (_, stat) in scan.files() {
            files = checksum([files, stat.inode, stat.modified.0 as u64, scan.mounts()]);
            data = checksum([data, stat.fingerprint()]);
        }
        Self {
            own,
            edition: own,
            seen: Time::now(),
            likeness: Likeness {
                place: scan.key.unwrap_or(0),
                shape,
                files,
                data,
            },
            reading,
            aliases: Vec::new(),
        }
    }

    pub fn name(scan: &Scan) -> String {
        format!("{}{:016x}", prefix(scan), scan.appearance.fingerprint)
    }

    pub fn find(directory: &Dir, name: &str) -> Option<Self> {
        Self::read(&directory.read(name).ok()??.0)
    }

    /// `None` if it is damaged, or is being written.
    pub fn read(file: &File) -> Option<Self> {
        let mut bytes = [0; MAX_BYTES];
        let length = file.read_at(&mut bytes, 0).ok()?;
        let (sum, rest) = bytes[..length].strip_prefix(MAGIC)?.split_first_chunk()?;
        let (record, unused) = postcard::take_from_bytes(rest).ok()?;
        (xxh3_64(&rest[..rest.len() - unused.len()]).to_le_bytes() == *sum).then_some(record)
    }

    pub fn write(&self, file: &File) -> io::Result<()> {
        let bytes =
            postcard::to_allocvec(self).map_err(|error| io::Error::other(error.to_string()))?;
        file.write_all_at(
            &[MAGIC, &xxh3_64(&bytes).to_le_bytes(), &bytes[..]].concat(),
            0,
        )
    }

    /// Those of the other appearances of a corpus of this name, newest first.
    /// With `may_prune`, the oldest are removed.
    pub fn others(directory: &Dir, scan: &Scan, may_prune: bool) -> Vec<Self> {
        let (prefix, own) = (prefix(scan), Self::name(scan));
        let mut names = directory.names().unwrap_or_default();
        names.retain(|name| name.starts_with(&prefix) && *name != own);
        let mut found =
            Vec::from_iter(names.iter().map(|name| (Self::find(directory, name), name)));
        found.sort_by_key(|(record, _)| Reverse(record.as_ref().map(|record| record.seen)));
        for (_, name) in found.iter().skip(MAX_RECORDS - 1).filter(|_| may_prune) {
            // One that stays is tried again with the next new record.
            let _ = directory.remove(name);
        }
        found.truncate(MAX_RECORDS - 1);
        found.into_iter().filter_map(|(record, _)| record).collect()
    }

    /// The numbers under which this appearance's entries were stored while its content was unknown.
    pub fn fingerprints(&self) -> [u64; 2] {
        [self.own.fingerprint, self.edition.fingerprint]
    }
}

fn prefix(scan: &Scan) -> String {
    format!("{}.", String::from_utf8_lossy(&scan.parts[0].0))
}

/// The edition that release 3.7 recorded for this appearance, which is what its entries name.
pub fn edition_in_format_2(directory: &Dir, place: u64, now: Appearance) -> Option<Edition> {
    let (file, _) = directory.read(&format!("{place:016x}")).ok()??;
    let mut fields = [[0; 8]; 6];
    file.read_exact_at(fields.as_flattened_mut(), 0).ok()?;
    let [fields @ .., sum] = fields.map(u64::from_le_bytes);
    let [_, fingerprint, since, latest, latest_since] = fields;
    let is_untouched = now.replaced <= Time(latest_since as i64);
    (sum == checksum(fields) && latest == now.fingerprint).then_some(Edition {
        fingerprint,
        since: if is_untouched {
            Time(since as i64)
        } else {
            now.changed
        },
    })
}
