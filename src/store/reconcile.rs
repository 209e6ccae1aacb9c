//! Brings the catalogue in line with the files, after the original module, `rm` or a crash.

use std::collections::{BTreeMap, BTreeSet};

use rustix::fs::FileType;

use super::{Entry, Writer};
use crate::{Result, Time};

/// How far the catalogue was off, in entries.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Drift {
    pub unlisted: u64,
    pub vanished: u64,
    pub resized: u64,
}

impl Writer<'_> {
    /// Costs nothing unless someone else has added or removed a file.
    pub(super) fn reconcile(&mut self) -> Result<()> {
        // In a rehearsal, a second scan would bring back what only seemed to be removed.
        if !self.is_in_step() && (!self.store.is_rehearsal || self.state.stamp.is_none()) {
            self.rescan()?;
        }
        Ok(())
    }

    /// Takes time in proportion to the number of entries.
    pub fn rescan(&mut self) -> Result<Drift> {
        self.recover_floor();
        let names = [self.dirs.index.names()?, self.dirs.data.names()?]
            .into_iter()
            .flatten();
        let names: BTreeSet<_> = names
            .filter(|name| (self.store.kind.is_entry)(name))
            .collect();
        let rows = self.catalogue.starting_with("")?.into_iter();
        let mut rows: BTreeMap<_, _> = rows.map(|row| (row.name.clone(), row)).collect();
        self.state.bytes = rows.values().map(|row| row.bytes).sum();

        let mut drift = Drift::default();
        for name in names {
            let mut found = self.entry_on_disk(name);
            let row = rows.remove(&found.name);
            if let Some(row) = &row
                && (found.used..found.used + self.store.touch_slack()).contains(&row.used)
            {
                found.used = row.used;
            }
            match row {
                None => {
                    drift.unlisted += 1;
                    self.put(found, 0)?;
                }
                Some(row) if row.pending || (row.bytes, row.used) == (found.bytes, found.used) => {}
                Some(row) => {
                    drift.resized += u64::from(row.bytes != found.bytes);
                    self.state.bytes = self.state.bytes - row.bytes + found.bytes;
                    self.catalogue.put(&Entry {
                        bytes: found.bytes,
                        used: found.used,
                        ..row
                    })?;
                }
            }
        }
        for name in rows.keys() {
            drift.vanished += 1;
            self.forget(name)?;
        }
        self.state.stamp = Some(super::writer::stamp(&self.found));
        Ok(drift)
    }

    /// Without an index file, an entry counts as last used in 1970, and so as expired.
    fn entry_on_disk(&self, name: String) -> Entry {
        let index = self.dirs.index.stat_of(&name);
        let index = index.filter(|stat| stat.kind() == FileType::RegularFile);
        let data = self.dirs.data.stat_of(&name);
        let time = |time: Option<Time>| time.unwrap_or_default().min(self.now);
        Entry {
            corpus: super::corpus_of(&name).to_owned(),
            bytes: self.store.size_of(index.as_ref(), data.as_ref()),
            born: time(data.or(index).map(|stat| stat.modified)),
            used: time(index.map(|stat| stat.modified)),
            name,
            ..Entry::default()
        }
    }
}
