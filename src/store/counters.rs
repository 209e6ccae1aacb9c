//! What the catalogue counts for each corpus.

use std::time::Duration;

use rusqlite::params;

use super::catalogue::{Catalogue, signed, unsigned};
use crate::Result;

/// Made with the first event. It is no part of the version, because a release that does not know
/// this table works beside it.
const EVENTS: &str = "CREATE TABLE IF NOT EXISTS events
    (corpus TEXT, event TEXT, count, PRIMARY KEY (corpus, event)) WITHOUT ROWID";

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counters {
    pub hits: u64,
    pub misses: u64,
    pub saved: Duration,
    pub evictions: u64,
    /// In the order of [`Event::ALL`].
    pub events: [u64; Event::ALL.len()],
}

/// A request that ran into a limit.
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

impl Catalogue<'_> {
    pub(super) fn count(self, corpus: &str, more: Counters) -> Result<()> {
        self.execute(
            "INSERT INTO counters VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO UPDATE
             SET hits = hits + ?2, misses = misses + ?3, saved = saved + ?4, evictions = evictions + ?5",
            params![corpus, signed(more.hits), signed(more.misses), more.saved.as_secs_f64(), signed(more.evictions)],
        )?;
        for (event, count) in Event::ALL.into_iter().zip(more.events) {
            if count > 0 {
                self.execute(EVENTS, [])?;
                self.execute(
                    "INSERT INTO events VALUES (?1, ?2, ?3)
                     ON CONFLICT DO UPDATE SET count = count + ?3",
                    params![corpus, event.name(), signed(count)],
                )?;
            }
        }
        Ok(())
    }

    pub fn counters(self) -> Result<Vec<(String, Counters)>> {
        let mut statement = self.0.prepare("SELECT * FROM counters")?;
        let rows = statement.query_map([], |row| {
            let counters = Counters {
                hits: unsigned(row, 1)?,
                misses: unsigned(row, 2)?,
                saved: Duration::try_from_secs_f64(row.get(3)?).unwrap_or_default(),
                evictions: unsigned(row, 4)?,
                ..Counters::default()
            };
            Ok((row.get(0)?, counters))
        })?;
        let mut counters: Vec<(String, _)> = rows.collect::<rusqlite::Result<_>>()?;
        if self.0.table_exists(None, "events")? {
            for (corpus, counters) in &mut counters {
                for (event, count) in Event::ALL.into_iter().zip(&mut counters.events) {
                    *count = self.0.query_row(
                        "SELECT ifnull(sum(count), 0) FROM events WHERE corpus = ? AND event = ?",
                        [corpus, event.name()],
                        |row| unsigned(row, 0),
                    )?;
                }
            }
        }
        Ok(counters)
    }
}
