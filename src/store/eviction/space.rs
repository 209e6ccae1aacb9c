//! How much space the cache's partition lacks, and how far the cache has to shrink for it.

use crate::Result;
use crate::fs::Partition;
use crate::settings::Amount;
use crate::store::catalogue::Writer;

/// What storing takes besides an entry's content: its other files, the locks and the catalogue.
const SPARE_BYTES: u64 = 64 << 10;

/// What has to stay free beyond that.
#[derive(Clone, Copy)]
pub struct Margin {
    inodes: u64,
    above_min_free: u64,
}

/// With less, nothing is stored.
pub const LEAST: Margin = Margin {
    inodes: 2,
    above_min_free: 0,
};
/// With less, entries are evicted. Storing uses some of it, and is checked again at its end.
pub const AMPLE: Margin = Margin {
    inodes: 8,
    above_min_free: SPARE_BYTES,
};

pub struct Shortage {
    pub cause: &'static str,
    /// How many more have to be free. Zero if only inodes are lacking.
    pub bytes: u64,
    /// By how much the free space is below `minfree` now.
    pub owed: u64,
}

impl Shortage {
    pub fn on(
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

/// Sizes of the cache.
#[derive(Clone, Copy)]
pub struct Targets {
    pub before: u64,
    /// What ends the shortage.
    pub needed: u64,
    /// Less the backoff, so that the next entries fit too. Worth no batch of its own.
    pub wanted: u64,
}

impl Targets {
    pub fn new(writer: &Writer, shortage: &Shortage) -> Result<Self> {
        let before = writer.state.bytes;
        let (needed, backoff) = match before.checked_sub(shortage.bytes.max(1)) {
            Some(needed) => (needed, writer.setup.settings.backoff),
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
