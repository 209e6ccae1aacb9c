//! "Don't wait for this": what became of a computation, kept for a minute for those who repeat it.
//! A hint only saves work, so one that can't be written or read is no fault.

use std::io::{Read, Write};
use std::time::Duration;

use crate::Time;
use crate::fs::Dir;

pub const PREFIX: &str = "note-";
pub const LIFE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hint {
    /// There will be no entry, so nobody should wait for one.
    Unstored,
    /// With the limit.
    TimedOut(Duration),
}

impl Hint {
    pub(super) fn write(self, work: &Dir, key: &str) -> Option<()> {
        let mut file = work.replace_file(&format!("{PREFIX}{key}")).ok()?;
        match self {
            // Empty, so that it needs no space on a full disk.
            Self::Unstored => Some(()),
            Self::TimedOut(limit) => file.write_all(limit.as_nanos().to_string().as_bytes()).ok(),
        }
    }

    pub(super) fn read(work: &Dir, key: &str, now: Time) -> Option<Self> {
        let (file, stat) = work.read(&format!("{PREFIX}{key}")).ok()??;
        if now.since(stat.modified) >= LIFE || stat.modified.is_future(now) {
            return None;
        }
        let mut text = String::new();
        match file.take(32).read_to_string(&mut text).ok()? {
            0 => Some(Self::Unstored),
            _ => Some(Self::TimedOut(Duration::from_nanos(text.parse().ok()?))),
        }
    }
}
