//! One change to the set of entries, made under the write lock in one transaction.

use std::io::ErrorKind;

use xxhash_rust::xxh3::xxh3_64;

use super::catalogue::{Catalogue, Entry, State};
use super::database::Database;
use super::{Dirs, Store, lock, numbering, touch};
use crate::stat::Stat;
use crate::{Error, Result, Time};

pub struct Writer<'a> {
    pub catalogue: Catalogue<'a>,
    pub state: State,
    pub dirs: &'a Dirs,
    pub now: Time,
    pub(super) store: &'a Store,
    pub(super) is_in_memory: bool,
    /// The two directories before any change by this writer.
    pub(super) found: [Stat; 2],
    has_changed_files: bool,
}

impl<'a> Writer<'a> {
    pub(super) fn run<T>(
        store: &'a Store,
        dirs: &'a Dirs,
        database: &'a Database,
        change: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let catalogue = Catalogue(&database.connection);
        catalogue.execute("BEGIN IMMEDIATE", [])?;
        let outcome = catalogue.state().and_then(|before| {
            let mut writer = Self {
                catalogue,
                state: before.clone(),
                dirs,
                now: store.clock.now(),
                store,
                is_in_memory: database.is_in_memory(),
                found: dirs.stats()?,
                has_changed_files: false,
            };
            let outcome = change(&mut writer)?;
            writer.commit(&before)?;
            Ok(outcome)
        });
        if outcome.is_err() {
            // Files that were changed no longer match the stamp, so the next writer rescans.
            let _ = catalogue.execute("ROLLBACK", []);
        }
        outcome
    }

    fn commit(&mut self, before: &State) -> Result<()> {
        if self.has_changed_files && self.is_in_step() {
            // With times finer than the kernel's tick, even a change in this very tick shows.
            touch(&self.dirs.index, Time::now());
            touch(&self.dirs.data, Time::now());
            self.state.stamp = Some(stamp(&self.dirs.stats()?));
        }
        if self.state.highest > before.highest && !self.store.is_rehearsal {
            numbering::keep_highest(&self.dirs.root, self.state.highest);
        }
        if self.state != *before {
            self.catalogue.set_state(&self.state)?;
        }
        self.catalogue.execute("COMMIT", [])
    }

    /// Whether only writers have added or removed files since the last rescan.
    pub(super) fn is_in_step(&self) -> bool {
        self.state.stamp == Some(stamp(&self.found))
    }

    /// The directories, for adding a file that [`add`](Self::add) will record.
    pub fn dirs_to_change(&mut self) -> &'a Dirs {
        self.has_changed_files = true;
        self.dirs
    }

    /// Records an entry that this process has made.
    pub fn add(&mut self, entry: Entry) -> Result<()> {
        let arguments = &self.store.settings.arguments;
        if !self.store.is_operators {
            (self.state.megabytes, self.state.hours) = (arguments.megabytes, arguments.hours);
        }
        let old = self.catalogue.get(&entry.name)?;
        let entry = Entry {
            born: self.now,
            used: self.now,
            // A value that is computed again stays as popular as it was.
            hits: old.as_ref().map_or(entry.hits, |old| old.hits),
            ..entry
        };
        self.put(entry, old.map_or(0, |old| old.bytes))
    }

    /// Gives an entry the hits of the one that it replaces.
    pub fn credit(&mut self, name: &str, hits: u64) -> Result<()> {
        self.catalogue.get(name)?.map_or(Ok(()), |entry| {
            let (bytes, hits) = (entry.bytes, entry.hits.max(hits));
            self.put(Entry { hits, ..entry }, bytes)
        })
    }

    /// Writes a row, ranked as if just used, in place of one that counted `old_bytes`.
    pub(super) fn put(&mut self, mut entry: Entry, old_bytes: u64) -> Result<()> {
        entry.rank = entry.rank_at(self.state.inflation);
        self.state.bytes = self.state.bytes.saturating_sub(old_bytes) + entry.bytes;
        self.state.highest = self.state.highest.max(numbering::number_of(&entry.name));
        self.catalogue.put(&entry)
    }

    /// Removes an entry unless it is pinned or being written, and says whether it did.
    pub fn remove_unless_in_use(&mut self, name: &str) -> Result<bool> {
        let index = match self.dirs.index.open_to_lock(name) {
            // It would stay for ever. A process that is loading it gets a miss.
            Err(Error::Io { source, .. }) if source.kind() == ErrorKind::PermissionDenied => None,
            other => other?,
        };
        let is_free = index
            .as_ref()
            .is_none_or(|(file, _)| lock::try_exclusive(file));
        if is_free {
            self.remove(name)?;
        }
        Ok(is_free)
    }

    pub fn remove(&mut self, name: &str) -> Result<()> {
        if !self.store.is_rehearsal {
            // The index file first, as the original does: without it, nobody loads the data.
            self.dirs_to_change().index.remove(name)?;
            self.dirs.data.remove(name)?;
        }
        self.forget(name)
    }

    /// Removes a reserved entry whose name nobody has been given, and so may be issued again.
    pub fn withdraw(&mut self, name: &str) -> Result<()> {
        let floor = self.state.floor;
        self.remove(name)?;
        self.state.floor = floor;
        Ok(())
    }

    /// Drops the row of an entry whose files are gone.
    pub(super) fn forget(&mut self, name: &str) -> Result<()> {
        if let Some(entry) = self.catalogue.get(name)? {
            self.state.bytes = self.state.bytes.saturating_sub(entry.bytes);
        }
        self.state.floor = self.state.floor.max(numbering::number_of(name));
        self.state.highest = self.state.highest.max(self.state.floor);
        self.catalogue.delete(name)
    }

    /// Removes the entries that dead processes had begun, and returns them.
    pub fn remove_abandoned(&mut self) -> Result<Vec<Entry>> {
        let mut removed = Vec::new();
        for entry in self.catalogue.pending()? {
            if unless_denied(self.remove_unless_in_use(&entry.name))? {
                removed.push(entry);
            }
        }
        Ok(removed)
    }
}

/// Files that can't be removed, such as another user's in a sticky directory, just stay.
pub(super) fn unless_denied(removed: Result<bool>) -> Result<bool> {
    match removed {
        Err(Error::Io { .. }) => Ok(false),
        other => other,
    }
}

/// Changes whenever a file is added to or removed from either directory.
pub(super) fn stamp([index, data]: &[Stat; 2]) -> i64 {
    let fields = [
        index.inode,
        index.modified.0 as u64,
        data.inode,
        data.modified.0 as u64,
    ];
    xxh3_64(fields.map(u64::to_le_bytes).as_flattened()) as i64
}
