//! Tells a change of content from `chmod`, `chown` or a new hard link.
//!
//! To `stat` these look like an edit after which the size and time were put back. So a store keeps
//! a history for each corpus, with a checksum of its content and the fingerprint under which that
//! content was first seen. The corpus is read only when `stat` shows something new.

use std::fs::File;
use std::io::{self, BufReader};
use std::os::unix::fs::FileExt;
use std::path::Path;

use xxhash_rust::xxh3::{Xxh3Default, xxh3_64};

use super::scan::{Appearance, Scan};
use crate::fs::Dir;
use crate::{Time, checksum};

const DIRECTORY: &str = "corpora";
/// A larger corpus is not read. Whatever happens to its data files counts as a change.
const MAX_BYTES_TO_READ: u64 = 512 << 20;

/// What is in a corpus's files, named after their appearance when that content was first seen.
#[derive(Clone, Copy, Debug)]
pub struct Content {
    pub fingerprint: u64,
    pub since: Time,
}

impl From<Appearance> for Content {
    fn from(first: Appearance) -> Self {
        let (fingerprint, since) = (first.fingerprint, first.changed);
        Self { fingerprint, since }
    }
}

struct History {
    checksum: u64,
    first: Content,
    /// The appearance under which the checksum was last taken.
    latest: Content,
}

/// Where the history does not tell, the content counts as new. So one that is lost, or can't be
/// written, costs misses and nothing else. The second value is the time of the last change, but
/// for unrelated files beside the data.
pub fn identify(scan: &Scan, root: &Dir, may_write: bool) -> (Content, Time) {
    let now = Content::from(scan.appearance);
    let name = format!("{:016x}", scan.key.unwrap_or(0));
    let directory = root.child(DIRECTORY).ok().flatten();
    let old = directory.and_then(|directory| History::read(&directory.read(&name).ok()??.0));
    if let Some(old) = old
        .as_ref()
        .filter(|old| old.latest.fingerprint == now.fingerprint)
    {
        if scan.appearance.replaced <= old.latest.since {
            return (old.first, old.latest.since);
        }
        // Only directories were touched: perhaps to swap another corpus in, and out again.
        let since = now.since;
        return (Content { since, ..old.first }, since);
    }
    let open = || root.create_child(DIRECTORY)?.open_or_create(&name);
    let file = may_write.then(open).and_then(Result::ok);
    if old.is_none() && file.is_none() {
        return (now, now.since);
    }
    let checksum = checksum_of_corpus(scan);
    if !scan.is_current() {
        return (now, now.since);
    }
    let first = old.filter(|old| old.checksum == checksum);
    let (first, latest) = (first.map_or(now, |old| old.first), now);
    if let Some((file, _)) = file {
        let _ = History {
            checksum,
            first,
            latest,
        }
        .write(&file);
    }
    (first, now.since)
}

/// A data file that is replaced, or has a new time, counts as changed whatever is in it.
fn checksum_of_corpus(scan: &Scan) -> u64 {
    let is_small = scan.files().map(|(_, stat)| stat.size).sum::<u64>() <= MAX_BYTES_TO_READ;
    scan.files().fold(scan.entries, |sum, (path, stat)| {
        let content = is_small.then(|| checksum_of(&path).ok()).flatten();
        let content = content.unwrap_or(stat.fingerprint());
        let name = xxh3_64(path.file_name().unwrap_or_default().as_encoded_bytes());
        let modified = stat.modified.0 as u64;
        sum.wrapping_add(checksum([name, stat.inode, modified, content]))
    })
}

fn checksum_of(path: &Path) -> io::Result<u64> {
    if !path.is_file() {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let mut hasher = Xxh3Default::new();
    let mut input = BufReader::with_capacity(1 << 16, File::open(path)?);
    io::copy(&mut input, &mut hasher)?;
    Ok(hasher.digest())
}

impl History {
    /// Five little-endian numbers, and their checksum.
    fn read(file: &File) -> Option<Self> {
        let mut fields = [[0; 8]; 6];
        file.read_exact_at(fields.as_flattened_mut(), 0).ok()?;
        let [fields @ .., sum] = fields.map(u64::from_le_bytes);
        let content = |at: usize| Content {
            fingerprint: fields[at],
            since: Time(fields[at + 1] as i64),
        };
        (sum == checksum(fields)).then(|| Self {
            checksum: fields[0],
            first: content(1),
            latest: content(3),
        })
    }

    fn write(&self, file: &File) -> io::Result<()> {
        let numbers = |content: Content| [content.fingerprint, content.since.0 as u64];
        let fields = [
            &[self.checksum][..],
            &numbers(self.first),
            &numbers(self.latest),
        ]
        .concat();
        let bytes: Vec<_> = fields.into_iter().flat_map(u64::to_le_bytes).collect();
        file.write_all_at(&[&bytes[..], &xxh3_64(&bytes).to_le_bytes()].concat(), 0)
    }
}
