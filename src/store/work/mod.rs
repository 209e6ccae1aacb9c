//! The `work` directory, where processes tell each other what they are computing.
//!
//! It holds compute locks, query slots, unfinished entries and scratch directories. One rule cleans
//! up after dead processes: whatever is not locked can go. Only hints stay for a while.

mod activity;
mod compute_lock;
mod hint;
mod locked_file;
mod query_slot;
mod temporary;

use std::cell::Cell;
use std::time::{Duration, Instant};

pub use activity::{Activity, Announcement, Phase};
pub use compute_lock::{ComputeLock, Holder};
pub use hint::Hint;
pub use locked_file::{LockedFile, Scratch};
pub use query_slot::QuerySlot;
pub use temporary::Temporary;

use super::layout::Dirs;
use super::setup::Setup;
use crate::fs::Dir;
use crate::{Result, Time};

const WORK: &str = "work";
/// A script that is not suspended has stopped its query by this long after the time limit.
const MARGIN: Duration = Duration::from_secs(2);
const TIDY_EVERY: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub struct Work<'a> {
    pub(super) setup: Setup<'a>,
    pub(super) last_tidied: &'a Cell<Time>,
}

impl Work<'_> {
    /// Waits until this process may compute `key`, or breaks the lock of a holder that has been
    /// idle for `locktimeout`. `give_up` can end the wait with `None`.
    /// Where nothing can be locked, as in a read-only directory, the caller goes ahead without.
    pub async fn compute_lock(
        self,
        key: &str,
        give_up: impl FnMut(Holder) -> bool,
    ) -> Option<ComputeLock> {
        self.lock(key, Duration::MAX, give_up).await
    }

    /// The same for a query with a time `limit`. Once the holder's evaluation has taken that long,
    /// the wait ends with `None` if its CQP is still at work, and else the lock is broken.
    pub(crate) async fn compute_lock_within(
        self,
        key: &str,
        limit: Duration,
    ) -> Option<ComputeLock> {
        self.lock(key, limit, |_| false).await
    }

    async fn lock(
        self,
        key: &str,
        limit: Duration,
        give_up: impl FnMut(Holder) -> bool,
    ) -> Option<ComputeLock> {
        let timeout = self.setup.settings.lock_timeout;
        let lock = async { ComputeLock::take(self.create()?, key, timeout, limit, give_up).await };
        let lock = lock.await.unwrap_or_else(|_| Some(ComputeLock::default()));
        if lock.as_ref().is_some_and(ComputeLock::was_abandoned) {
            self.existing().and_then(|work| tidy(&work, true).ok());
        }
        lock
    }

    /// How long someone has been computing `key`.
    pub fn computing_for(self, dirs: &Dirs, key: &str) -> Option<Duration> {
        compute_lock::held_for(&dirs.root.child(WORK).ok()??, key)
    }

    /// `None` if no slot came free within `locktimeout` of when the caller `began` to wait.
    /// Where slots can't be kept, as in a read-only directory, there is no limit.
    pub async fn query_slot(self, began: Instant) -> Option<QuerySlot> {
        let Some(slots) = self.setup.settings.max_queries else {
            return Some(QuerySlot::default());
        };
        let timeout = self
            .setup
            .settings
            .lock_timeout
            .saturating_sub(began.elapsed());
        let slot = async { query_slot::queue(&self.create()?, slots, timeout).await };
        slot.await.unwrap_or_else(|_| Some(QuerySlot::default()))
    }

    pub fn hint(self, key: &str) -> Option<Hint> {
        Hint::read(&self.existing()?, key, self.setup.clock.now())
    }

    pub fn set_hint(self, key: &str, hint: Hint) -> Option<()> {
        self.write_hint(key, hint, &[])
    }

    /// Sets that hint, and keeps the query among the [`activities`](Self::activities).
    pub(crate) fn set_timed_out(self, key: &str, limit: Duration, query: &Announcement) {
        self.write_hint(key, Hint::TimedOut(limit), &query.lines);
    }

    fn write_hint(self, key: &str, hint: Hint, record: &[u8]) -> Option<()> {
        let dirs = self.setup.layout.dirs(true).ok()??;
        hint.write(&self.open(&dirs).ok()?, key, record)
    }

    pub(crate) fn announce(self, corpus: &str, clauses: [&[u8]; 4]) -> Announcement {
        Announcement::new(self.create().ok(), corpus, clauses)
    }

    /// The misses that are under way, and the time-outs of the last hour.
    pub fn activities(self, dirs: &Dirs) -> Result<Vec<Activity>> {
        let work = dirs.root.child(WORK)?;
        work.map_or(Ok(Vec::new()), |work| activity::list(&work))
    }

    /// For when `key` has been stored after all.
    pub fn clear_hint(self, key: &str) -> Option<()> {
        let name = format!("{}{key}", hint::PREFIX);
        self.existing()?.remove(&name).ok()
    }

    pub fn new_file(self, dirs: &Dirs) -> Result<LockedFile> {
        LockedFile::new(self.open(dirs)?)
    }

    pub fn new_scratch(self, dirs: &Dirs) -> Result<Scratch> {
        Scratch::new(self.open(dirs)?)
    }

    pub fn temporary(self) -> Result<Temporary> {
        Scratch::new(self.create()?).map(Temporary::InCache)
    }

    /// The temporary directories that can be made, the cache's first.
    pub fn temporaries(self) -> impl Iterator<Item = Temporary> {
        let here = std::iter::once_with(move || self.temporary());
        here.chain(std::iter::once_with(Temporary::elsewhere))
            .flatten()
    }

    fn existing(self) -> Option<Dir> {
        self.setup.layout.dirs(true).ok()??.root.child(WORK).ok()?
    }

    fn create(self) -> Result<Dir> {
        self.open(&*self.setup.layout.make_dirs()?)
    }

    fn open(self, dirs: &Dirs) -> Result<Dir> {
        let (work, now) = (dirs.root.create_child(WORK)?, self.setup.clock.now());
        if now.since(self.last_tidied.get()) >= TIDY_EVERY {
            self.last_tidied.set(now);
            tidy(&work, true)?;
        }
        Ok(work)
    }
}

/// Removes the files of dead processes, and returns their names.
pub fn leftovers(setup: Setup, dirs: &Dirs) -> Result<Vec<String>> {
    let work = dirs.root.child(WORK)?;
    work.map_or(Ok(Vec::new()), |work| tidy(&work, !setup.is_dry_run()))
}

fn tidy(work: &Dir, remove: bool) -> Result<Vec<String>> {
    let is_old = |stat| Hint::is_outdated(&stat);
    let mut found = work.names()?;
    found.retain(|name| {
        let is_hint = name.starts_with(hint::PREFIX);
        if is_hint && remove && work.stat_of(name).is_some_and(is_old) {
            let _ = work.remove(name);
        }
        !is_hint && locked_file::is_leftover(work, name, remove)
    });
    Ok(found)
}
