//! "Don't wait for this": what became of a computation, kept for a minute for those who repeat it.
//! A hint only saves work, so one that can't be written or read is no fault.

use std::io::{Read, Write};
use std::time::Duration;

use crate::Time;
use crate::fs::Dir;
use crate::stat::Stat;

pub const PREFIX: &str = "note-";
const LIFE: Duration = Duration::from_secs(60);
/// That of a time-out stays for longer, for the operator alone.
const RECORD_LIFE: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hint {
    /// There will be no entry, so nobody should wait for one.
    Unstored,
    /// With the limit.
    TimedOut(Duration),
}

impl Hint {
    pub(super) fn write(self, work: &Dir, key: &str, record: &[u8]) -> Option<()> {
        let mut file = work.replace_file(&format!("{PREFIX}{key}")).ok()?;
        match self {
            // Empty, so that it needs no space on a full disk.
            Self::Unstored => Some(()),
            Self::TimedOut(limit) => {
                let limit = format!("{}\n", limit.as_nanos());
                file.write_all(&[limit.as_bytes(), record].concat()).ok()
            }
        }
    }

    /// Whether its file can go.
    pub(super) fn is_outdated(file: &Stat) -> bool {
        Time::now().since(file.modified) >= if file.size == 0 { LIFE } else { RECORD_LIFE }
    }

    pub(super) fn read(work: &Dir, key: &str, now: Time) -> Option<Self> {
        let (file, stat) = work.read(&format!("{PREFIX}{key}")).ok()??;
        if now.since(stat.modified) >= LIFE || stat.modified.is_future(now) {
            return None;
        }
        let mut text = Vec::new();
        file.take(32).read_to_end(&mut text).ok()?;
        match String::from_utf8_lossy(&text).lines().next() {
            None => Some(Self::Unstored),
            Some(limit) => Some(Self::TimedOut(Duration::from_nanos(limit.parse().ok()?))),
        }
    }
}
