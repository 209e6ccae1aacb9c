//! Entries on disk, with their locks, catalogue, expiry and eviction.
//!
//! An entry is a file in `index/`, whose time is that of the last use, and perhaps a file of the
//! same name in `data/`. What is in them is the business of the cache on top.

mod access;
mod catalogue;
mod config;
mod counters;
mod database;
mod dir;
mod eviction;
mod freshness;
mod layout;
mod lock;
mod note;
mod numbering;
mod ownership;
mod queue;
mod recent;
mod reconcile;
mod reservation;
mod space;
mod tally;
mod temporary;
mod times;
mod turn;
mod upkeep;
mod usage;
mod work;
mod writer;

use std::cell::{Cell, RefCell};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Duration;

pub use catalogue::{Catalogue, Entry, State};
pub use config::{CONFIG, configured_size};
pub use counters::{Counters, Event};
pub use dir::Dir;
pub use eviction::Batch;
pub use layout::{Dirs, OWN_DIRECTORIES, OWN_FILES};
pub use lock::GAP;
pub use note::Note;
pub use numbering::number_of;
pub use queue::Place;
pub use recent::Recent;
pub use reconcile::Drift;
pub(crate) use reservation::Reservation;
pub use space::Partition;
pub use temporary::Temporary;
pub use times::touch;
pub use turn::Turn;
pub use upkeep::Survey;
pub use work::{Claim, Scratch};
pub use writer::Writer;

use crate::error::Context;
use crate::settings::{Defaults, Options, Settings};
use crate::stat::Stat;
use crate::{Clock, Error, Result, Time, task};
use database::DatabaseSlot;
use usage::Usage;

/// How long a destructor waits for the write lock.
pub(crate) const PATIENCE_ON_DROP: Duration = Duration::from_secs(1);

/// What differs between the caches that use a store.
pub struct Kind {
    /// Where in the cache directory the store is.
    pub subdirectory: Option<&'static str>,
    /// Other files in `index/` and `data/` are left alone.
    pub is_entry: fn(&str) -> bool,
    /// Whether index files count towards the limit.
    pub counts_index: bool,
    /// How far an index file's time may lag behind the last hit.
    pub touch_slack: Duration,
    pub defaults: Defaults,
}

/// Who opens a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Script,
    /// Keeps the modes it finds, and leaves no trace in what is recorded of the scripts.
    Operator,
    /// An operator who only wants to see what would happen: nothing on disk changes.
    Rehearsal,
}

/// An entry's index file with a shared lock, which keeps eviction away.
pub struct Pin {
    pub file: File,
    pub stat: Stat,
}

impl Pin {
    /// `None` if there is no such entry, or it is being written or removed.
    pub fn take(dirs: &Dirs, name: &str) -> Result<Option<Self>> {
        let locked = dirs
            .index
            .read(name)?
            .filter(|(file, _)| lock::try_shared(file));
        // An eviction may have come between opening and locking.
        Ok(locked.and_then(|(file, _)| {
            let stat = Stat::of(&file).ok().filter(|stat| stat.links > 0)?;
            Some(Self { file, stat })
        }))
    }

    /// Turns the exclusive lock on a new entry into a pin. Call with the write lock held.
    pub(crate) fn keep(index: &File) {
        lock::try_shared(index);
    }
}

pub struct Store {
    kind: &'static Kind,
    cachedir: PathBuf,
    pub settings: Settings,
    pub clock: Clock,
    is_operators: bool,
    is_rehearsal: bool,
    open_dirs: RefCell<Option<Rc<Dirs>>>,
    database: DatabaseSlot,
    usage: RefCell<Usage>,
    last_tidied: Cell<Time>,
    last_renewed: Cell<Time>,
    /// The process that last used the store, which is the one to report on closing.
    user: Cell<u32>,
}

impl Store {
    /// Reads `CONFIG`, and creates nothing.
    pub fn open(
        kind: &'static Kind,
        cachedir: &Path,
        arguments: Options,
        access: Access,
    ) -> Result<Self> {
        // Kept as it is spelled, because CQP is sent this path.
        let cachedir = match cachedir.is_absolute() {
            true => cachedir.to_owned(),
            false => std::path::absolute(cachedir).context("use the directory", cachedir)?,
        };
        let mut store = Self {
            kind,
            cachedir,
            settings: Settings::new(Options::default(), None, kind.defaults),
            clock: Clock::default(),
            is_operators: access != Access::Script,
            is_rehearsal: access == Access::Rehearsal,
            open_dirs: RefCell::default(),
            database: DatabaseSlot::new(),
            usage: RefCell::default(),
            last_tidied: Cell::default(),
            last_renewed: Cell::default(),
            user: Cell::default(),
        };
        let config = match store.read_config() {
            // The original needs no CONFIG. An attempt to store something reports the cause.
            Err(Error::Io { .. }) if !store.is_operators => None,
            config => Some(config?),
        };
        let mut defaults = kind.defaults;
        if store.is_operators {
            let index = store.root()?.and_then(|root| root.stat_of("index"));
            defaults.mode = index.map(|stat| stat.mode & 0o777);
        }
        store.settings = Settings::new(arguments, config, defaults);
        Ok(store)
    }

