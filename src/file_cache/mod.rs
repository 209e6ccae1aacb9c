//! Values, output and files, with what they depend on.

mod computation;
pub(crate) mod dependencies;
mod entry;
mod id_search;
mod key;
mod open_entry;
mod options;

use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

pub use computation::{Computation, HitOrMiss};
pub use entry::{Form, Header, Record, Want};
pub use key::{Key, Variant};
pub use open_entry::OpenEntry;
pub use options::{EntryOptions, Registry};

pub use crate::compat::file_cache::*;

use crate::error::Context;
use crate::settings::{Defaults, Options, Policy};
use crate::store::{Access, Dirs, Entry, Kind, Store};
use crate::{Result, Verdict};
use dependencies::{Notice, Slot, Tracker, Versions, broadcast, collector};
use entry::{Content, Lookup, Pins, Publication};

static KIND: Kind = Kind {
    subdirectory: Some("files"),
    is_entry: key::is_entry_name,
    counts_index: true,
    touch_slack: Duration::from_secs(60),
    defaults: Defaults {
        megabytes: 100.0,
        policy: Policy::Cost,
        mode: None,
    },
};

pub struct FileCache {
    /// Before the store, so that the pins are gone when that makes its last eviction.
    pins: Rc<Pins>,
    pub(crate) tracker: Rc<Tracker>,
    pub store: Rc<Store>,
}

impl FileCache {
    pub fn open(cachedir: &Path, arguments: Options, access: Access) -> Result<Rc<Self>> {
        let store = Rc::new(Store::open(&KIND, cachedir, arguments, access)?);
        Ok(Rc::new(Self {
            pins: Rc::default(),
            tracker: Rc::new(Tracker::new(store.clone(), access)),
            store,
        }))
    }

    pub(crate) fn lookup<'a>(
        &'a self,
        key: &'a Key,
        want: Want,
        options: &'a EntryOptions,
    ) -> Lookup<'a> {
        Lookup {
            tracker: &self.tracker,
            key,
            want,
            options,
        }
    }

    pub async fn get(&self, key: &Key, options: &EntryOptions) -> Result<Option<Record>> {
        let mut record = self.lookup(key, Want::Any, options).get().await;
        let loaded = record.as_mut().map_or(Ok(()), Record::load_file);
        loaded.or_else(|error| Err(error).context("read an entry in", self.store.path()))?;
        Ok(record)
    }

    /// Waits if another process is computing the entry.
    pub async fn begin(&self, key: Key, want: Want, options: EntryOptions) -> Result<HitOrMiss> {
        Computation::begin(&self.tracker, &self.pins, self.lookup(&key, want, &options)).await
    }

    pub async fn open_entry(&self, key: &Key, options: &EntryOptions) -> Result<Option<OpenEntry>> {
        OpenEntry::open(self.tracker.clone(), self.lookup(key, Want::Any, options)).await
    }

    /// Adds sources, or a shorter life, to the innermost computation.
    pub fn depend_on(&self, options: &EntryOptions) -> Result<()> {
        if let Some(start) = collector::with_innermost(|collector| collector.start) {
            let more = self.tracker.observe_late(options, start)?;
            collector::report(&self.tracker.path, &more);
        }
        Ok(())
    }

    /// Says whether the value was stored. In any case, the old one is gone.
    pub async fn set(
        &self,
        key: &Key,
        form: Form,
        value: &[u8],
        options: &EntryOptions,
    ) -> Result<bool> {
        broadcast(&Notice::Wrote);
        let tracker = &self.tracker;
        let versions = (!options.tags.is_empty()).then(|| tracker.writable_versions());
        let publication = Publication {
            tracker,
            pins: &self.pins,
            key,
            variant: Variant::Plain,
            options,
            dependencies: tracker.observe(options, &versions.unwrap_or_default())?,
            cost: Duration::ZERO,
            key_version: None,
            is_change: true,
        };
        Ok(publication.publish(Content::Value(form, value)).await)
    }

    /// Says whether the key had an entry.
    pub async fn remove(&self, key: &Key) -> Result<bool> {
        entry::remove(&self.store, key).await
    }

    /// Takes the same time however many entries have the tag. They are removed when next seen.
    pub fn invalidate(&self, tag: &[u8]) -> Result<()> {
        broadcast(&Notice::Wrote);
        match self.store.root()? {
            Some(root) => Versions::open_to_clear(&root)?.clear(&root, Slot::of_tag(tag)),
            None => Ok(()),
        }
    }

    /// Makes every entry stale that used a tag or another entry.
    pub fn invalidate_all(&self, dirs: &Dirs) -> Result<()> {
        Versions::clear_all(&dirs.root)
    }

    /// Removes what is stale, damaged or expired, and what is over the limit. Returns those entries.
    pub async fn sweep(&self) -> Result<Vec<Entry>> {
        let Some(dirs) = self.store.dirs()? else {
            return Ok(Vec::new());
        };
        let is_spent = |(verdict, header): (Verdict, Option<Header>)| {
            let grace = header
                .as_ref()
                .and_then(|own| Some(own.dependencies.deadline + own.stale?));
            verdict != Verdict::Sound
                && grace.is_none_or(|end| end <= self.store.clock.now())
                && header.is_none_or(|own| self.doubt(&own).is_none())
        };
        let mut removed = Vec::new();
        for entry in self.store.inventory(&dirs).await?.entries {
            if let Some(stat) = dirs.index.stat_of(&entry.name)
                && self.inspect(&dirs, &entry.name).is_some_and(is_spent)
                && entry::discard(&self.store, &dirs, &entry.name, &stat).await
            {
                removed.push(entry);
            }
        }
        removed.append(&mut self.store.drain(&dirs).await?);
        Ok(removed)
    }

    /// Why an entry that seems stale may hold for the scripts. Then it has to be kept.
    pub fn doubt(&self, header: &Header) -> Option<String> {
        self.tracker.doubt(&header.dependencies)
    }

    /// `None` for an entry without an index file. Reads all of the entry.
    pub fn inspect(&self, dirs: &Dirs, name: &str) -> Option<(Verdict, Option<Header>)> {
        let record = Record::read(dirs, name, dirs.index.read(name).ok()??);
        let Some(Record { header, .. }) = record.filter(|record| record.is_intact(None)) else {
            let cause = "its files are not as they were written";
            return Some((Verdict::Damaged(cause.into()), None));
        };
        let versions = Versions::open(&dirs.root);
        Some(match self.tracker.holds(&header.dependencies, &versions) {
            true => (Verdict::Sound, Some(header)),
            false => (Verdict::Stale, Some(header)),
        })
    }
}
