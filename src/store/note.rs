//! What a process has found out about a computation, kept for a minute for those who repeat it.
//! A note only saves work, so one that can't be written or read is no fault.

use std::io::Read;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use super::Store;
use super::work::{NOTE, NOTE_LIFE, WORK};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Note {
    /// There will be no entry, so nobody should wait for one.
    Unstored,
    /// With the limit.
    TimedOut(Duration),
}

impl Store {
    pub fn leave_note(&self, key: &str, note: Note) -> Option<()> {
        let work = self.work(&*self.dirs().ok()??).ok()?;
        let file = work.replace_file(&format!("{NOTE}{key}")).ok()?;
        match note {
            // Empty, so that it needs no space on a full disk.
            Note::Unstored => Some(()),
            Note::TimedOut(limit) => file
                .write_all_at(limit.as_nanos().to_string().as_bytes(), 0)
                .ok(),
        }
    }

    pub fn read_note(&self, key: &str) -> Option<Note> {
        let work = self.dirs().ok()??.root.child(WORK).ok()??;
        let (file, stat) = work.read(&format!("{NOTE}{key}")).ok()??;
        let now = self.clock.now();
        if now.since(stat.modified) >= NOTE_LIFE || stat.modified.is_future(now) {
            return None;
        }
        let mut text = String::new();
        match file.take(32).read_to_string(&mut text).ok()? {
            0 => Some(Note::Unstored),
            _ => Some(Note::TimedOut(Duration::from_nanos(text.parse().ok()?))),
        }
    }
}
