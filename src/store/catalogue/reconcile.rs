//! Brings the catalogue in line with the files, after the original module, `rm` or a crash.

use std::collections::{BTreeMap, BTreeSet};

use rustix::fs::FileType;

use super::tables::Entry;
use super::writer::{Writer, checksum_of_times};
use crate::store::layout::corpus_of;
use crate::{Result, Time};

/// How far the catalogue was off, in entries.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Drift {
    pub unlisted: u64,
    pub vanished: u64,
    pub resized: u64,
}

/// Costs nothing unless someone else has added or removed a file.
pub fn reconcile(writer: &mut Writer) -> Result<()> {
    // In a dry run, a second scan would bring back what only seemed to be removed.
    if !writer.is_in_step() && (!writer.setup.is_dry_run() || writer.state.stamp.is_none()) {
        rescan(writer)?;
    }
    Ok(())
}

/// Takes time in proportion to the number of entries.
pub fn rescan(writer: &mut Writer) -> Result<Drift> {
    writer.recover_floor();
    let listed = [writer.dirs.index.names()?, writer.dirs.data.names()?];
    let mut names: BTreeSet<_> = listed.into_iter().flatten().collect();
    names.retain(|name| (writer.setup.kind.is_entry)(name));
    let rows = writer.catalogue.starting_with("")?.into_iter();
    let mut rows: BTreeMap<_, _> = rows.map(|row| (row.name.clone(), row)).collect();
    writer.state.bytes = rows.values().map(|row| row.bytes).sum();

    let mut drift = Drift::default();
    for name in names {
        let mut found = entry_on_disk(writer, name);
        let row = rows.remove(&found.name);
        if let Some(row) = &row
            && (found.used..found.used + writer.setup.touch_slack()).contains(&row.used)
        {
            found.used = row.used;
        }
        match row {
            None => {
                drift.unlisted += 1;
                writer.put(0, found)?;
            }
            Some(row) if row.pending || (row.bytes, row.used) == (found.bytes, found.used) => {}
            Some(row) => {
                drift.resized += u64::from(row.bytes != found.bytes);
                writer.state.bytes = writer.state.bytes - row.bytes + found.bytes;
                let (bytes, used) = (found.bytes, found.used);
                writer.catalogue.put(&Entry { bytes, used, ..row })?;
            }
        }
    }
    for name in rows.keys() {
        drift.vanished += 1;
        writer.forget(name)?;
    }
    writer.state.stamp = Some(checksum_of_times(&writer.found));
    Ok(drift)
}

/// Without an index file, an entry counts as last used in 1970, and so as expired.
fn entry_on_disk(writer: &Writer, name: String) -> Entry {
    let index = writer.dirs.index.stat_of(&name);
    let index = index.filter(|stat| stat.kind() == FileType::RegularFile);
    let data = writer.dirs.data.stat_of(&name);
    let time = |time: Option<Time>| time.unwrap_or_default().min(writer.now);
    Entry {
        corpus: corpus_of(&name).to_owned(),
        bytes: writer.setup.size_of(index.as_ref(), data.as_ref()),
        born: time(data.or(index).map(|stat| stat.modified)),
        used: time(index.map(|stat| stat.modified)),
        name,
        ..Entry::default()
    }
}
