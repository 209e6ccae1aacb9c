//! Entries on disk, with their locks, catalogue, expiry and eviction.
//!
//! An entry is a file in `index/`, whose time is that of the last use, and perhaps a file of the
//! same name in `data/`. What is in them is the business of the cache on top.
//!
//! [`Store`] puts the parts together. Each imports only from those below it.
//!
//! | part | its job |
//! |---|---|
//! | `eviction`, `tmp_cleaners` | which entries leave; keeping the others from systemd-tmpfiles |
//! | `catalogue` | the list of entries, and every change to it |
//! | `work`, `stats` | compute locks, query slots and temporary files; hits and counters |
//! | `setup`, `config`, `layout` | what the parts go by, and where the files are |

pub(crate) mod catalogue;
mod config;
pub(crate) mod eviction;
mod layout;
mod recent;
mod setup;
mod stats;
mod tmp_cleaners;
mod work;

use std::cell::Cell;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Duration;

pub(crate) use catalogue::random_number_of;
pub use catalogue::{Catalogue, Entry, Inventory, State, Writer, number_of, reconcile::Drift};
pub use config::{CONFIG, configured_size};
pub use eviction::Batch;
pub use layout::{Dirs, OWN_DIRECTORIES, OWN_FILES, Pin};
pub use recent::Recent;
pub use setup::{Access, Kind};
pub use stats::{Counters, Event};
pub use work::{Activity, ComputeLock, Hint, LockedFile, Phase, QuerySlot, Scratch, Temporary};
pub(crate) use {catalogue::Reservation, work::Announcement, work::Holder};

pub use crate::compat::store::*;
pub use crate::fs::{Dir, Partition, is_on_network, lock::GAP, touch};

use crate::error::Context;
use crate::settings::{Defaults, Options, Settings};
use crate::stat::Stat;
use crate::{Clock, Error, Result, Time, task};
use catalogue::{CatalogueFile, Reconcile};
use eviction::Sweeper;
use layout::Layout;
use setup::Setup;

/// How long a destructor waits for the write lock.
pub(crate) const PATIENCE_ON_DROP: Duration = Duration::from_secs(1);

