//! What the catalogue counts for each corpus.
//!
//! A new counter is one more [`Event`], also in [`Event::ALL`], and a call of `Store::count_event`.
//! `events` and `OF_A_CORPUS` in `bin/cwb-cache/stats` show it. Pages have `page_cache/reason.rs`.

use std::time::Duration;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counters {
    pub hits: u64,
    pub misses: u64,
    pub saved: Duration,
    pub evictions: u64,
    /// In the order of [`Event::ALL`].
    pub events: [u64; Event::ALL.len()],
}

impl std::ops::AddAssign for Counters {
    fn add_assign(&mut self, more: Self) {
        self.hits += more.hits;
        self.misses += more.misses;
        self.saved = self.saved.saturating_add(more.saved);
        self.evictions += more.evictions;
        self.events = std::array::from_fn(|at| self.events[at] + more.events[at]);
    }
}

/// Something rare, which is written at once. What each request counts is a field of [`Counters`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    TimedOut,
    /// Too many queries were running.
    Refused,
    /// The result was computed, and is larger than the cache.
    TooLarge,
}

impl Event {
    pub const ALL: [Self; 3] = [Self::TimedOut, Self::Refused, Self::TooLarge];

    /// As the catalogue and `stats` have it.
    pub fn name(self) -> &'static str {
        match self {
            Self::TimedOut => "timeouts",
            Self::Refused => "refusals",
            Self::TooLarge => "too_large",
        }
    }
}
