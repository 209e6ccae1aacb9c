//! Which entries leave, and when.
//!
//! An overflow starts a drain down to the limit less the backoff. Each store then removes one
//! batch, so in a large cache no request pays for the whole drain. Victims come off an index
//! of the catalogue; nothing is sorted or scanned.

use std::time::Duration;

use super::writer::unless_denied;
use super::{Counters, Entry, Writer};
use crate::settings::Policy;
use crate::{Result, Time};

const BATCH: u32 = 100;

/// Under `cost`, the entries used last are spared while there are others: someone may be paging
/// through them. They are those of this span, up to a count and up to a share of the limit.
const RECENT_SPAN: Duration = Duration::from_secs(600);
const RECENT_COUNT: u32 = 500;
const RECENT_SHARE: f64 = 0.1;

/// What one batch did.
#[derive(Debug, Default)]
pub struct Batch {
    pub removed: Vec<Entry>,
    /// Whether another batch right now could remove more.
    pub has_more: bool,
}

impl Writer<'_> {
    /// The size in the terms of `du`, which counts the directory itself too.
    pub fn bytes_used(&self) -> u64 {
        self.state.bytes + self.directory_bytes()
    }

    /// A directory never shrinks, and must not crowd out every entry after a limit is lowered.
    fn directory_bytes(&self) -> u64 {
        let [index, data] = &self.found;
        self.store
            .size_of(Some(index), Some(data))
            .min(self.store.settings.limit() / 2)
    }

    /// Removes one batch if the cache is over its limit or still draining.
    pub fn evict(&mut self) -> Result<Batch> {
        let settings = &self.store.settings;
        let limit = settings.limit();
        if self.bytes_used() <= limit && self.state.draining != Some(limit) {
            return Ok(Batch::default());
        }
        self.catalogue.undo_future_uses(self.now)?;
        let mut batch = self.expire()?;

        // As in the original, it is enough if expiry has ended the overflow.
        let target = if self.state.draining != Some(limit) && self.bytes_used() <= limit {
            limit
        } else {
            (limit as f64 * (1.0 - settings.backoff)) as u64
        };
        let target = target.saturating_sub(self.directory_bytes());

        self.fill(&mut batch, target)?;
        let is_over = self.bytes_used() > limit;
        self.state.draining = (is_over || batch.has_more).then_some(limit);
        Ok(batch)
    }

    /// Removes one batch, whatever the limit: what has expired, and then what is over `target`.
    pub(super) fn evict_down_to(&mut self, target: u64) -> Result<Batch> {
        self.catalogue.undo_future_uses(self.now)?;
        let mut batch = self.expire()?;
        self.fill(&mut batch, target)?;
        Ok(batch)
    }

    /// Evicts until the entries take no more than `target`, or the batch is full.
    fn fill(&mut self, batch: &mut Batch, target: u64) -> Result<()> {
        let chosen = self.store.settings.policy;
        // A first pass may only find that its victims were used meanwhile, and rank them anew.
        // What `cost` spares is taken last, oldest first.
        for policy in [chosen, chosen, Policy::Lru] {
            if batch.has_more || self.state.bytes <= target {
                break;
            }
            let room = BATCH.saturating_sub(batch.removed.len() as u32);
            let victims = match policy {
                Policy::Cost => self
                    .catalogue
                    .lowest_ranked(self.start_of_recent()?, room)?,
                Policy::Lru => self.catalogue.least_recent(self.now, room)?,
            };
            self.remove_down_to(target, victims, room, batch)?;
        }
        Ok(())
    }

    /// Removes one batch of the entries that have lain unused for too long.
    pub fn expire(&mut self) -> Result<Batch> {
        let too_old = (self.now - self.store.settings.max_idle()).max(Time(1));
        let victims = self.catalogue.least_recent(too_old, BATCH)?;
        let mut batch = Batch {
            has_more: victims.len() == BATCH as usize,
            ..Batch::default()
        };
        for victim in victims {
            self.take(victim, too_old, &mut batch)?;
        }
        Ok(batch)
    }

    fn remove_down_to(
        &mut self,
        target: u64,
        victims: Vec<Entry>,
        asked_for: u32,
        batch: &mut Batch,
    ) -> Result<()> {
        let is_full = victims.len() == asked_for as usize;
        for victim in victims {
            if self.state.bytes <= target {
                break;
            }
            let (rank, unused_since) = (victim.rank, victim.used + Duration::from_nanos(1));
            if self.take(victim, unused_since, batch)? {
                self.state.inflation = self.state.inflation.max(rank);
            }
        }
        batch.has_more = is_full && self.state.bytes > target;
        Ok(())
    }

    /// Removes `victim` if it has not been used since `unused_since` and is not in use now.
    /// Otherwise it moves back in the queue.
    fn take(&mut self, victim: Entry, unused_since: Time, batch: &mut Batch) -> Result<bool> {
        // The index file's time is the truth: the catalogue hears of hits late, or from the
        // original module never.
        let touched = self
            .dirs
            .index
            .stat_of(&victim.name)
            .map(|stat| stat.modified);
        let touched = touched.filter(|&time| time >= unused_since && time <= self.now);
        let touched = touched.filter(|_| victim.used > Time(0));
        if touched.is_none() && unless_denied(self.remove_unless_in_use(&victim.name))? {
            let evicted = Counters {
                evictions: 1,
                ..Counters::default()
            };
            self.catalogue.count(&victim.corpus, evicted)?;
            batch.removed.push(victim);
            return Ok(true);
        }
        let (used, bytes) = (touched.unwrap_or(self.now), victim.bytes);
        self.put(Entry { used, ..victim }, bytes)?;
        Ok(false)
    }

    fn start_of_recent(&self) -> Result<Time> {
        let (mut start, mut count) = (self.now, 0);
        let mut room = self.store.settings.limit() as f64 * RECENT_SHARE;
        self.catalogue.most_recent(|used, bytes| {
            let is_recent = used >= self.now - RECENT_SPAN;
            if is_recent {
                (start, count, room) = (used.min(start), count + 1, room - bytes as f64);
            }
            is_recent && count < RECENT_COUNT && room > 0.0
        })?;
        Ok(start)
    }
}
