//! Hits and misses, gathered in memory so that a hit rarely writes to the catalogue.

use std::collections::HashMap;
use std::time::Duration;

use super::{Counters, Event, Store, Writer, corpus_of, tally};
use crate::{Result, Time};

const MAX_AGE: Duration = Duration::from_secs(1);
/// Bounds the time and memory that statistics take. Hits on further entries within [`MAX_AGE`]
/// count in the totals, and eviction learns of them from the index files' times.
const MAX_ENTRIES: usize = 500;

#[derive(Default)]
struct Use {
    hits: u64,
    last: Time,
    seal: Option<Vec<u8>>,
}

#[derive(Default)]
pub(super) struct Usage {
    entries: HashMap<String, Use>,
    totals: HashMap<String, Counters>,
    /// A child must not report its parent's hits again.
    pub process: u32,
    last_due: Time,
}

impl Usage {
    /// What this process has gathered.
    pub fn own(&mut self, now: Time) -> &mut Self {
        let process = std::process::id();
        if self.process != process {
            *self = Self {
                process,
                last_due: now,
                ..Self::default()
            };
        }
        self
    }

    pub fn hits(&mut self, name: &str, hits: u64, now: Time, seal: Option<Vec<u8>>) {
        if self.entries.len() >= MAX_ENTRIES && !self.entries.contains_key(name) {
            self.totals
                .entry(corpus_of(name).to_owned())
                .or_default()
                .hits += hits;
            return;
        }
        let used = self.entries.entry(name.to_owned()).or_default();
        *used = Use {
            hits: used.hits + hits,
            last: now.max(used.last),
            seal: seal.or(used.seal.take()),
        };
    }

    pub fn miss(&mut self, corpus: &str) {
        self.totals.entry(corpus.to_owned()).or_default().misses += 1;
    }

    pub fn event(&mut self, corpus: &str, event: Event) {
        self.totals.entry(corpus.to_owned()).or_default().events[event as usize] += 1;
        self.last_due = Time(0);
    }

    /// True after an event, and otherwise at most once per [`MAX_AGE`].
    pub fn take_due(&mut self, now: Time) -> bool {
        let is_due = now < self.last_due || now.since(self.last_due) >= MAX_AGE;
        if is_due {
            self.last_due = now;
        }
        is_due
    }
}

impl Store {
    /// For a store that is closed without having opened the catalogue. Says whether all that it
    /// has gathered is in the [`tally`] now.
    pub(super) fn tally_hits(&self) -> bool {
        let usage = self.usage.borrow();
        let lines = usage.entries.iter();
        let lines = lines.map(|(name, used)| (name.as_str(), used.hits, used.last));
        self.kind.subdirectory.is_some()
            && usage.totals.is_empty()
            && self.database.with(|database| database.is_none())
            && matches!(self.dirs_to_look_up(), Ok(Some(dirs)) if tally::append(&dirs.root, lines))
    }
}

impl Writer<'_> {
    pub(super) fn record_usage(&mut self) -> Result<()> {
        let mut usage = self.store.usage.borrow_mut();
        if self.store.kind.subdirectory.is_some() && !self.is_in_memory {
            let count = |(name, hits, last): tally::Line| {
                usage
                    .own(self.now)
                    .hits(name, hits, last.min(self.now), None)
            };
            tally::take(&self.dirs.root, self.store.is_rehearsal, count);
        }
        let mut totals = std::mem::take(&mut usage.own(self.now).totals);
        for (name, used) in usage.entries.drain() {
            let entry = self.catalogue.get(&name)?;
            let corpus = entry
                .as_ref()
                .map_or_else(|| corpus_of(&name), |entry| &entry.corpus);
            let total = totals.entry(corpus.to_owned()).or_default();
            total.hits += used.hits;
            if let Some(mut entry) = entry {
                let hits = u32::try_from(used.hits).unwrap_or(u32::MAX);
                total.saved = total.saved.saturating_add(entry.cost.saturating_mul(hits));
                entry.hits += used.hits;
                entry.used = entry.used.max(used.last);
                entry.seal = used.seal.or(entry.seal);
                let bytes = entry.bytes;
                self.put(entry, bytes)?;
            }
        }
        totals
            .into_iter()
            .try_for_each(|(corpus, more)| self.catalogue.count(&corpus, more))
    }
}
