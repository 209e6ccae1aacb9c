//! An entry that a worker keeps open, and asks about again without touching its file.

use std::cell::{Cell, RefCell};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::rc::Rc;
use std::time::Duration;

use super::dependencies::{Slot, Tracker, Versions};
use super::entry::{Form, Lookup, Record};
use crate::error::Context;
use crate::stat::Stat;
use crate::store::touch;
use crate::{Error, Result, Time};

/// Changes that bypass the `stamps` file, such as `rm`, are noticed within this time.
const RECHECK_EVERY: Duration = Duration::from_secs(1);

pub struct OpenEntry {
    tracker: Rc<Tracker>,
    record: Record,
    /// Where the content starts in its file.
    offset: u64,
    slot: Slot,
    watch: RefCell<Watch>,
    /// The data file, as it was when it was known to be whole.
    verified: Cell<Option<Stat>>,
    unreported_hits: Cell<u64>,
}

/// The key's version at the last look at the files.
struct Watch {
    versions: Rc<Versions>,
    version: u64,
    since: Time,
}

impl Watch {
    fn new(tracker: &Tracker, slot: Slot) -> Self {
        let versions = tracker.shared_versions();
        Self {
            version: versions.current(slot),
            versions,
            since: tracker.store.clock.now(),
        }
    }
}

impl OpenEntry {
    pub(super) async fn open(tracker: Rc<Tracker>, lookup: Lookup<'_>) -> Result<Option<Self>> {
        let slot = Slot::of_key(lookup.key);
        let watch = Watch::new(&tracker, slot);
        let Some(mut record) = lookup.get().await else {
            return Ok(None);
        };
        if record.header.form == Form::Data {
            let mistake = "the entry holds neither a string nor a file; use get.";
            return Err(Error::Invalid(mistake.into()));
        }
        let offset = record.unload();
        Ok(Some(Self {
            tracker,
            offset: if record.data.is_some() { 0 } else { offset },
            verified: Cell::new(record.data.as_ref().map(|(_, stat)| *stat)),
            record,
            slot,
            watch: RefCell::new(watch),
            unreported_hits: Cell::new(0),
        }))
    }

    /// Whether this is still the key's fresh entry. If so, it counts as a hit.
    pub fn reuse(&self) -> bool {
        let now = self.tracker.store.clock.now();
        let is_unchanged = {
            let watch = self.watch.borrow();
            now >= watch.since
                && now < watch.since + RECHECK_EVERY
                && watch.versions.holds(self.slot, watch.version)
        };
        if !is_unchanged && !self.recheck(now) {
            return false;
        }
        let (watch, dependencies) = (self.watch.borrow(), &self.record.header.dependencies);
        if !self.tracker.holds(dependencies, &watch.versions) {
            return false;
        }
        self.tracker.use_key(self.slot, Some(watch.version));
        self.tracker.pass_on(dependencies);
        self.unreported_hits.set(self.unreported_hits.get() + 1);
        true
    }

    fn recheck(&self, now: Time) -> bool {
        let watch = Watch::new(&self.tracker, self.slot);
        let (name, (index, opened)) = (&self.record.header.name, &self.record.index);
        let dirs = self.tracker.store.dirs().ok().flatten();
        let is_same = dirs.is_some_and(|dirs| {
            let is_whole = |now: &Stat| now.is_same_file(opened) && now.size == opened.size;
            let data = dirs.data.stat_of(name).map(|stat| stat.fingerprint());
            let verified = self.verified.get().map(|stat| stat.fingerprint());
            dirs.index
                .stat_of(name)
                .is_some_and(|now| is_whole(&now) && !self.tracker.store.has_expired(&now))
                && (verified.is_none() || verified == data)
        });
        if is_same {
            self.watch.replace(watch);
            touch(index, now);
            let renew = |stat| self.record.renew(&self.tracker.store, stat);
            self.verified.set(self.verified.get().map(renew));
            self.record.header.dependencies.touch_results(now);
            self.report_hits();
        }
        is_same
    }

    fn report_hits(&self) {
        let (name, hits) = (&self.record.header.name, self.unreported_hits.take());
        if hits > 0 {
            self.tracker.store.count_hits(name, hits, None);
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
        let (file, _) = self.content();
        let read = file.read_exact_at(&mut bytes, self.offset.saturating_add(position));
        read.context("read an entry in", self.tracker.store.path())?;
        Ok(bytes)
    }
}

impl Drop for OpenEntry {
    fn drop(&mut self) {
        self.report_hits();
    }
}
