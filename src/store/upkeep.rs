//! Work on a whole store: sweeping it, and surveying it for an operator.

use super::database::{self, Database};
use super::lock::WriteLock;
use super::{Batch, Catalogue, Counters, Dirs, Drift, Entry, State, Store, Writer, work};
use crate::Result;

type Step<'a> = dyn Fn(&mut Writer) -> Result<Batch> + 'a;

/// A store's contents, as the files have it.
#[derive(Debug, Default)]
pub struct Survey {
    pub entries: Vec<Entry>,
    pub counters: Vec<(String, Counters)>,
    pub state: State,
    pub bytes_used: u64,
    /// `None` if there was no catalogue to compare with.
    pub drift: Option<Drift>,
}

impl Store {
    /// Brings the catalogue in line with the files, and then [`drain`](Self::drain)s.
    pub async fn sweep(&self, dirs: &Dirs) -> Result<Vec<Entry>> {
        self.transact(self.settings.lock_timeout, dirs, true, |writer| {
            writer.record_usage()?;
            writer.rescan()
        })
        .await?;
        self.drain(dirs).await
    }

    /// Removes what dead processes left, what has expired, all of an overflow, and what `minfree`
    /// asks for. Returns the entries removed.
    pub async fn drain(&self, dirs: &Dirs) -> Result<Vec<Entry>> {
        self.leftovers(dirs)?;
        let first = self.write(dirs, |writer| {
            Ok((writer.remove_abandoned()?, writer.state.bytes))
        });
        let (mut removed, bytes) = first.await?;
        let owed = self.bytes_owed(dirs);
        let give_back = |writer: &mut Writer| match owed {
            0 => Ok(Batch::default()),
            _ => writer.evict_down_to(bytes.saturating_sub(owed)),
        };
        let steps: [&Step; 3] = [&|w| w.expire(), &|w| w.evict(), &give_back];
        for step in steps {
            // One batch per lock, so that requests get their turn. Every batch removes entries
            // or moves them back in the queue, so a few fruitless ones in a row mean the end.
            let mut fruitless = 0;
            while fruitless < 8 {
                let batch = self.write(dirs, step).await?;
                fruitless = if batch.removed.is_empty() {
                    fruitless + 1
                } else {
                    0
                };
                removed.extend(batch.removed);
                if !batch.has_more {
                    break;
                }
                crate::task::nap(super::GAP).await;
            }
        }
        Ok(removed)
    }

    /// Removes the work files of dead processes, and returns their names.
    pub fn leftovers(&self, dirs: &Dirs) -> Result<Vec<String>> {
        match dirs.root.child(work::WORK)? {
            Some(work) => work::leftovers(&work, !self.is_rehearsal),
            None => Ok(Vec::new()),
        }
    }

    pub async fn survey(&self, dirs: &Dirs) -> Result<Survey> {
        self.transact(self.settings.lock_timeout, dirs, true, |writer| {
            writer.record_usage()?;
            let was_filled = writer.state.stamp.is_some();
            let drift = writer.rescan()?;
            Ok(Survey {
                entries: writer.catalogue.starting_with("")?,
                counters: writer.catalogue.counters()?,
                state: writer.state.clone(),
                bytes_used: writer.bytes_used(),
                drift: was_filled.then_some(drift),
            })
        })
        .await
    }

    /// Says what is wrong with the catalogue file, and discards it if it is damaged.
    pub async fn check_catalogue(&self, dirs: &Dirs) -> Result<Option<String>> {
        let root = &dirs.root;
        let _lock = WriteLock::take(root, !self.is_rehearsal, self.settings.lock_timeout).await?;
        if root.stat_of(database::FILE).is_none() {
            return Ok(None);
        }
        // Closing the copied file would drop the locks of a connection to it.
        self.database.with(|slot| *slot = None);
        let flaw = match Database::copy_of(root).and_then(|copy| Catalogue(&copy.connection).flaw())
        {
            Err(error) if database::is_damage(&error) => Some(error.to_string()),
            Err(error) => return Ok(Some(error.to_string())),
            Ok(flaw) => flaw,
        };
        if flaw.is_some() && !self.is_rehearsal {
            Database::discard(root)?;
        }
        Ok(flaw)
    }
}
