//! Free space on the cache's partition: what is lacking, and how to get it.

use std::io;
use std::path::Path;

use super::database::Database;
use super::{Dirs, GAP, Store, Writer};
use crate::settings::Amount;
use crate::{Error, Result, task};

/// What storing takes besides an entry's content: its other files, the locks and the catalogue.
const SPARE_BYTES: u64 = 64 << 10;

/// What is to be free besides.
#[derive(Clone, Copy)]
struct Margin {
    inodes: u64,
    above_min_free: u64,
}

/// With less, nothing is stored.
const LEAST: Margin = Margin {
    inodes: 2,
    above_min_free: 0,
};
/// With less, entries are evicted. Storing uses some of it, and is checked again at its end.
const AMPLE: Margin = Margin {
    inodes: 8,
    above_min_free: SPARE_BYTES,
};

/// Some file systems report freed blocks late. That must not cost the whole cache.
const MAX_ROUNDS_FOR_BLOCKS: u32 = 3;

#[derive(Clone, Copy, Debug)]
pub struct Partition {
    pub size: u64,
    /// The bytes that any user may fill.
    pub available: u64,
    /// With those that are reserved for root, if this process is root's.
    writable: u64,
    /// `None` where their number is not fixed.
    free_inodes: Option<u64>,
}

impl Partition {
    /// `None` where the file system gives no figures. Writing then has to show what fits.
    pub fn of(path: &Path) -> Option<Self> {
        let blocks = fs2::statvfs(path).ok().filter(|b| b.total_space() > 0)?;
        // fs2 does not count inodes.
        let inodes = rustix::fs::statvfs(path).ok()?;
        Some(Self {
            size: blocks.total_space(),
            available: blocks.available_space(),
            writable: match rustix::process::geteuid().is_root() {
                true => blocks.free_space(),
                false => blocks.available_space(),
            },
            free_inodes: (inodes.f_files > 0).then_some(inodes.f_ffree),
        })
    }
}

struct Shortage {
    cause: &'static str,
    /// How many more have to be free. Zero if only inodes are lacking.
    bytes: u64,
    /// By how much the free space is below `minfree` now.
    owed: u64,
}

impl Shortage {
    fn on(
        partition: Partition,
        bytes: u64,
        min_free: Option<Amount>,
        margin: Margin,
    ) -> Option<Self> {
        let below_min_free = |bytes: u64| {
            let kept = min_free.map_or(0, |kept| kept.of(partition.size).saturating_add(bytes));
            kept.saturating_sub(partition.available)
        };
        let needed = bytes.saturating_add(SPARE_BYTES);
        let lacking = needed.saturating_sub(partition.writable);
        let promised = below_min_free(bytes.saturating_add(margin.above_min_free));
        let cause = if lacking > 0 {
            "No space left on device"
        } else if partition.free_inodes.is_some_and(|n| n < margin.inodes) {
            "No inodes left on device"
        } else if promised > 0 {
            "it would leave less free space than minfree"
        } else {
            return None;
        };
        Some(Self {
            cause,
            bytes: lacking.max(promised),
            owed: below_min_free(0),
        })
    }
}

impl Store {
    /// Why `bytes` more can't be stored just now, if they can't.
    pub fn shortage(&self, dirs: &Dirs, bytes: u64) -> Option<Error> {
        self.measure(dirs, bytes, LEAST).map(|shortage| Error::Io {
            action: "store more in",
            path: self.path(),
            source: io::Error::new(io::ErrorKind::StorageFull, shortage.cause),
        })
    }

    /// By how much the free space is below `minfree`.
    pub(super) fn bytes_owed(&self, dirs: &Dirs) -> u64 {
        self.measure(dirs, 0, LEAST)
            .map_or(0, |shortage| shortage.owed)
    }

    fn measure(&self, dirs: &Dirs, bytes: u64, margin: Margin) -> Option<Shortage> {
        let partition = Partition::of(dirs.data.path())?;
        Shortage::on(partition, bytes, self.settings.min_free, margin)
    }

    /// Expires and evicts until `bytes` more can be stored, and says whether they can.
    /// Where the whole cache would not be enough, no entry is evicted for their sake.
    pub async fn make_room(&self, dirs: &Dirs, bytes: u64) -> bool {
        let (mut rounds, mut may_help) = (0, !self.settings.is_incomplete.get());
        while let Some(shortage) = self.measure(dirs, bytes, AMPLE) {
            if !may_help || (shortage.bytes > 0 && rounds >= MAX_ROUNDS_FOR_BLOCKS) {
                return self.shortage(dirs, bytes).is_none();
            }
            // Whatever stops the eviction, the shortage is what the caller has to report.
            may_help = self.relieve(dirs, bytes).await.unwrap_or(false);
            rounds += 1;
            self.database.with(|slot| {
                // On a full disk a catalogue in memory stands in. The file may be usable again.
                slot.take_if(|database| may_help && database.is_in_memory());
                slot.iter().for_each(Database::empty_log);
            });
        }
        true
    }

    /// [`make_room`](Self::make_room), with the cause as the error.
    pub async fn require_room(&self, dirs: &Dirs, bytes: u64) -> Result<()> {
        match self.make_room(dirs, bytes).await {
            true => Ok(()),
            false => self.shortage(dirs, bytes).map_or(Ok(()), Err),
        }
    }

    /// Says whether there is more room than before.
    async fn relieve(&self, dirs: &Dirs, bytes: u64) -> Result<bool> {
        // Those that stay only make the eviction larger.
        let _ = self.leftovers(dirs);
        // Made once: where the catalogue's file fails, a change runs again with its files gone.
        let mut first_plan = None;
        loop {
            let step = self.write(dirs, |writer| {
                writer.remove_abandoned()?;
                // Measured under the lock, or each of many processes would evict for one shortage.
                let plan = match (first_plan, self.measure(dirs, bytes, AMPLE)) {
                    (Some(plan), _) => plan,
                    (None, Some(shortage)) => *first_plan.insert(Plan::new(writer, &shortage)?),
                    (None, None) => return Ok(Some(true)),
                };
                let batch = writer.evict_down_to(plan.wanted)?;
                let is_done = writer.state.bytes <= plan.needed
                    || !batch.has_more
                    || batch.removed.is_empty();
                Ok(is_done.then_some(writer.state.bytes < plan.before))
            });
            match step.await? {
                Some(has_shrunk) => return Ok(has_shrunk),
                None => task::nap(GAP).await,
            }
        }
    }
}

/// Sizes of the cache.
#[derive(Clone, Copy)]
struct Plan {
    before: u64,
    /// What ends the shortage.
    needed: u64,
    /// Less the backoff, so that the next entries fit too. Worth no batch of its own.
    wanted: u64,
}

impl Plan {
    fn new(writer: &Writer, shortage: &Shortage) -> Result<Self> {
        let before = writer.state.bytes;
        let (needed, backoff) = match before.checked_sub(shortage.bytes.max(1)) {
            Some(needed) => (needed, writer.store.settings.backoff),
            // The new entry can't be stored. Others still get what `minfree` promises them,
            // but not the part that is only lacking until its files are removed.
            None => {
                let pending = writer.catalogue.pending()?.into_iter();
                let files = pending.filter_map(|entry| writer.dirs.data.stat_of(&entry.name));
                let unfinished = files.map(|file| file.disk_usage()).sum();
                let owed = shortage.owed.saturating_sub(unfinished);
                (before.saturating_sub(owed), 0.0)
            }
        };
        Ok(Self {
            before,
            needed,
            wanted: needed - (needed as f64 * backoff) as u64,
        })
    }
}
