//! Putting a new entry in place of the old one.

use std::cell::Cell;
use std::fs::File;
use std::path::PathBuf;
use std::time::Duration;

use super::Terms;
use super::dependencies::Dependencies;
use super::record::Header;
use super::stamps::{Slot, Stamps};
use super::{FileCache, Form, Kept, Key, Variant};
use crate::error::Context;
use crate::stat::Stat;
use crate::store::{Claim, Dir, Dirs, Entry, Event, Pin};
use crate::warning::warn;
use crate::{Result, Time};

/// A larger value is written before the write lock is taken.
const MAX_BYTES_UNDER_LOCK: usize = 1 << 16;

#[derive(Clone, Copy)]
pub(super) enum Content<'a> {
    Value(Form, &'a [u8]),
    /// A file in a directory of the cache, which is moved if it is stored, and its checksum.
    File(&'a Dir, &'a str, Stat, u64),
}

pub(super) struct Publication<'a> {
    pub key: &'a Key,
    pub variant: Variant,
    pub terms: &'a Terms,
    pub dependencies: Dependencies,
    pub cost: Duration,
    /// For a computed value: it is stored only if the key was neither set nor removed meanwhile.
    pub key_token: Option<u64>,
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
            was_set: self.key_token.is_none(),
            born: now,
            version: self.terms.version.clone(),
            stale: self.terms.stale,
            dependencies: self.dependencies.clone(),
            file,
            file_checksum,
        }
    }
}

impl FileCache {
    /// Says whether the entry was stored. If not, a changed key has no entry afterwards.
    pub(super) async fn publish(&self, new: Publication<'_>, content: Content<'_>) -> bool {
        let (key, is_change) = (new.key, new.is_change);
        let is_stored = self
            .try_publish(new, content)
            .await
            .unwrap_or_else(|fault| {
                warn(format_args!("the value is not cached: {fault}"));
                false
            });
        if is_change
            && !is_stored
            && let Err(fault) = self.remove(key).await
        {
            warn(format_args!("the old value is still cached: {fault}"));
        }
        is_stored
    }

    async fn try_publish(&self, mut new: Publication<'_>, content: Content<'_>) -> Result<bool> {
        let dirs = self.store.make_dirs()?;
        let stamps = Stamps::create(&dirs.root)?;
        let (now, limit) = (self.store.clock.now(), self.store.settings.limit());
        let (value, data) = match content {
            Content::Value(_, value) => (value, None),
            Content::File(_, _, stat, _) => (&[][..], Some(stat)),
        };
        let slot = Slot::of_key(new.key);
        let own = Some(slot).filter(|_| new.key_token == Some(0));
        if let Some(lacking) = own.or(new.dependencies.slot_without_token()) {
            return stamps.explain(&dirs.root, lacking).map(|()| false);
        }
        self.to_store(&mut new.dependencies);
        if !self.holds(&new.dependencies, &stamps) {
            return Ok(false);
        }
        let corpus = new.dependencies.corpora().next().unwrap_or_default();
        if value.len() as u64 > limit || self.store.size_of(None, data.as_ref()) > limit {
            self.store.note_event(corpus, Event::TooLarge);
            return Ok(false);
        }
        self.store.require_room(&dirs, value.len() as u64).await?;

        let header = new.header(content, now);
        let name = &header.name;
        // With its header, and in whole blocks.
        let is_too_large = Cell::new(false);
        let write = |file: &File, path: PathBuf| -> Result<_> {
            let written = header.write(file, value).and_then(|()| Stat::of(file));
            let bytes = self
                .store
                .size_of(Some(&written.context("write", path)?), data.as_ref());
            is_too_large.set(bytes > limit);
            Ok((bytes <= limit).then_some(bytes))
        };
        let stage = || -> Result<_> {
            let claim = self.store.new_file(&dirs)?;
            Ok(write(claim.file(), claim.path())?.map(|bytes| (claim, bytes)))
        };
        let is_small = data.is_none() && value.len() <= MAX_BYTES_UNDER_LOCK;
        let mut staged = if is_small { None } else { Some(stage()?) };

        // Before the change, in case the process dies in it; and after, for readers during it.
        let clear = || {
            if new.is_change {
                stamps.clear(&dirs.root, slot)
            } else {
                Ok(())
            }
        };
        let stored = self.store.add(&dirs, |writer| {
            if new
                .key_token
                .is_some_and(|token| !stamps.holds(slot, token))
            {
                return Ok(None);
            }
            clear()?;
            if new.is_change {
                let others = writer.catalogue.starting_with(new.key.hex())?.into_iter();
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
                cost: new.cost,
                ..Entry::default()
            }))
        });
        let stored = stored.await;
        if is_too_large.get() {
            self.store.note_event(corpus, Event::TooLarge);
        }
        stored
    }

    /// Readers get the old entry or the new one. Call with the write lock held.
    fn swap_in(&self, dirs: &Dirs, name: &str, index: &Claim, content: Content) -> Result<()> {
        index.move_to(&dirs.index, name)?;
        Pin::keep(index.file());
        let Content::File(dir, file, ..) = content else {
            return dirs.data.remove(name);
        };
        dir.rename(file, &dirs.data, name)?;
        let pin = index
            .file()
            .try_clone()
            .context("keep open", dirs.index.path_of(name))?;
        self.keep(name, Kept::Pin(pin));
        Ok(())
    }
}
