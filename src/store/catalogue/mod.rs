//! The SQLite file that spares requests from listing directories. The files are the truth.

mod database;
mod numbering;
pub mod reconcile;
mod tables;
mod writer;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Duration;

pub use numbering::{number_of, random_number_of};
pub use tables::{Catalogue, Entry, State};
pub use writer::{Reservation, Writer, unless_denied};

use super::layout::Dirs;
use super::setup::Setup;
use super::stats::{Counters, Stats};
use crate::fs::{Dir, lock::WriteLock};
use crate::{Error, Result};
use database::{Database, DatabaseSlot};
use reconcile::{Drift, reconcile, rescan};

/// A store's contents, as the files have it.
#[derive(Debug, Default)]
pub struct Inventory {
    pub entries: Vec<Entry>,
    pub counters: Vec<(String, Counters)>,
    /// What the cache on top has counted by name.
    pub named_counters: BTreeMap<String, u64>,
    pub state: State,
    pub bytes_used: u64,
    /// `None` if there was no catalogue to compare with.
    pub drift: Option<Drift>,
}

/// Reads and changes the catalogue, whatever state its file is in.
#[derive(Default)]
pub struct CatalogueFile {
    database: DatabaseSlot,
    /// Every transaction records these first.
    pub stats: RefCell<Stats>,
}

/// How a transaction brings the catalogue in line with the files.
#[derive(Clone, Copy, PartialEq)]
pub enum Reconcile {
    /// Not at all. Where the file can't be used, it fails, and no catalogue in memory stands in.
    Never,
    IfChanged,
    /// The transaction calls [`rescan`] itself.
    ByCaller,
}

impl CatalogueFile {
    pub fn read<T>(
        &self,
        setup: Setup,
        root: &Dir,
        look: impl FnOnce(Catalogue) -> Result<T>,
    ) -> Option<T> {
        self.database.with(|slot| {
            slot.take_if(|database| !database.is_current(root));
            if slot.is_none() && !setup.is_dry_run() {
                *slot = Database::on_disk(root, false).ok();
            }
            look(Catalogue(&slot.as_ref()?.connection)).ok()
        })
    }

    /// Runs `change` under the write lock. If the catalogue fails, it runs again on a new one.
    pub async fn write<T>(
        &self,
        setup: Setup<'_>,
        dirs: &Dirs,
        timeout: Duration,
        how: Reconcile,
        mut change: impl FnMut(&mut Writer) -> Result<T>,
    ) -> Result<T> {
        let mut change = |writer: &mut Writer| {
            if how == Reconcile::IfChanged {
                reconcile(writer)?;
            }
            writer.record(&mut self.stats.borrow_mut())?;
            change(writer)
        };
        let (root, is_dry_run) = (&dirs.root, setup.is_dry_run());
        let _lock = WriteLock::take(root, !is_dry_run, timeout).await?;
        self.database.with(|slot| {
            slot.take_if(|database| !database.is_current(root));
            // The outer error is the catalogue's, the inner one that of `change`.
            let mut attempt = |open: &dyn Fn() -> Result<Database>| {
                let database = slot.take().map_or_else(open, Ok)?;
                match Writer::run(setup, dirs, &database, &mut change) {
                    Err(error @ Error::Catalogue(_)) => Err(error),
                    outcome => {
                        *slot = Some(database);
                        Ok(outcome)
                    }
                }
            };
            let mut outcome = if is_dry_run {
                attempt(&|| Database::copy_of(root))
            } else {
                attempt(&|| Database::on_disk(root, true))
            };
            if !is_dry_run && outcome.as_ref().is_err_and(database::is_damage) {
                outcome = attempt(&|| {
                    Database::discard(root).and_then(|()| Database::on_disk(root, true))
                });
            }
            if how != Reconcile::Never && outcome.is_err() {
                outcome = attempt(&|| Database::in_memory(root));
            }
            outcome?
        })
    }

    pub async fn inventory(&self, setup: Setup<'_>, dirs: &Dirs) -> Result<Inventory> {
        let list = |writer: &mut Writer| {
            let was_filled = writer.state.stamp.is_some();
            Ok(Inventory {
                drift: Some(rescan(writer)?).filter(|_| was_filled),
                entries: writer.catalogue.starting_with("")?,
                counters: writer.catalogue.counters()?,
                named_counters: writer.catalogue.named_counters()?,
                state: writer.state.clone(),
                bytes_used: writer.bytes_used(),
            })
        };
        let (timeout, how) = (setup.settings.lock_timeout, Reconcile::ByCaller);
        self.write(setup, dirs, timeout, how, list).await
    }

    pub async fn check(&self, setup: Setup<'_>, root: &Dir) -> Result<Option<String>> {
        let _lock = WriteLock::take(root, !setup.is_dry_run(), setup.settings.lock_timeout).await?;
        if root.stat_of(database::FILE).is_none() {
            return Ok(None);
        }
        // Closing the copied file would drop the locks of a connection to it.
        self.database.with(|slot| *slot = None);
        let flaw = Database::copy_of(root).and_then(|copy| Catalogue(&copy.connection).flaw());
        let flaw = match flaw {
            Err(error) if database::is_damage(&error) => Some(error.to_string()),
            Err(error) => return Ok(Some(error.to_string())),
            Ok(flaw) => flaw,
        };
        if flaw.is_some() && !setup.is_dry_run() {
            Database::discard(root)?;
        }
        Ok(flaw)
    }

    pub fn is_open(&self) -> bool {
        self.database.with(|slot| slot.is_some())
    }

    /// For a full disk, where a catalogue in memory stands in. With `retry`, the file is tried again.
    pub fn free_space(&self, retry: bool) {
        self.database.with(|slot| {
            slot.take_if(|database| retry && database.is_in_memory());
            slot.iter().for_each(Database::empty_log);
        });
    }
}
