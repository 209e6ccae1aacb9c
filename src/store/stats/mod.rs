//! Hits and misses, gathered in memory so that a hit rarely writes to the catalogue.

mod counters;
pub mod hits_file;

use std::collections::HashMap;
use std::time::Duration;

pub use counters::{Counters, Event};

use super::layout::corpus_of;
use crate::Time;
use crate::fs::Dir;

const MAX_AGE: Duration = Duration::from_secs(1);
/// Bounds the time and memory that statistics take. Hits on further entries within [`MAX_AGE`]
/// count in the totals, and eviction learns of them from the index files' times.
const MAX_ENTRIES: usize = 500;

#[derive(Default)]
pub struct Hits {
    pub count: u64,
    pub last: Time,
    /// For an entry that the catalogue has none for.
    pub checksums: Option<Vec<u8>>,
}

/// What the catalogue has yet to be told.
#[derive(Default)]
pub struct Stats {
    pub entries: HashMap<String, Hits>,
    pub totals: HashMap<String, Counters>,
    /// Counters that belong to no corpus, and that only the cache on top understands.
    pub named: HashMap<String, u64>,
    /// A child must not report its parent's hits again.
    process: u32,
    last_due: Time,
}

impl Stats {
    /// What this process has gathered.
    pub fn own(&mut self, now: Time) -> &mut Self {
        if self.process != std::process::id() {
            *self = Self::default();
            (self.process, self.last_due) = (std::process::id(), now);
        }
        self
    }

    pub fn of_corpus(&mut self, corpus: &str) -> &mut Counters {
        self.totals.entry(corpus.to_owned()).or_default()
    }

    pub fn add_named(&mut self, name: &str, count: u64) {
        *self.named.entry(name.to_owned()).or_default() += count;
    }

    pub fn hits(&mut self, name: &str, count: u64, now: Time, checksums: Option<Vec<u8>>) {
        if self.entries.len() >= MAX_ENTRIES && !self.entries.contains_key(name) {
            self.of_corpus(corpus_of(name)).hits += count;
            return;
        }
        let hits = self.entries.entry(name.to_owned()).or_default();
        hits.count += count;
        hits.last = hits.last.max(now);
        hits.checksums = checksums.or(hits.checksums.take());
    }

    pub fn event(&mut self, corpus: &str, event: Event) {
        self.of_corpus(corpus).events[event as usize] += 1;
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

    /// Appends the hits to the [`hits_file`] if there is nothing else, and says whether it did.
    pub fn append_to(&self, root: &Dir) -> bool {
        let lines = self.entries.iter();
        let lines = lines.map(|(name, hits)| (name.as_str(), hits.count, Some(hits.last)));
        let named = (self.named.iter()).map(|(name, count)| (name.as_str(), *count, None));
        self.totals.is_empty() && hits_file::append(root, lines.chain(named))
    }
}
