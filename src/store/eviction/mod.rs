//! Which entries leave, and when: on expiry, over the size limit, and on a full partition.

mod batch;
mod policy;
mod space;

use std::io;

pub use batch::{Batch, evict, expire};

use super::catalogue::{CatalogueFile, Entry, Reconcile, Writer, reconcile::rescan};
use super::layout::Dirs;
use super::setup::Setup;
use super::work;
use crate::fs::{Partition, lock::GAP};
use crate::{Error, Result, task};
use batch::evict_down_to;
use space::{AMPLE, LEAST, Margin, Shortage, Targets};

/// Some file systems report freed blocks late. That must not cost the whole cache.
const MAX_ROUNDS_FOR_BLOCKS: u32 = 3;

type Step<'a> = dyn Fn(&mut Writer) -> Result<Batch> + 'a;

/// Removes batch after batch, and lets others have the write lock in between.
pub struct Sweeper<'a> {
    pub setup: Setup<'a>,
    pub catalogue: &'a CatalogueFile,
    pub dirs: &'a Dirs,
}

impl Sweeper<'_> {
    async fn write<T>(&self, change: impl FnMut(&mut Writer) -> Result<T>) -> Result<T> {
        let (timeout, how) = (self.setup.settings.lock_timeout, Reconcile::IfChanged);
        (self
            .catalogue
            .write(self.setup, self.dirs, timeout, how, change))
        .await
    }

    pub async fn sweep(&self) -> Result<Vec<Entry>> {
        let (timeout, how) = (self.setup.settings.lock_timeout, Reconcile::ByCaller);
        (self
            .catalogue
            .write(self.setup, self.dirs, timeout, how, rescan))
        .await?;
        self.drain().await
    }

    /// Removes leftovers and expired entries, and then evicts until the overflow is gone.
    pub async fn drain(&self) -> Result<Vec<Entry>> {
        work::leftovers(self.setup, self.dirs)?;
        let first = self.write(|writer| Ok((writer.remove_abandoned()?, writer.state.bytes)));
        let (mut removed, bytes) = first.await?;
        let owed = self.measure(0, LEAST).map_or(0, |shortage| shortage.owed);
        let give_back = |writer: &mut Writer| match owed {
            0 => Ok(Batch::default()),
            _ => evict_down_to(writer, bytes.saturating_sub(owed)),
        };
        for step in [&expire as &Step, &evict, &give_back] {
            // Every batch removes entries or moves them back in the queue, so a few fruitless
            // ones in a row mean the end.
            let mut fruitless = 0;
            while fruitless < 8 {
                let batch = self.write(step).await?;
                fruitless = match batch.removed.len() {
                    0 => fruitless + 1,
                    _ => 0,
                };
                removed.extend(batch.removed);
                if !batch.has_more {
                    break;
                }
                task::nap(GAP).await;
            }
        }
        Ok(removed)
    }

    /// Goes on after `batch` until a new entry of `bytes` has made room for itself.
    pub async fn make_up_for(&self, mut bytes: u64, mut batch: Batch) {
        loop {
            bytes = bytes.saturating_sub(batch.removed.iter().map(|entry| entry.bytes).sum());
            if bytes == 0 || !batch.has_more || batch.removed.is_empty() {
                return;
            }
            task::nap(GAP).await;
            // The entry is stored, and the next one goes on with the drain.
            batch = self.write(evict).await.unwrap_or_default();
        }
    }

    pub fn shortage(&self, bytes: u64) -> Option<Error> {
        self.measure(bytes, LEAST).map(|shortage| Error::Io {
            action: "store more in",
            path: self.setup.layout.path(),
            source: io::Error::new(io::ErrorKind::StorageFull, shortage.cause),
        })
    }

    fn measure(&self, bytes: u64, margin: Margin) -> Option<Shortage> {
        let partition = Partition::of(self.dirs.data.path())?;
        Shortage::on(partition, bytes, self.setup.settings.min_free, margin)
    }

    pub async fn make_room(&self, bytes: u64) -> bool {
        let (mut rounds, mut may_help) = (0, !self.setup.settings.is_incomplete.get());
        while let Some(shortage) = self.measure(bytes, AMPLE) {
            if !may_help || (shortage.bytes > 0 && rounds >= MAX_ROUNDS_FOR_BLOCKS) {
                return self.shortage(bytes).is_none();
            }
            // Whatever stops the eviction, the shortage is what the caller has to report.
            may_help = self.relieve(bytes).await.unwrap_or(false);
            rounds += 1;
            self.catalogue.free_space(may_help);
        }
        true
    }

    /// Says whether there is more room than before.
    async fn relieve(&self, bytes: u64) -> Result<bool> {
        // Those that stay only make the eviction larger.
        let _ = work::leftovers(self.setup, self.dirs);
        // Set once: where the catalogue's file fails, a change runs again with its files gone.
        let mut first = None;
        loop {
            let step = self.write(|writer| {
                writer.remove_abandoned()?;
                // Measured under the lock, or each of many processes would evict for one shortage.
                let targets = match (first, self.measure(bytes, AMPLE)) {
                    (Some(targets), _) => targets,
                    (None, Some(shortage)) => *first.insert(Targets::new(writer, &shortage)?),
                    (None, None) => return Ok(Some(true)),
                };
                let batch = evict_down_to(writer, targets.wanted)?;
                let left = writer.state.bytes;
                let is_done = left <= targets.needed || !batch.has_more || batch.removed.is_empty();
                Ok(is_done.then_some(left < targets.before))
            });
            match step.await? {
                Some(has_shrunk) => return Ok(has_shrunk),
                None => task::nap(GAP).await,
            }
        }
    }
}
