//! Knows an entry's corpus when the catalogue does not.
//!
//! An entry's files are the original's to the byte, and the original's entries can only be judged by
//! their time. That fails where two versions of a corpus are in use at once. So the time of our data
//! files has a mark in its fraction of a second, and such an entry is only taken with its checksums.
//! A table holds a spare copy of them. Its slots are shared, which can only cost a miss.

use std::fs::{File, FileTimes};
use std::os::unix::fs::FileExt;
use std::time::{Duration, UNIX_EPOCH};

use xxhash_rust::xxh3::xxh3_64;

use super::Checksums;
use crate::Time;
use crate::corpus::RECORDS;
use crate::fs::Dir;
use crate::stat::Stat;

const TABLE: &str = "checksums";
const SLOTS: u64 = 4096;
/// The checksums, and a checksum of them.
const SLOT_BYTES: usize = 40;

const SECOND: i64 = 1_000_000_000;
/// Whole microseconds, which outlast more kinds of copy.
const MARK: i64 = 314_159_000;

pub fn is_marked(data: &Stat) -> bool {
    data.modified.0 % SECOND == MARK
}

/// Keeps the spare copy, and gives `data` the last marked time before `time`.
/// Only its owner can do that; for anyone else the file keeps its time.
pub fn keep(root: &Dir, name: &str, checksums: Checksums, data: &File, time: Time) {
    let marked = (time.0 - MARK) / SECOND * SECOND + MARK;
    let marked = UNIX_EPOCH + Duration::from_nanos(marked as u64);
    let _ = data.set_times(FileTimes::new().set_accessed(marked).set_modified(marked));

    let mut bytes = checksums.to_bytes();
    bytes.extend(xxh3_64(&bytes).to_le_bytes());
    let table = root
        .create_child(RECORDS)
        .and_then(|dir| dir.open_or_create(TABLE));
    bytes.resize(SLOT_BYTES, 0);
    let _ = table.map(|(table, _)| table.write_all_at(&bytes, offset(name)));
}

pub fn find(root: &Dir, name: &str) -> Option<Checksums> {
    let (table, _) = root.child(RECORDS).ok()??.read(TABLE).ok()??;
    let mut slot = [0; SLOT_BYTES];
    table.read_exact_at(&mut slot, offset(name)).ok()?;
    // With CQP's version, or without.
    let is_whole = |&end: &usize| slot[end..end + 8] == xxh3_64(&slot[..end]).to_le_bytes();
    Checksums::parse(&slot[..[32, 24].into_iter().find(is_whole)?])
}

fn offset(name: &str) -> u64 {
    xxh3_64(name.as_bytes()) % SLOTS * SLOT_BYTES as u64
}
