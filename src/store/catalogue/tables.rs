//! The catalogue's tables, and all statements on them.

use std::collections::BTreeMap;
use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, Params, Row, params};

use crate::clock::nanos;
use crate::store::stats::{Counters, Event};
use crate::{Result, Time};

pub(super) const SCHEMA_VERSION: i64 = 1;
pub(super) const SCHEMA: &str = "
    BEGIN;
    CREATE TABLE entries (
        name    TEXT PRIMARY KEY,
        corpus  TEXT NOT NULL,
        bytes   INTEGER NOT NULL,
        born    INTEGER NOT NULL,
        used    INTEGER NOT NULL,
        hits    INTEGER NOT NULL,
        cost    INTEGER NOT NULL,
        rank    REAL NOT NULL,
        seal    BLOB,
        pending INTEGER NOT NULL
    ) WITHOUT ROWID;
    CREATE INDEX by_use ON entries (used);
    CREATE INDEX by_rank ON entries (rank);
    CREATE INDEX unfinished ON entries (name) WHERE pending;
    CREATE TABLE state (bytes, stamp, inflation, draining, floor, highest, megabytes, hours);
    INSERT INTO state VALUES (0, NULL, 0.0, NULL, 0, 0, NULL, NULL);
    CREATE TABLE counters (corpus TEXT PRIMARY KEY, hits, misses, saved, evictions) WITHOUT ROWID;
    PRAGMA user_version = 1;
    COMMIT;
";

/// Made with the first event. It is no part of the version, because a release that does not know
/// this table works beside it.
const EVENTS: &str = "CREATE TABLE IF NOT EXISTS events
    (corpus TEXT, event TEXT, count, PRIMARY KEY (corpus, event)) WITHOUT ROWID";

/// What the catalogue knows of one entry.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entry {
    pub name: String,
    /// Empty if the entry belongs to no corpus.
    pub corpus: String,
    pub bytes: u64,
    pub born: Time,
    pub used: Time,
    pub hits: u64,
    /// How long it took to compute; zero if that is not known.
    pub cost: Duration,
    /// Under the `cost` policy, the lowest leaves first.
    pub rank: f64,
    /// Checksums and the like, which only the cache on top understands.
    pub seal: Option<Vec<u8>>,
    /// The name is reserved, and the files are still being written.
    pub pending: bool,
}

impl Entry {
    /// GreedyDual-Size-Frequency. `inflation` rises with each eviction, so an entry that is no longer
    /// used keeps its old rank while all others overtake it.
    pub(super) fn rank_at(&self, inflation: f64) -> f64 {
        let known = Some(self.cost).filter(|cost| !cost.is_zero());
        let cost = known.unwrap_or(Duration::from_millis(1));
        inflation + (self.hits + 1) as f64 * cost.as_secs_f64() / self.bytes.max(1) as f64
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct State {
    /// The sum over all entries.
    pub bytes: u64,
    /// A checksum of the directories' times when the entries last agreed with them.
    pub stamp: Option<i64>,
    /// The rank of the last entry evicted, which new ranks start from.
    pub inflation: f64,
    /// The limit that overflowed, until enough has been freed.
    pub draining: Option<u64>,
    /// No name is issued again with this number or a lower one.
    pub floor: u64,
    /// The highest number in any name so far.
    pub highest: u64,
    /// `-cachesize` and `-cachetime`, if the last script that stored an entry passed them.
    pub megabytes: Option<f64>,
    pub hours: Option<f64>,
}

fn signed(number: u64) -> i64 {
    i64::try_from(number).unwrap_or(i64::MAX)
}

/// Only damage makes a number negative. A wrong count is harmless, and a rescan corrects a size.
fn unsigned(row: &Row, column: usize) -> rusqlite::Result<u64> {
    Ok(u64::try_from(row.get::<_, i64>(column)?).unwrap_or(0))
}

#[derive(Clone, Copy)]
pub struct Catalogue<'a>(pub(super) &'a Connection);

macro_rules! select_entries {
    ($clauses:literal) => {
        concat!(
            "SELECT name, corpus, bytes, born, used, hits, cost, rank, seal, pending FROM entries ",
            $clauses
        )
    };
}

impl Catalogue<'_> {
    pub(super) fn execute(self, sql: &str, values: impl Params) -> Result<()> {
        self.0.prepare_cached(sql)?.execute(values)?;
        Ok(())
    }

    fn entries(self, sql: &str, values: impl Params) -> Result<Vec<Entry>> {
        let mut statement = self.0.prepare_cached(sql)?;
        let entries = statement.query_map(values, |row| {
            Ok(Entry {
                name: row.get(0)?,
                corpus: row.get(1)?,
                bytes: unsigned(row, 2)?,
                born: Time(row.get(3)?),
                used: Time(row.get(4)?),
                hits: unsigned(row, 5)?,
                cost: Duration::from_nanos(unsigned(row, 6)?),
                rank: row.get(7)?,
                seal: row.get(8)?,
                pending: row.get(9)?,
            })
        })?;
        let mut entries = entries.collect::<rusqlite::Result<Vec<_>>>()?;
        // The catalogue is as open to planting as its directory, and names become paths.
        entries.retain(|entry| !entry.name.contains(['/', '\0']) && !entry.name.starts_with('.'));
        Ok(entries)
    }

