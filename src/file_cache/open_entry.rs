//! An entry that a worker keeps open, and asks about again without touching its file.

use std::cell::{Cell, RefCell};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::rc::Rc;
use std::time::Duration;

use super::Terms;
use super::record::Record;
use super::stamps::{Slot, Stamps};
use super::{FileCache, Form, Key, frames};
use crate::error::Context;
use crate::stat::Stat;
use crate::store::touch;
use crate::{Error, Result, Time};

/// Changes that bypass the `stamps` file, such as `rm`, are noticed within this time.
const RECHECK_EVERY: Duration = Duration::from_secs(1);

pub struct OpenEntry {
    cache: Rc<FileCache>,
    record: Record,
    /// Where the content starts in its file.
    offset: u64,
    slot: Slot,
    watch: RefCell<Watch>,
    /// The data file, as it was when it was known to be whole.
    verified: Cell<Option<Stat>>,
    unreported_hits: Cell<u64>,
}

/// The key's token at the last look at the files.
struct Watch {
    stamps: Rc<Stamps>,
    token: u64,
    since: Time,
}

impl FileCache {
    pub async fn open_entry(
        self: &Rc<Self>,
        key: &Key,
        terms: &Terms,
    ) -> Result<Option<OpenEntry>> {
        let slot = Slot::of_key(key);
        let watch = self.watch(slot);
        let Some(mut record) = self.look_up(key, terms).await else {
            return Ok(None);
        };
        if record.header.form == Form::Data {
            return Err(Error::Invalid(
                "the entry holds neither a string nor a file; use get.".into(),
            ));
        }
        let offset = record.unload();
        Ok(Some(OpenEntry {
            cache: self.clone(),
            offset: if record.data.is_some() { 0 } else { offset },
            verified: Cell::new(record.data.as_ref().map(|(_, stat)| *stat)),
            record,
            slot,
            watch: RefCell::new(watch),
            unreported_hits: Cell::new(0),
        }))
    }

    /// All open entries share one descriptor of the `stamps` file, while that is the same file.
    fn watch(&self, slot: Slot) -> Watch {
        let dirs = self.store.dirs().ok().flatten();
        let current = dirs
            .and_then(|dirs| Stamps::create(&dirs.root).ok())
            .unwrap_or_default();
        let token = current.token(slot);
        let mut shared = self.shared_stamps.borrow_mut();
        let stamps = shared
            .upgrade()
            .filter(|stamps| stamps.is_same_file(&current));
        let stamps = stamps.unwrap_or_else(|| Rc::new(current));
        *shared = Rc::downgrade(&stamps);
        Watch {
            stamps,
            token,
            since: self.store.clock.now(),
        }
    }
}

impl OpenEntry {
    /// Whether this is still the key's fresh entry. If so, it counts as a hit.
    pub fn reuse(&self) -> bool {
        let now = self.cache.store.clock.now();
        let is_unchanged = {
            let watch = self.watch.borrow();
            now >= watch.since
                && now < watch.since + RECHECK_EVERY
                && watch.stamps.holds(self.slot, watch.token)
        };
        if !is_unchanged && !self.recheck(now) {
            return false;
        }
        let (watch, dependencies) = (self.watch.borrow(), &self.record.header.dependencies);
        if !self.cache.holds(dependencies, &watch.stamps) {
            return false;
        }
        if frames::is_computing() {
            self.cache.report_key(self.slot, watch.token);
            self.cache.pass_on(dependencies);
        }
        self.unreported_hits.set(self.unreported_hits.get() + 1);
        true
    }

    fn recheck(&self, now: Time) -> bool {
        let watch = self.cache.watch(self.slot);
        let (name, (index, opened)) = (&self.record.header.name, &self.record.index);
        let dirs = self.cache.store.dirs().ok().flatten();
        let is_same = dirs.is_some_and(|dirs| {
            let is_whole = |now: &Stat| now.is_same_file(opened) && now.size == opened.size;
            let data = dirs.data.stat_of(name).map(|stat| stat.fingerprint());
            let verified = self.verified.get().map(|stat| stat.fingerprint());
            dirs.index
                .stat_of(name)
                .is_some_and(|now| is_whole(&now) && !self.cache.store.has_expired(&now))
                && (verified.is_none() || verified == data)
        });
        if is_same {
            self.watch.replace(watch);
            touch(index, now);
            let renew = |stat| self.cache.keep_fresh(&self.record, stat).unwrap_or(stat);
            self.verified.set(self.verified.get().map(renew));
            self.record.header.dependencies.touch_results(now);
            self.report_hits();
        }
        is_same
    }

    fn report_hits(&self) {
        let hits = self.unreported_hits.take();
        if hits > 0 {
            self.cache
                .store
                .note_hits(&self.record.header.name, hits, None);
        }
    }

    fn content(&self) -> &(File, Stat) {
        self.record.data.as_ref().unwrap_or(&self.record.index)
    }

    /// With the size of the content, and the time at which it was stored.
    pub fn stat(&self) -> Stat {
        let stat = self.content().1;
        Stat {
            size: stat.size - self.offset,
            modified: self.record.header.born,
            ..stat
        }
    }

    /// Up to `length` bytes from `position`. The descriptor's own position is never used.
    pub fn read_at(&self, position: u64, length: u64) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length.min(self.stat().size.saturating_sub(position)) as usize];
        let read = self
            .content()
            .0
            .read_exact_at(&mut bytes, self.offset.saturating_add(position));
        read.context("read an entry in", self.cache.store.path())?;
        Ok(bytes)
    }
}

impl Drop for OpenEntry {
    fn drop(&mut self) {
        self.report_hits();
    }
}