    pub fn defaults(&self) -> Defaults {
        self.kind.defaults
    }

    pub fn path(&self) -> PathBuf {
        match self.kind.subdirectory {
            Some(name) => self.cachedir.join(name),
            None => self.cachedir.clone(),
        }
    }

    /// What an entry with these files counts towards the limit.
    pub fn size_of(&self, index: Option<&Stat>, data: Option<&Stat>) -> u64 {
        let counted = index
            .filter(|_| self.kind.counts_index)
            .into_iter()
            .chain(data);
        counted.map(Stat::disk_usage).sum()
    }

    pub fn has_expired(&self, index: &Stat) -> bool {
        self.clock.now().since(index.modified) > self.settings.max_idle()
    }

    /// Never so much that an entry in use could expire.
    fn touch_slack(&self) -> Duration {
        self.kind.touch_slack.min(self.settings.max_idle() / 100)
    }

    /// Marks an entry as used now. `stat` is that of its `index` file.
    pub fn touch(&self, index: &File, stat: &Stat) {
        let now = self.clock.now();
        if stat.modified > now || now.since(stat.modified) >= self.touch_slack() {
            touch(index, now);
        }
    }

    /// Counts hits on an entry. `seal` is for one that the catalogue had none for.
    pub fn note_hits(&self, name: &str, hits: u64, seal: Option<Vec<u8>>) {
        self.note(|usage, now| usage.hits(name, hits, now, seal));
    }

    pub fn note_miss(&self, corpus: &str) {
        if !self.is_operators {
            self.note(|usage, _| usage.miss(corpus));
        }
    }

    /// Written at once if the lock is free: the worker's next call may be a long way off.
    pub fn note_event(&self, corpus: &str, event: Event) {
        if !self.is_operators {
            self.note(|usage, _| usage.event(corpus, event));
        }
    }

    fn note(&self, note: impl FnOnce(&mut Usage, Time)) {
        let now = self.clock.now();
        self.keep_own_files_fresh(now);
        let mut usage = self.usage.borrow_mut();
        note(usage.own(now), now);
        self.user.set(usage.process);
        if usage.take_due(now) {
            drop(usage);
            self.report(Duration::ZERO, |_| Ok(()));
        }
    }

    /// Writes the gathered usage to the catalogue, if that can be done within `timeout`.
    fn report(&self, timeout: Duration, mut also: impl FnMut(&mut Writer) -> Result<()>) {
        if let Ok(Some(dirs)) = self.dirs() {
            let change = |writer: &mut Writer| writer.record_usage().and_then(|()| also(writer));
            // Until the lock is had, the counts stay in memory. Losing them harms no entry.
            let _ = task::finish(self.transact(timeout, &dirs, false, change));
        }
    }

    /// Records the entry whose files `publish` puts in place, and makes room for it.
    /// Says whether there was one.
    pub async fn add(
        &self,
        dirs: &Dirs,
        mut publish: impl FnMut(&mut Writer) -> Result<Option<Entry>>,
    ) -> Result<bool> {
        self.require_config()?;
        self.user.set(std::process::id());
        let mut published = None;
        let first = self.write(dirs, |writer| {
            if published.is_none() {
                published = publish(writer)?;
                // Or the new file's time would pass for that of a later hit.
                writer.now = self.clock.now();
            }
            published.clone().map_or(Ok(Batch::default()), |entry| {
                writer.add(entry)?;
                writer.evict()
            })
        });
        let mut batch = first.await?;
        let Some(entry) = published else {
            return Ok(false);
        };
        // A large entry makes room for itself, even if that takes more than one batch.
        let mut owed = entry.bytes;
        loop {
            owed = owed.saturating_sub(batch.removed.iter().map(|entry| entry.bytes).sum());
            if owed == 0 || !batch.has_more || batch.removed.is_empty() {
                return Ok(true);
            }
            task::nap(GAP).await;
            // The entry is stored, and the next one goes on with the drain.
            batch = self
                .write(dirs, |writer| writer.evict())
                .await
                .unwrap_or_default();
        }
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        if self.user.get() != std::process::id() || self.is_rehearsal || self.tally_hits() {
            return;
        }
        let limit = self.settings.limit();
        self.report(PATIENCE_ON_DROP, |writer| {
            writer.remove_abandoned()?;
            // Entries that this object had pinned may have kept an overflow from being drained.
            if writer.state.draining == Some(limit) && writer.bytes_used() > limit {
                writer.evict()?;
            }
            Ok(())
        });
    }
}

/// The part of a name before its colon.
fn corpus_of(name: &str) -> &str {
    name.split_once(':').unwrap_or_default().0
}
