//! Finds out which content a corpus has, without keeping a visitor waiting.
//!
//! A small corpus is read when it is first seen. A large one is read in slices, one with each miss,
//! and goes by its appearance until the last. A record that is lost, or can't be written, costs
//! misses and nothing else.

use std::fs::File;
use std::path::Path;

use super::Edition;
use super::record::{DIRECTORY, Record, edition_in_format_2};
use super::scan::Scan;
use crate::error::Context;
use crate::fs::{Dir, lock};
use crate::{Error, Result, Time};

/// So much is read at once, by any request.
pub const SMALL: u64 = 32 << 20;
/// What a miss reads of more than that. It takes less time than the original's cheapest miss.
const SLICE: u64 = 8 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// Writes nothing.
    Look,
    /// Records an appearance that is new.
    Record,
    /// Reads the next slice of a large corpus too.
    Advance,
}

/// What can be known of `scan` in the store at `root`, and what kept more from being found out.
/// `shared` is another store, whose reading need not be repeated.
pub fn identify(
    scan: &Scan,
    root: &Dir,
    shared: Option<&Path>,
    effort: Effort,
) -> (Record, Result<()>) {
    let name = Record::name(scan);
    let directory = root.child(DIRECTORY).ok().flatten();
    let stored = directory.as_ref().and_then(|dir| Record::find(dir, &name));
    let is_enough = |record: &Record| match record.reading.bytes_left {
        0 => true,
        left => left > SMALL && effort != Effort::Advance && shared.is_none(),
    };
    if let Some(record) = stored.clone().filter(is_enough) {
        return (record, Ok(()));
    }

    let (file, mut outcome) = match (effort != Effort::Look).then(|| lock_record(root, &name)) {
        Some(Err(fault)) => (None, Err(fault)),
        file => (file.and_then(Result::ok), Ok(())),
    };
    let write = |record: &Record| {
        let written = file.iter().try_for_each(|own| record.write(&own.0));
        written.context("write in", root.path_of(DIRECTORY))
    };
    let stored = file
        .as_ref()
        .and_then(|own| Record::read(&own.0))
        .or(stored);
    let mut record = (stored.clone()).unwrap_or_else(|| begin(scan, directory.as_ref()));
    let others = |dir| Record::others(dir, scan, file.is_some());
    let others = directory.as_ref().map(others).unwrap_or_default();
    take_over_reading(&mut record, &others);
    let has_borrowed =
        take_over_reading(&mut record, &shared.and_then(|root| find_in(root, &name)));
    join(&mut record, &others);

    let left = record.reading.bytes_left;
    let is_due = left > 0 && (left <= SMALL || effort == Effort::Advance && !has_borrowed);
    // Before reading too, to see whether the outcome can be kept.
    if is_due || stored.as_ref() != Some(&record) {
        outcome = outcome.and_then(|()| write(&record));
    }
    let is_kept = file.is_some() && outcome.is_ok();
    // What can't be kept is read again by each process, so only if entries may come of it.
    let may_help = matches!(outcome, Err(Error::Busy(_)))
        || others.iter().any(|other| is_like(other, &record));
    if is_due && (is_kept || left <= SMALL && may_help) {
        let bytes = if left <= SMALL { left } else { SLICE };
        let read = record.reading.advanced(scan, bytes).and_then(|reading| {
            if !scan.is_current() {
                return Err(Error::Invalid("the corpus has just changed".into()));
            }
            record.reading = reading;
            join(&mut record, &others);
            write(&record)
        });
        outcome = outcome.and(read);
    }
    (record, outcome)
}

fn find_in(root: &Path, name: &str) -> Option<Record> {
    Record::find(&Dir::open(root, None).ok()??.child(DIRECTORY).ok()??, name)
}

/// Whether two may turn out to have the same content.
pub fn is_like(a: &Record, b: &Record) -> bool {
    a.likeness.shape == b.likeness.shape
}

/// The right to change a record, which nobody waits for.
struct Locked(File);

impl Drop for Locked {
    fn drop(&mut self) {
        // Closing is not enough if another thread has forked meanwhile.
        let _ = self.0.unlock();
    }
}

fn lock_record(root: &Dir, name: &str) -> Result<Locked> {
    let directory = root.create_child(DIRECTORY)?;
    let (file, _) = directory.open_or_create(name)?;
    match lock::try_exclusive(&file) {
        true => Ok(Locked(file)),
        false => Err(Error::Busy(directory.path_of(name))),
    }
}

fn begin(scan: &Scan, directory: Option<&Dir>) -> Record {
    let mut record = Record::new(scan);
    record.own.since = record.own.since.max(scan.mounted_by());
    let (place, now) = (record.likeness.place, scan.appearance);
    let earlier = directory.and_then(|directory| edition_in_format_2(directory, place, now));
    record.edition = earlier.unwrap_or(record.own);
    record
}

/// Data files that are untouched need not be read again, whatever has happened to the registry.
/// Says whether any of the `others` had come further.
fn take_over_reading<'a>(
    record: &mut Record,
    others: impl IntoIterator<Item = &'a Record>,
) -> bool {
    let before = record.reading;
    for other in others {
        if other.likeness.data == record.likeness.data
            && other.reading.bytes_left < record.reading.bytes_left
        {
            record.reading = other.reading;
        }
    }
    record.reading != before
}

/// Gives a record the fingerprints of the `others` with its content, and the edition of the one
/// before it, if no more than a `chmod` or the like lies between them.
fn join(record: &mut Record, others: &[Record]) {
    let (likeness, digest) = (record.likeness, record.reading.digest());
    let has_content = |other: &&Record| {
        other.likeness.data == likeness.data || digest.is_some() && other.reading.digest() == digest
    };
    let same = others.iter().filter(has_content);
    record.aliases = same.flat_map(Record::fingerprints).collect();
    record.aliases.push(record.edition.fingerprint);
    record.aliases.sort_unstable();
    record.aliases.dedup();

    let is_before =
        |other: &&Record| other.likeness.place == likeness.place && other.seen < record.seen;
    let previous = others.iter().find(is_before).filter(has_content);
    let previous = previous.filter(|other| other.likeness.files == likeness.files);
    record.edition = previous.map_or(record.edition, |other| other.edition);
}

/// The edition, and the time of the last change but for unrelated files beside the data.
pub fn times(record: &Record, scan: &Scan) -> (Edition, Time) {
    if scan.appearance.replaced <= record.own.since {
        return (record.edition, record.own.since);
    }
    // Only directories were touched: perhaps to swap another corpus in, and out again.
    let since = scan.appearance.changed;
    let fingerprint = record.edition.fingerprint;
    (Edition { fingerprint, since }, since)
}
