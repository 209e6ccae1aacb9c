//! Removing entries, up to a hundred under one lock.
//!
//! An overflow starts a drain down to the limit less the backoff. Each store then removes one
//! batch, so in a large cache no request pays for the whole drain. Victims come off an index
//! of the catalogue; nothing is sorted or scanned.

use std::time::Duration;

use super::policy;
use crate::settings::Policy;
use crate::store::catalogue::{Entry, Writer, unless_denied};
use crate::store::stats::Counters;
use crate::{Result, Time};

const BATCH: u32 = 100;

/// What one batch did.
#[derive(Debug, Default)]
pub struct Batch {
    pub removed: Vec<Entry>,
    /// Whether another batch right now could remove more.
    pub has_more: bool,
}

/// Removes one batch if the cache is over its limit or still draining.
pub fn evict(writer: &mut Writer) -> Result<Batch> {
    let settings = writer.setup.settings;
    let limit = settings.limit();
    if writer.bytes_used() <= limit && writer.state.draining != Some(limit) {
        return Ok(Batch::default());
    }
    writer.catalogue.undo_future_uses(writer.now)?;
    let mut batch = expire(writer)?;

    // As in the original, it is enough if expiry has ended the overflow.
    let target = if writer.state.draining != Some(limit) && writer.bytes_used() <= limit {
        limit
    } else {
        (limit as f64 * (1.0 - settings.backoff)) as u64
    };
    let target = target.saturating_sub(writer.directory_bytes());

    fill(writer, &mut batch, target)?;
    let is_over = writer.bytes_used() > limit;
    writer.state.draining = (is_over || batch.has_more).then_some(limit);
    Ok(batch)
}

/// Removes one batch, whatever the limit: what has expired, and then what is over `target`.
pub fn evict_down_to(writer: &mut Writer, target: u64) -> Result<Batch> {
    writer.catalogue.undo_future_uses(writer.now)?;
    let mut batch = expire(writer)?;
    fill(writer, &mut batch, target)?;
    Ok(batch)
}

/// Evicts until the entries take no more than `target`, or the batch is full.
fn fill(writer: &mut Writer, batch: &mut Batch, target: u64) -> Result<()> {
    let chosen = writer.setup.settings.policy;
    // A first pass may only find that its victims were used meanwhile, and rank them anew.
    // What `cost` spares is taken last, oldest first.
    for policy in [chosen, chosen, Policy::Lru] {
        if batch.has_more || writer.state.bytes <= target {
            break;
        }
        let room = BATCH.saturating_sub(batch.removed.len() as u32);
        let victims = policy::victims(writer, policy, room)?;
        let is_full = victims.len() == room as usize;
        for victim in victims {
            if writer.state.bytes <= target {
                break;
            }
            let (rank, unused_since) = (victim.rank, victim.used + Duration::from_nanos(1));
            if take(writer, victim, unused_since, batch)? {
                writer.state.inflation = writer.state.inflation.max(rank);
            }
        }
        batch.has_more = is_full && writer.state.bytes > target;
    }
    Ok(())
}

/// Removes one batch of the entries that have lain unused for too long.
pub fn expire(writer: &mut Writer) -> Result<Batch> {
    let too_old = (writer.now - writer.setup.settings.max_idle()).max(Time(1));
    let victims = writer.catalogue.least_recent(too_old, BATCH)?;
    let mut batch = Batch {
        has_more: victims.len() == BATCH as usize,
        ..Batch::default()
    };
    for victim in victims {
        take(writer, victim, too_old, &mut batch)?;
    }
    Ok(batch)
}

/// Removes `victim` if it has not been used since `unused_since` and is not in use now.
/// Otherwise it moves back in the queue.
fn take(writer: &mut Writer, victim: Entry, unused_since: Time, batch: &mut Batch) -> Result<bool> {
    // The index file's time is the truth: the catalogue hears of hits late, or from the
    // original module never.
    let touched = writer.dirs.index.stat_of(&victim.name).map(|s| s.modified);
    let touched = touched.filter(|&time| time >= unused_since && time <= writer.now);
    let touched = touched.filter(|_| victim.used > Time(0));
    if touched.is_none() && unless_denied(writer.remove_unless_in_use(&victim.name))? {
        let evicted = Counters {
            evictions: 1,
            ..Counters::default()
        };
        writer.catalogue.count(&victim.corpus, evicted)?;
        batch.removed.push(victim);
        return Ok(true);
    }
    let used = touched.unwrap_or(writer.now);
    writer.put(victim.bytes, Entry { used, ..victim })?;
    Ok(false)
}
