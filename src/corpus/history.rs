//! Tells a change of content from `chmod`, `chown` or a new hard link.
//!
//! To `stat` these look like an edit after which the size and time were put back. So a store keeps
//! a record for each corpus, with a checksum of its content and the fingerprint under which that
//! content was first seen. The corpus is read only when `stat` shows something new.

use std::fs::File;
use std::io::{self, BufReader};
use std::os::unix::fs::FileExt;
use std::path::Path;

use xxhash_rust::xxh3::{Xxh3Default, xxh3_64};

use super::survey::Survey;
use crate::Time;
use crate::store::Dir;

const DIRECTORY: &str = "corpora";
/// A larger corpus is not read. Whatever happens to its data files counts as a change.
const MAX_BYTES_TO_READ: u64 = 512 << 20;

/// A survey's fingerprint, and its time of change.
type Sighting = (u64, Time);

struct Record {
    content: u64,
    first: Sighting,
    latest: Sighting,
}

/// How the corpus was first seen with its present content. If that is not known, how it is now:
/// so a record that is lost, or can't be written, costs misses and nothing else.
/// The second value is the time of the last change, but for unrelated files beside the data.
pub fn recall(survey: &Survey, root: &Dir, may_write: bool) -> (Sighting, Time) {
    let now = (survey.fingerprint, survey.changed);
    let name = format!("{:016x}", survey.key.unwrap_or(0));
    let directory = root.child(DIRECTORY).ok().flatten();
    let old = directory.and_then(|directory| Record::read(&directory.read(&name).ok()??.0));
    match &old {
        Some(old) if old.latest.0 == now.0 && survey.replaced <= old.latest.1 => {
            return (old.first, old.latest.1);
        }
        // Only directories were touched: perhaps to swap another corpus in, and out again.
        Some(old) if old.latest.0 == now.0 => return ((old.first.0, now.1), now.1),
        _ => {}
    }
    let open = || root.create_child(DIRECTORY)?.open_or_create(&name);
    let file = may_write.then(open).and_then(Result::ok);
    if old.is_none() && file.is_none() {
        return (now, now.1);
    }
    let content = checksum(survey);
    if !survey.is_current() {
        return (now, now.1);
    }
    let first = old
        .filter(|old| old.content == content)
        .map_or(now, |old| old.first);
    if let Some((file, _)) = file {
        let _ = Record {
            content,
            first,
            latest: now,
        }
        .write(&file);
    }
    (first, now.1)
}

/// A data file that is replaced, or has a new time, counts as changed whatever is in it.
fn checksum(survey: &Survey) -> u64 {
    let is_small = survey.files().map(|(_, stat)| stat.size).sum::<u64>() <= MAX_BYTES_TO_READ;
    survey.files().fold(survey.entries, |sum, (path, stat)| {
        let content = is_small.then(|| checksum_of(&path).ok()).flatten();
        let name = xxh3_64(path.file_name().unwrap_or_default().as_encoded_bytes());
        let fields = [
            name,
            stat.inode,
            stat.modified.0 as u64,
            content.unwrap_or(stat.fingerprint()),
        ];
        sum.wrapping_add(xxh3_64(fields.map(u64::to_le_bytes).as_flattened()))
    })
}

fn checksum_of(path: &Path) -> io::Result<u64> {
    if !path.is_file() {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let mut hasher = Xxh3Default::new();
    io::copy(
        &mut BufReader::with_capacity(1 << 16, File::open(path)?),
        &mut hasher,
    )?;
    Ok(hasher.digest())
}

impl Record {
    /// Five little-endian numbers, and their checksum.
    fn read(file: &File) -> Option<Self> {
        let mut fields = [[0; 8]; 6];
        file.read_exact_at(fields.as_flattened_mut(), 0).ok()?;
        let [content, first, since, latest, changed, sum] = fields.map(u64::from_le_bytes);
        (sum == xxh3_64(fields[..5].as_flattened())).then_some(Self {
            content,
            first: (first, Time(since as i64)),
            latest: (latest, Time(changed as i64)),
        })
    }

    fn write(&self, file: &File) -> io::Result<()> {
        let ((first, since), (latest, changed)) = (self.first, self.latest);
        let fields = [
            self.content,
            first,
            since.0 as u64,
            latest,
            changed.0 as u64,
        ]
        .map(u64::to_le_bytes);
        let fields = fields.as_flattened();
        file.write_all_at(&[fields, &xxh3_64(fields).to_le_bytes()].concat(), 0)
    }
}
