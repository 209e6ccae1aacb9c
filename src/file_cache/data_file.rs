//! Tells whether the file that `file` has stored is still as it was written.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use rustix::time::{ClockId, clock_gettime};
use xxhash_rust::xxh3::Xxh3;

use super::FileCache;
use super::marks::Mark;
use super::record::Record;
use crate::Time;
use crate::stat::{Stat, TICK};
use crate::store::Dir;

/// A file up to this size is read on every hit, which costs less than remembering it.
const BLOCK_BYTES: usize = 1 << 16;

/// Also shows each block to `look`.
pub fn checksum(file: &File, mut look: impl FnMut(&[u8])) -> io::Result<u64> {
    let (mut hasher, mut block, mut position) = (Xxh3::new(), vec![0; BLOCK_BYTES], 0);
    loop {
        let length = match file.read_at(&mut block, position) {
            Ok(0) => return Ok(hasher.digest()),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            read => read?,
        };
        hasher.update(&block[..length]);
        look(&block[..length]);
        position += length as u64;
    }
}

impl Record {
    /// Reads the whole data file. One from format 1 has only its size and time to go by.
    pub(super) fn matches_checksum(&self) -> bool {
        let both = self.data.as_ref().zip(self.header.file_checksum);
        both.is_none_or(|((file, _), sum)| checksum(file, |_| ()).is_ok_and(|now| now == sum))
    }

    /// Like [`matches_checksum`](Self::matches_checksum), but reads a large file only after a
    /// change to it, and after a restart, which may have lost blocks that were never written.
    pub(super) fn is_intact(&self, root: &Dir) -> bool {
        let Some((_, stat)) = self.data.as_ref().filter(|d| d.1.size > BLOCK_BYTES as u64) else {
            return self.matches_checksum();
        };
        let mark = Mark::verified(&self.header.name, stat.fingerprint(), &boot());
        if mark.is_set(root) {
            return true;
        }
        // Until then, another change could leave the file's times as they are.
        let has_settled = stat.changed + TICK < Time::now();
        let is_whole = self.matches_checksum();
        if is_whole && has_settled {
            mark.set(root);
        }
        is_whole
    }
}

impl FileCache {
    /// Keeps a cleaner that goes by age away from the file of an entry that was found intact.
    /// Returns the file's state afterwards.
    pub(super) fn keep_fresh(&self, record: &Record, verified: Stat) -> Option<Stat> {
        let (file, _) = record.data.as_ref()?;
        let is_unchanged = Stat::of(file).ok()?.fingerprint() == verified.fingerprint();
        if !is_unchanged || record.header.file_checksum.is_none() {
            return None;
        }
        self.store.keep_fresh(file, &verified);
        let renewed = Stat::of(file).ok()?;
        if renewed.modified != verified.modified && renewed.size > BLOCK_BYTES as u64 {
            let mark = Mark::verified(&record.header.name, renewed.fingerprint(), &boot());
            mark.set(&self.store.dirs().ok()??.root);
        }
        Some(renewed)
    }
}

/// Differs after each start of the machine.
fn boot() -> String {
    std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_else(|_| {
        let started = Time::now().0 / 1_000_000_000 - clock_gettime(ClockId::Monotonic).tv_sec;
        (started / 30).to_string()
    })
}
