//! Putting a new entry in place of the old one.

use std::cell::Cell;
use std::fs::File;
use std::path::PathBuf;
use std::time::Duration;

use super::pins::Pins;
use super::record::{Form, Header};
use crate::error::Context;
use crate::file_cache::dependencies::{Dependencies, Notice, Slot, Tracker, Versions, broadcast};
use crate::file_cache::key::{Key, Variant};
use crate::file_cache::options::EntryOptions;
use crate::stat::Stat;
use crate::store::{Dir, Dirs, Entry, Event, LockedFile, Pin, Store};
use crate::warning::warn;
use crate::{Result, Time};

/// A larger value is written before the write lock is taken.
const MAX_BYTES_UNDER_LOCK: usize = 1 << 16;

#[derive(Clone, Copy)]
pub enum Content<'a> {
    Value(Form, &'a [u8]),
    /// A file in a directory of the cache, which is moved if it is stored, and its checksum.
    File(&'a Dir, &'a str, Stat, u64),
}

pub struct Publication<'a> {
    pub tracker: &'a Tracker,
    pub pins: &'a Pins,
    pub key: &'a Key,
    pub variant: Variant,
    pub options: &'a EntryOptions,
    pub dependencies: Dependencies,
    pub cost: Duration,
    /// For a computed value: it is stored only if the key was neither set nor removed meanwhile.
    pub key_version: Option<u64>,
    /// Whether the key's other entries, and those that used it, are stale now.
    pub is_change: bool,
}

impl Publication<'_> {
    fn header(&self, content: Content, now: Time) -> Header {
        let (form, file, file_checksum) = match content {
            Content::Value(form, _) => (form, None, None),
            Content::File(_, _, stat, sum) => {
                (Form::File, Some((stat.size, stat.modified)), Some(sum))
            }
        };
        Header {
            name: self.key.name(self.variant),
            label: self.key.label.clone(),
            form,
            was_set: self.key_version.is_none(),
            born: now,
            version: self.options.version.clone(),
            stale: self.options.stale,
            dependencies: self.dependencies.clone(),
            file,
            file_checksum,
        }
    }

    /// Says whether the entry was stored. If not, a changed key has no entry afterwards.
    pub async fn publish(mut self, content: Content<'_>) -> bool {
        let is_stored = self.try_publish(content).await.unwrap_or_else(|fault| {
            warn(format_args!("the value is not cached: {fault}"));
            false
        });
        if self.is_change
            && !is_stored
            && let Err(fault) = remove(&self.tracker.store, self.key).await
        {
            warn(format_args!("the old value is still cached: {fault}"));
        }
        is_stored
    }

    async fn try_publish(&mut self, content: Content<'_>) -> Result<bool> {
        let (tracker, store) = (self.tracker, &self.tracker.store);
        let dirs = store.make_dirs()?;
        let versions = Versions::create(&dirs.root)?;
        let (now, limit) = (store.clock.now(), store.settings.limit());
        let (value, data) = match content {
            Content::Value(_, value) => (value, None),
            Content::File(_, _, stat, _) => (&[][..], Some(stat)),
        };
        let slot = Slot::of_key(self.key);
        let own = Some(slot).filter(|_| self.key_version == Some(0));
        if let Some(lacking) = own.or(self.dependencies.slot_without_version()) {
            return versions.explain(&dirs.root, lacking).map(|()| false);
        }
        tracker.to_store(&mut self.dependencies);
        if !tracker.holds(&self.dependencies, &versions) {
            return Ok(false);
        }
        let corpus = self.dependencies.corpora().next().unwrap_or_default();
        if value.len() as u64 > limit || store.size_of(None, data.as_ref()) > limit {
            store.count_event(corpus, Event::TooLarge);
            return Ok(false);
        }
        store.require_room(&dirs, value.len() as u64).await?;

        let header = self.header(content, now);
        let name = &header.name;
        // With its header, and in whole blocks.
        let is_too_large = Cell::new(false);
        let write = |file: &File, path: PathBuf| -> Result<_> {
            let written = header.write(file, value).and_then(|()| Stat::of(file));
            let bytes = store.size_of(Some(&written.context("write", path)?), data.as_ref());
            is_too_large.set(bytes > limit);
            Ok((bytes <= limit).then_some(bytes))
        };
        let stage = || -> Result<_> {
            let staged = store.work().new_file(&dirs)?;
            Ok(write(staged.file(), staged.path())?.map(|bytes| (staged, bytes)))
        };
        let is_small = data.is_none() && value.len() <= MAX_BYTES_UNDER_LOCK;
        let mut staged = if is_small { None } else { Some(stage()?) };

        // Before the change, in case the process dies in it; and after, for readers during it.
        let clear = || match self.is_change {
            true => versions.clear(&dirs.root, slot),
            false => Ok(()),
        };
        let stored = store.add(&dirs, |writer| {
            if (self.key_version).is_some_and(|then| !versions.holds(slot, then)) {
                return Ok(None);
            }
            clear()?;
            if self.is_change {
                let others = writer.catalogue.starting_with(self.key.hex())?.into_iter();
                others
                    .filter(|other| other.name != *name)
                    .try_for_each(|other| writer.remove(&other.name))?;
            }
            let dirs = writer.dirs_to_change();
            // A new entry is written in place, which saves a rename. Until it is whole,
            // its checksum makes it a miss, as it was before.
            let bytes = if is_small && let Some(file) = dirs.index.create_file(name)? {
                let written = write(&file, dirs.index.path_of(name));
                if !matches!(written, Ok(Some(_))) {
                    dirs.index.remove(name)?;
                }
                written?
            } else {
                let staged = staged.take().map_or_else(stage, Ok)?;
                let swap_in =
                    |(index, bytes)| self.swap_in(dirs, name, &index, content).map(|()| bytes);
                staged.map(swap_in).transpose()?
            };
            clear()?;
            Ok(bytes.map(|bytes| Entry {
                name: name.clone(),
                corpus: corpus.into(),
                bytes,
                cost: self.cost,
                ..Entry::default()
            }))
        });
        let stored = stored.await;
        if is_too_large.get() {
            store.count_event(corpus, Event::TooLarge);
        }
        stored
    }

    /// Readers get the old entry or the new one. Call with the write lock held.
    fn swap_in(&self, dirs: &Dirs, name: &str, index: &LockedFile, content: Content) -> Result<()> {
        index.move_to(&dirs.index, name)?;
        Pin::keep(index.file());
        let Content::File(dir, file, ..) = content else {
            return dirs.data.remove(name);
        };
        dir.rename(file, &dirs.data, name)?;
        let pin = index.file().try_clone();
        let pin = pin.context("keep open", dirs.index.path_of(name))?;
        self.pins.keep(name, pin);
        Ok(())
    }
}

/// Removes all entries of a key, and says whether there were any.
pub async fn remove(store: &Store, key: &Key) -> Result<bool> {
    broadcast(&Notice::Wrote);
    let Some(dirs) = store.dirs()? else {
        return Ok(false);
    };
    let versions = Versions::open_to_clear(&dirs.root)?;
    let mut found = false;
    let removal = store.write(&dirs, |writer| {
        versions.clear(&dirs.root, Slot::of_key(key))?;
        for name in Variant::ALL.map(|variant| key.name(variant)) {
            // One that can't be looked at may be there for others, and has to go or be an error.
            if dirs.index.stat_of(&name).is_some() || dirs.index.read(&name).is_err() {
                writer.remove(&name)?;
                found = true;
            }
        }
        versions.clear(&dirs.root, Slot::of_key(key))
    });
    removal.await.map(|()| found)
}
