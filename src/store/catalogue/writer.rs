//! One change to the set of entries, made under the write lock in one transaction.

use std::fs::File;
use std::io::ErrorKind;

use super::database::Database;
use super::numbering;
use super::tables::{Catalogue, Entry, State};
use crate::fs::{lock, touch};
use crate::stat::Stat;
use crate::store::layout::{Dirs, corpus_of};
use crate::store::setup::{Access, Setup};
use crate::store::stats::{Stats, hits_file};
use crate::{Error, Result, Time, checksum};

/// A reserved name with its two empty files. Nobody loads or evicts it while `index` is open.
pub struct Reservation {
    pub number: u64,
    pub index: File,
    pub data: File,
}

pub struct Writer<'a> {
    pub catalogue: Catalogue<'a>,
    pub state: State,
    pub dirs: &'a Dirs,
    pub now: Time,
    pub(crate) setup: Setup<'a>,
    is_in_memory: bool,
    /// The two directories before any change by this writer.
    pub(super) found: [Stat; 2],
    has_changed_files: bool,
}

impl<'a> Writer<'a> {
    pub(super) fn run<T>(
        setup: Setup<'a>,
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
                now: setup.clock.now(),
                setup,
                is_in_memory: database.is_in_memory(),
                found: dirs.stats()?,
                has_changed_files: false,
            };
            let outcome = change(&mut writer)?;
            writer.commit(&before)?;
            Ok(outcome)
        });
        if outcome.is_err() {
            // Files that were changed no longer match the catalogue, so the next writer rescans.
            let _ = catalogue.execute("ROLLBACK", []);
        }
        outcome
    }

    fn commit(&mut self, before: &State) -> Result<()> {
        if self.has_changed_files && self.is_in_step() {
            // With times finer than the kernel's tick, even a change in this very tick shows.
            touch(&self.dirs.index, Time::now());
            touch(&self.dirs.data, Time::now());
            self.state.stamp = Some(checksum_of_times(&self.dirs.stats()?));
        }
        if self.state.highest > before.highest && !self.setup.is_dry_run() {
            numbering::keep_highest(&self.dirs.root, self.state.highest);
        }
        if self.state != *before {
            self.catalogue.set_state(&self.state)?;
        }
        self.catalogue.execute("COMMIT", [])
    }

    /// Whether only writers have added or removed files since the last rescan.
    pub(super) fn is_in_step(&self) -> bool {
        self.state.stamp == Some(checksum_of_times(&self.found))
    }

    /// The size in the terms of `du`, which counts the directory itself too.
    pub fn bytes_used(&self) -> u64 {
        self.state.bytes + self.directory_bytes()
    }

    /// A directory never shrinks, and must not crowd out every entry after a limit is lowered.
    pub(crate) fn directory_bytes(&self) -> u64 {
        let [index, data] = &self.found;
        let bytes = self.setup.size_of(Some(index), Some(data));
        bytes.min(self.setup.settings.limit() / 2)
    }

    /// The directories, for adding a file that [`add`](Self::add) will record.
    pub fn dirs_to_change(&mut self) -> &'a Dirs {
        self.has_changed_files = true;
        self.dirs
    }

    /// Records an entry that this process has made, or has copied with the time of its birth.
    pub fn add(&mut self, entry: Entry) -> Result<()> {
        let arguments = &self.setup.settings.arguments;
        if self.setup.access == Access::Script {
            (self.state.megabytes, self.state.hours) = (arguments.megabytes, arguments.hours);
        }
        let old = self.catalogue.get(&entry.name)?;
        let entry = Entry {
            born: match entry.born {
                Time(0) => self.now,
                earlier => earlier.min(self.now),
            },
            used: self.now,
            // A value that is computed again stays as popular as it was.
            hits: old.as_ref().map_or(entry.hits, |old| old.hits),
            ..entry
        };
        self.put(old.map_or(0, |old| old.bytes), entry)
    }

    /// Takes the next name for `stem`. An empty index file reserves it, for the original too.
    pub fn reserve(&mut self, stem: &str, corpus: &str) -> Result<Reservation> {
        self.recover_floor();
        let mut number = self.state.floor;
        loop {
            number = match self.setup.settings.remote {
                Some(_) => numbering::random_number(),
                None => number + 1,
            };
            if let Some(reservation) = self.reserve_number(stem, corpus, number)? {
                return Ok(reservation);
            }
        }
    }

    /// `None` if the name with that number is taken.
    pub(crate) fn reserve_number(
        &mut self,
        stem: &str,
        corpus: &str,
        number: u64,
    ) -> Result<Option<Reservation>> {
        self.setup.require_config()?;
        let name = format!("{stem}-{number}");
        if self.catalogue.get(&name)?.is_some() {
            return Ok(None);
        }
        // The row first: if the catalogue fails, no file has been made.
        self.add(Entry {
            name: name.clone(),
            corpus: corpus.to_owned(),
            pending: true,
            ..Entry::default()
        })?;
        let Some(index) = self.dirs_to_change().index.create_file(&name)? else {
            // The original has taken the name just now.
            self.catalogue.delete(&name)?;
            self.state.stamp = None;
            return Ok(None);
        };
        // Only someone who asks for this id before it exists can hold its lock.
        match lock::try_exclusive(&index).then(|| self.dirs.data.replace_file(&name)) {
            Some(Ok(data)) => Ok(Some(Reservation {
                number,
                index,
                data,
            })),
            failed => {
                self.withdraw(&name)?;
                failed.transpose().map(|_| None)
            }
        }
    }

    /// Raises the floor over numbers that were issued without this catalogue knowing.
    pub(super) fn recover_floor(&mut self) {
        let kept = numbering::highest(&self.dirs.root, self.state.highest, self.now);
        if kept > self.state.highest || self.is_in_memory {
            self.state.floor = self.state.floor.max(kept);
            self.state.highest = self.state.highest.max(kept);
        }
    }

    /// Empties `stats`, and the hits file, into the catalogue.
    pub(super) fn record(&mut self, stats: &mut Stats) -> Result<()> {
        let stats = stats.own(self.now);
        if self.setup.kind.subdirectory.is_some() && !self.is_in_memory {
            hits_file::take(
                &self.dirs.root,
                self.setup.is_dry_run(),
                |(name, count, last)| match last {
                    Some(last) => stats.hits(name, count, last.min(self.now), None),
                    None => stats.add_named(name, count),
                },
            );
        }
        for (name, count) in stats.named.drain() {
            self.catalogue.count_event("", &name, count)?;
        }
        let mut totals = std::mem::take(&mut stats.totals);
        for (name, hits) in stats.entries.drain() {
            let entry = self.catalogue.get(&name)?;
            let corpus = entry.as_ref().map_or(corpus_of(&name), |e| &e.corpus);
            let total = totals.entry(corpus.to_owned()).or_default();
            total.hits += hits.count;
            if let Some(mut entry) = entry {
                let count = u32::try_from(hits.count).unwrap_or(u32::MAX);
                total.saved = total.saved.saturating_add(entry.cost.saturating_mul(count));
                entry.hits += hits.count;
                entry.used = entry.used.max(hits.last);
                entry.seal = hits.checksums.or(entry.seal);
                self.put(entry.bytes, entry)?;
            }
        }
        let mut totals = totals.into_iter();
        totals.try_for_each(|(corpus, more)| self.catalogue.count(&corpus, more))
    }

    /// Gives an entry the hits of the one that it replaces.
    pub fn credit(&mut self, name: &str, hits: u64) -> Result<()> {
        self.catalogue.get(name)?.map_or(Ok(()), |entry| {
            let hits = entry.hits.max(hits);
            self.put(entry.bytes, Entry { hits, ..entry })
        })
    }

    /// Writes a row, ranked as if just used, in place of one that counted `old_bytes`.
    pub(crate) fn put(&mut self, old_bytes: u64, mut entry: Entry) -> Result<()> {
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
        let is_free = index.iter().all(|(file, _)| lock::try_exclusive(file));
        if is_free {
            self.remove(name)?;
        }
        Ok(is_free)
    }

    pub fn remove(&mut self, name: &str) -> Result<()> {
        if !self.setup.is_dry_run() {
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
pub fn unless_denied(removed: Result<bool>) -> Result<bool> {
    match removed {
        Err(Error::Io { .. }) => Ok(false),
        other => other,
    }
}

/// Changes whenever a file is added to or removed from either directory.
pub(super) fn checksum_of_times([index, data]: &[Stat; 2]) -> i64 {
    let [index_time, data_time] = [index, data].map(|dir| dir.modified.0 as u64);
    checksum([index.inode, index_time, data.inode, data_time]) as i64
}