pub struct Store {
    pub settings: Settings,
    pub clock: Clock,
    kind: &'static Kind,
    access: Access,
    layout: Layout,
    catalogue: CatalogueFile,
    renewal: tmp_cleaners::Renewal,
    work_tidied: Cell<Time>,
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
        let mut layout = Layout {
            // Kept as it is spelled, because CQP is sent this path.
            cachedir: match cachedir.is_absolute() {
                true => cachedir.to_owned(),
                false => std::path::absolute(cachedir).context("use the directory", cachedir)?,
            },
            subdirectory: kind.subdirectory,
            ..Layout::default()
        };
        let config = match config::read(&layout) {
            // The original needs no CONFIG. An attempt to store something reports the cause.
            Err(Error::Io { .. }) if access == Access::Script => None,
            config => Some(config?),
        };
        let mut defaults = kind.defaults;
        if access != Access::Script {
            let index = layout.root()?.and_then(|root| root.stat_of("index"));
            defaults.mode = index.map(|stat| stat.mode & 0o777);
        }
        let settings = Settings::new(arguments, config, defaults);
        let asked_for = settings.arguments.mode.or(settings.config.mode);
        layout.mode = settings.mode;
        layout.enforces_mode = asked_for.is_some() && access == Access::Script;
        Ok(Self {
            settings,
            clock: Clock::default(),
            kind,
            access,
            layout,
            catalogue: CatalogueFile::default(),
            renewal: Default::default(),
            work_tidied: Cell::default(),
            user: Cell::default(),
        })
    }

    fn setup(&self) -> Setup<'_> {
        Setup {
            kind: self.kind,
            access: self.access,
            layout: &self.layout,
            settings: &self.settings,
            clock: &self.clock,
        }
    }

    /// Compute locks, query slots, hints and temporary files.
    pub fn work(&self) -> work::Work<'_> {
        let (setup, last_tidied) = (self.setup(), &self.work_tidied);
        work::Work { setup, last_tidied }
    }

    fn sweeper<'a>(&'a self, dirs: &'a Dirs) -> Sweeper<'a> {
        Sweeper {
            setup: self.setup(),
            catalogue: &self.catalogue,
            dirs,
        }
    }

    pub fn defaults(&self) -> Defaults {
        self.kind.defaults
    }

    pub fn path(&self) -> PathBuf {
        self.layout.path()
    }

    pub(crate) fn root(&self) -> Result<Option<Dir>> {
        self.layout.root()
    }

    /// `None` until something has been stored.
    pub fn dirs(&self) -> Result<Option<Rc<Dirs>>> {
        self.layout.dirs(true)
    }

    /// Like [`dirs`](Self::dirs), but quicker, for a look-up to which an old `data` is only a miss.
    pub fn dirs_to_look_up(&self) -> Result<Option<Rc<Dirs>>> {
        self.layout.dirs(false)
    }

    pub fn make_dirs(&self) -> Result<Rc<Dirs>> {
        self.layout.make_dirs()
    }

    /// What an entry with these files counts towards the limit.
    pub fn size_of(&self, index: Option<&Stat>, data: Option<&Stat>) -> u64 {
        self.setup().size_of(index, data)
    }

    pub fn has_expired(&self, index: &Stat) -> bool {
        self.clock.now().since(index.modified) > self.settings.max_idle()
    }

    /// Marks an entry as used now. `stat` is that of its `index` file.
    pub fn touch(&self, index: &File, stat: &Stat) {
        let now = self.clock.now();
        if stat.modified > now || now.since(stat.modified) >= self.setup().touch_slack() {
            touch(index, now);
        }
    }

    /// Renews the time of a sound entry's `data` file now and then, so that no cleaner removes it.
    pub(crate) fn renew_data(&self, data: &File, stat: &Stat) {
        if let Some(time) = self.time_to_renew(stat) {
            touch(data, time);
        }
    }

    /// The time that [`renew_data`](Self::renew_data) would set.
    pub(crate) fn time_to_renew(&self, data: &Stat) -> Option<Time> {
        tmp_cleaners::time_to_renew(self.setup(), data)
    }

    /// Takes no lock. `None` if the catalogue has no answer; a [`write`](Self::write) mends it.
    pub fn read<T>(&self, dirs: &Dirs, look: impl FnOnce(Catalogue) -> Result<T>) -> Option<T> {
        self.catalogue.read(self.setup(), &dirs.root, look)
    }

    /// Runs `change` under the write lock, on a catalogue that agrees with the files.
    /// If the catalogue fails, `change` runs again on a new one.
    pub async fn write<T>(
        &self,
        dirs: &Dirs,
        change: impl FnMut(&mut Writer) -> Result<T>,
    ) -> Result<T> {
        let timeout = self.settings.lock_timeout;
        self.write_within(timeout, dirs, change).await
    }

    pub(crate) async fn write_within<T>(
        &self,
        timeout: Duration,
        dirs: &Dirs,
        change: impl FnMut(&mut Writer) -> Result<T>,
    ) -> Result<T> {
        let (file, how) = (&self.catalogue, Reconcile::IfChanged);
        file.write(self.setup(), dirs, timeout, how, change).await
    }

    /// Records the entry whose files `publish` puts in place, and makes room for it.
    /// Says whether there was one.
    pub async fn add(
        &self,
        dirs: &Dirs,
        mut publish: impl FnMut(&mut Writer) -> Result<Option<Entry>>,
    ) -> Result<bool> {
        self.setup().require_config()?;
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
                eviction::evict(writer)
            })
        });
        let batch = first.await?;
        if let Some(entry) = &published {
            self.sweeper(dirs).make_up_for(entry.bytes, batch).await;
        }
        Ok(published.is_some())
    }

    /// `checksums` are for an entry that the catalogue has none for.
    pub fn count_hits(&self, name: &str, hits: u64, checksums: Option<Vec<u8>>) {
        self.count(|stats, now| stats.hits(name, hits, now, checksums));
    }

    pub fn count_miss(&self, corpus: &str) {
        if self.access == Access::Script {
            self.count(|stats, _| stats.of_corpus(corpus).misses += 1);
        }
    }

    /// Written at once if the lock is free: the worker's next call may be a long way off.
    pub fn count_event(&self, corpus: &str, event: Event) {
        if self.access == Access::Script {
            self.count(|stats, _| stats.event(corpus, event));
        }
    }

    /// For a counter of the cache on top. Its name has no white space.
    pub(crate) fn count_named(&self, name: &str) {
        self.count(|stats, _| stats.add_named(name, 1));
    }

    fn count(&self, count: impl FnOnce(&mut stats::Stats, Time)) {
        let now = self.clock.now();
        self.renewal.run(self.setup(), now, |dirs| {
            // An empty `data` would go too. Only a writer can set its time without causing a rescan.
            task::finish(self.write_within(Duration::ZERO, dirs, |writer| {
                writer.dirs_to_change();
                Ok(())
            }))?;
            // Where CONFIG is not the process's to change, reading it renews its time of access.
            config::read(&self.layout).map(drop)
        });
        count(self.catalogue.stats.borrow_mut().own(now), now);
        self.user.set(std::process::id());
        if self.catalogue.stats.borrow_mut().take_due(now) {
            self.report(Duration::ZERO, |_| Ok(()));
        }
    }

    /// Writes the statistics to the catalogue, if that can be done within `timeout`.
    fn report(&self, timeout: Duration, also: impl FnMut(&mut Writer) -> Result<()>) {
        if let Ok(Some(dirs)) = self.dirs() {
            // Until the lock is had, the counts stay in memory. Losing them harms no entry.
            let (setup, how) = (self.setup(), Reconcile::Never);
            let _ = task::finish(self.catalogue.write(setup, &dirs, timeout, how, also));
        }
    }

    /// Why `bytes` more can't be stored just now, if they can't.
    pub fn shortage(&self, dirs: &Dirs, bytes: u64) -> Option<Error> {
        self.sweeper(dirs).shortage(bytes)
    }

    /// Expires and evicts until `bytes` more can be stored, and says whether they can.
    /// Where the whole cache would not be enough, no entry is evicted for their sake.
    pub async fn make_room(&self, dirs: &Dirs, bytes: u64) -> bool {
        self.sweeper(dirs).make_room(bytes).await
    }

    /// [`make_room`](Self::make_room), with the cause as the error.
    pub async fn require_room(&self, dirs: &Dirs, bytes: u64) -> Result<()> {
        match self.make_room(dirs, bytes).await {
            true => Ok(()),
            false => self.shortage(dirs, bytes).map_or(Ok(()), Err),
        }
    }

    /// Brings the catalogue in line with the files, and then [`drain`](Self::drain)s.
    pub async fn sweep(&self, dirs: &Dirs) -> Result<Vec<Entry>> {
        self.sweeper(dirs).sweep().await
    }

    /// Removes what dead processes left, what has expired, all of an overflow, and what `minfree`
    /// asks for. Returns the entries removed.
    pub async fn drain(&self, dirs: &Dirs) -> Result<Vec<Entry>> {
        self.sweeper(dirs).drain().await
    }

    /// Removes the work files of dead processes, and returns their names.
    pub fn leftovers(&self, dirs: &Dirs) -> Result<Vec<String>> {
        work::leftovers(self.setup(), dirs)
    }

    /// Lists the directories, so it takes time in proportion to the number of entries.
    pub async fn inventory(&self, dirs: &Dirs) -> Result<Inventory> {
        self.catalogue.inventory(self.setup(), dirs).await
    }

    /// Says what is wrong with the catalogue file, and discards it if it is damaged.
    pub async fn check_catalogue(&self, dirs: &Dirs) -> Result<Option<String>> {
        self.catalogue.check(self.setup(), &dirs.root).await
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        if self.user.get() != std::process::id() || self.access == Access::DRY_RUN {
            return;
        }
        if self.kind.subdirectory.is_some()
            && !self.catalogue.is_open()
            && let Ok(Some(dirs)) = self.dirs_to_look_up()
            && self.catalogue.stats.borrow().append_to(&dirs.root)
        {
            return;
        }
        let limit = self.settings.limit();
        self.report(PATIENCE_ON_DROP, |writer| {
            writer.remove_abandoned()?;
            // Entries that this object had pinned may have kept an overflow from being drained.
            if writer.state.draining == Some(limit) && writer.bytes_used() > limit {
                eviction::evict(writer)?;
            }
            Ok(())
        });
    }
}
