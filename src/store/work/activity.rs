//! What each miss is doing, and what has timed out, for the operator to see.
//! It changes no answer, so a record that can't be written or read is no fault.
//!
//! A miss keeps a locked file. Its lines are the state and the time at which it began, the script's
//! process id, the corpus, and the four clauses. After a time-out, the same lines follow the hint.

use std::io::Read;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use super::hint::{self, Hint};
use super::locked_file::LockedFile;
use crate::fs::{Dir, lock};
use crate::{Result, Time};

const PREFIX: &str = "query-";
/// Of each clause. So a record fits in one block.
const MAX_BYTES: usize = 900;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Evaluating,
    /// `maxqueries` others are being evaluated.
    WaitingForSlot,
    /// Another process is running the same query.
    WaitingForResult,
    TimedOut,
}

const PHASES: [(Phase, u8); 3] = [
    (Phase::Evaluating, b'e'),
    (Phase::WaitingForSlot, b's'),
    (Phase::WaitingForResult, b'r'),
];

/// One miss. Whoever may write to the cache can forge all of it.
#[derive(Debug)]
pub struct Activity {
    pub phase: Phase,
    /// Since the miss began, or since it timed out.
    pub age: Duration,
    pub process: u32,
    pub corpus: Vec<u8>,
    /// The start of the query, subquery, keyword and sort.
    pub clauses: [Vec<u8>; 4],
}

/// This process's record. It is removed on drop.
pub struct Announcement {
    file: Option<LockedFile>,
    pub(super) lines: Vec<u8>,
}

impl Announcement {
    /// No clause may have a line feed.
    pub(super) fn new(work: Option<Dir>, corpus: &str, clauses: [&[u8]; 4]) -> Self {
        let head = format!("r {}\n{}\n{corpus}", Time::now().0, std::process::id());
        let lines = [&[head.as_bytes()][..], &clauses.map(start_of)].concat();
        let lines = lines.join(&b'\n');
        let file = work.and_then(|work| LockedFile::named(work, PREFIX).ok());
        let file = file.filter(|file| file.file().write_all_at(&lines, 0).is_ok());
        Self { file, lines }
    }

    pub fn enter(&self, phase: Phase) {
        let letter = PHASES.iter().find(|known| known.0 == phase);
        if let Some((file, (_, letter))) = self.file.as_ref().zip(letter) {
            let _ = file.file().write_all_at(&[*letter], 0);
        }
    }
}

/// Ends between two characters if the clause is in UTF-8.
fn start_of(clause: &[u8]) -> &[u8] {
    let start = &clause[..clause.len().min(MAX_BYTES)];
    match str::from_utf8(start) {
        Err(cut) if cut.error_len().is_none() && clause.len() > MAX_BYTES => {
            &start[..cut.valid_up_to()]
        }
        _ => start,
    }
}

pub(super) fn list(work: &Dir) -> Result<Vec<Activity>> {
    let names = work.names()?;
    Ok(names.iter().filter_map(|name| read(work, name)).collect())
}

fn read(work: &Dir, name: &str) -> Option<Activity> {
    let is_hint = name.starts_with(hint::PREFIX);
    let (file, stat) = (is_hint || name.starts_with(PREFIX)).then(|| work.read(name).ok()?)??;
    // An empty file may be about to be locked.
    if stat.size == 0 || !is_hint && lock::try_shared(&file) {
        return None;
    }
    let mut record = Vec::new();
    file.take(4096).read_to_end(&mut record).ok()?;
    let mut lines = record.split(|&b| b == b'\n').skip(usize::from(is_hint));
    let (letter, began) = str::from_utf8(lines.next()?).ok()?.split_once(' ')?;
    let (phase, since) = match is_hint {
        true if Hint::is_outdated(&stat) => return None,
        true => (Phase::TimedOut, stat.modified),
        false => {
            let phase = PHASES.iter().find(|known| [known.1] == letter.as_bytes())?;
            (phase.0, Time(began.parse().ok().filter(|time| *time > 0)?))
        }
    };
    Some(Activity {
        phase,
        age: Time::now().since(since),
        process: str::from_utf8(lines.next()?).ok()?.parse().ok()?,
        corpus: lines.next()?.into(),
        clauses: std::array::from_fn(|_| lines.next().unwrap_or_default().into()),
    })
}
