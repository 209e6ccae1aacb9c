//! Reading and changing the catalogue, whatever state its file is in.

use std::time::Duration;

use super::database::{self, Database};
use super::lock::WriteLock;
use super::{Catalogue, Dirs, Store, Writer};
use crate::{Error, Result};

impl Store {
    /// Takes no lock. `None` if the catalogue has no answer; a [`write`](Self::write) mends it.
    pub fn read<T>(&self, dirs: &Dirs, look: impl FnOnce(Catalogue) -> Result<T>) -> Option<T> {
        self.database.with(|slot| {
            slot.take_if(|database| !database.is_current(&dirs.root));
            if slot.is_none() && !self.is_rehearsal {
                *slot = Database::on_disk(&dirs.root, false).ok();
            }
            look(Catalogue(&slot.as_ref()?.connection)).ok()
        })
    }

    /// Runs `change` under the write lock, on a catalogue that agrees with the files.
    /// If the catalogue fails, `change` runs again on a new one.
    pub async fn write<T>(
        &self,
        dirs: &Dirs,
        change: impl FnMut(&mut Writer) -> Result<T>,
    ) -> Result<T> {
        self.write_within(self.settings.lock_timeout, dirs, change)
            .await
    }

    pub(crate) async fn write_within<T>(
        &self,
        timeout: Duration,
        dirs: &Dirs,
        mut change: impl FnMut(&mut Writer) -> Result<T>,
    ) -> Result<T> {
        self.transact(timeout, dirs, true, |writer| {
            writer.reconcile()?;
            writer.record_usage()?;
            change(writer)
        })
        .await
    }

    /// Takes the catalogue as it is. Unless `insist`, gives up where the file can't be used.
    pub(super) async fn transact<T>(
        &self,
        timeout: Duration,
        dirs: &Dirs,
        insist: bool,
        mut change: impl FnMut(&mut Writer) -> Result<T>,
    ) -> Result<T> {
        let root = &dirs.root;
        let _lock = WriteLock::take(root, !self.is_rehearsal, timeout).await?;
        self.database.with(|slot| {
            slot.take_if(|database| !database.is_current(root));
            // The outer error is the catalogue's, the inner one that of `change`.
            let mut attempt = |open: &dyn Fn() -> Result<Database>| {
                let database = slot.take().map_or_else(open, Ok)?;
                match Writer::run(self, dirs, &database, &mut change) {
                    Err(error @ Error::Catalogue(_)) => Err(error),
                    outcome => {
                        *slot = Some(database);
                        Ok(outcome)
                    }
                }
            };
            let mut outcome = if self.is_rehearsal {
                attempt(&|| Database::copy_of(root))
            } else {
                attempt(&|| Database::on_disk(root, true))
            };
            if !self.is_rehearsal && outcome.as_ref().is_err_and(database::is_damage) {
                outcome = attempt(&|| {
                    Database::discard(root).and_then(|()| Database::on_disk(root, true))
                });
            }
            if insist && outcome.is_err() {
                outcome = attempt(&|| Database::in_memory(root));
            }
            outcome?
        })
    }
}