    pub fn get(self, name: &str) -> Result<Option<Entry>> {
        let mut found = self.entries(select_entries!("WHERE name = ?"), [name])?;
        Ok(found.pop())
    }

    pub fn starting_with(self, prefix: &str) -> Result<Vec<Entry>> {
        let sql = select_entries!("WHERE name >= ?1 AND name < ?1 || char(0x10ffff)");
        self.entries(sql, [prefix])
    }

    pub(crate) fn pending(self) -> Result<Vec<Entry>> {
        self.entries(select_entries!("INDEXED BY unfinished WHERE pending"), [])
    }

    pub(crate) fn least_recent(self, used_before: Time, count: u32) -> Result<Vec<Entry>> {
        let sql = select_entries!("WHERE used < ? ORDER BY used LIMIT ?");
        self.entries(sql, params![used_before.0, count])
    }

    /// The time of use and the size of the most recently used entries, until `go_on` says no.
    pub(crate) fn most_recent(self, mut go_on: impl FnMut(Time, u64) -> bool) -> Result<()> {
        let sql = "SELECT used, bytes FROM entries ORDER BY used DESC";
        let mut statement = self.0.prepare_cached(sql)?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()?
            && go_on(Time(row.get(0)?), unsigned(row, 1)?)
        {}
        Ok(())
    }

    pub(crate) fn lowest_ranked(self, used_before: Time, count: u32) -> Result<Vec<Entry>> {
        let sql = select_entries!("INDEXED BY by_rank WHERE used < ? ORDER BY rank LIMIT ?");
        self.entries(sql, params![used_before.0, count])
    }

    pub(super) fn put(self, entry: &Entry) -> Result<()> {
        self.execute(
            "REPLACE INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            params![
                entry.name,
                entry.corpus,
                signed(entry.bytes),
                entry.born.0,
                entry.used.0,
                signed(entry.hits),
                nanos(entry.cost),
                entry.rank,
                entry.seal,
                entry.pending,
            ],
        )
    }

    /// After the clock was set back, these entries would be out of eviction's reach.
    pub(crate) fn undo_future_uses(self, now: Time) -> Result<()> {
        self.execute("UPDATE entries SET used = ?1 WHERE used > ?1", [now.0])
    }

    pub(super) fn delete(self, name: &str) -> Result<()> {
        self.execute("DELETE FROM entries WHERE name = ?", [name])
    }

    pub(super) fn state(self) -> Result<State> {
        let mut statement = self.0.prepare_cached("SELECT * FROM state")?;
        Ok(statement.query_row([], |row| {
            Ok(State {
                bytes: unsigned(row, 0)?,
                stamp: row.get(1)?,
                inflation: row.get(2)?,
                draining: row.get::<_, Option<i64>>(3)?.map(|limit| limit as u64),
                floor: unsigned(row, 4)?,
                highest: unsigned(row, 5)?,
                megabytes: row.get(6)?,
                hours: row.get(7)?,
            })
        })?)
    }

    pub(super) fn set_state(self, state: &State) -> Result<()> {
        self.execute(
            "UPDATE state SET (bytes, stamp, inflation, draining, floor, highest, megabytes, hours)
             = (?, ?, ?, ?, ?, ?, ?, ?)",
            params![
                signed(state.bytes),
                state.stamp,
                state.inflation,
                state.draining.map(signed),
                signed(state.floor),
                signed(state.highest),
                state.megabytes,
                state.hours,
            ],
        )
    }

    pub(crate) fn count(self, corpus: &str, more: Counters) -> Result<()> {
        self.execute(
            "INSERT INTO counters VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO UPDATE
             SET hits = hits + ?2, misses = misses + ?3, saved = saved + ?4, evictions = evictions + ?5",
            params![corpus, signed(more.hits), signed(more.misses), more.saved.as_secs_f64(), signed(more.evictions)],
        )?;
        for (event, count) in Event::ALL.into_iter().zip(more.events) {
            if count > 0 {
                self.count_event(corpus, event.name(), count)?;
            }
        }
        Ok(())
    }

    pub(super) fn count_event(self, corpus: &str, event: &str, count: u64) -> Result<()> {
        self.execute(EVENTS, [])?;
        self.execute(
            "INSERT INTO events VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET count = count + ?3",
            params![corpus, event, signed(count)],
        )
    }

    /// The events of no corpus, among which are the named counters.
    pub(super) fn named_counters(self) -> Result<BTreeMap<String, u64>> {
        if !self.0.table_exists(None, "events")? {
            return Ok(BTreeMap::new());
        }
        let mut statement =
            (self.0).prepare("SELECT event, count FROM events WHERE corpus = ''")?;
        let rows = statement.query_map([], |row| Ok((row.get(0)?, unsigned(row, 1)?)))?;
        Ok(rows.collect::<rusqlite::Result<_>>()?)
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

    /// SQLite's first complaint about the file, if it has one.
    pub(super) fn flaw(self) -> Result<Option<String>> {
        let report = self
            .0
            .query_row("PRAGMA integrity_check(1)", [], |row| row.get(0));
        Ok(report.optional()?.filter(|report: &String| report != "ok"))
    }
}
