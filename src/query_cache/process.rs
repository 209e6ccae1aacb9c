//! What the system can tell about a CQP process.

use std::path::PathBuf;
use std::time::Duration;

use crate::Time;

#[derive(Clone, Debug)]
pub struct CqpProcess {
    /// The process knows corpora as they were at this time or later.
    pub started: Time,
    /// Where its relative paths start.
    pub directory: PathBuf,
}

impl CqpProcess {
    /// Without an id, or without Linux's `/proc`, the process is taken to start here and now.
    pub fn new(id: Option<u32>) -> Self {
        let directory = id.and_then(|id| std::fs::read_link(format!("/proc/{id}/cwd")).ok());
        Self {
            started: id.and_then(start_of).unwrap_or_else(Time::now),
            directory: directory
                .or_else(|| std::env::current_dir().ok())
                .unwrap_or_default(),
        }
    }
}

#[cfg(target_os = "linux")]
fn start_of(id: u32) -> Option<Time> {
    use rustix::time::{ClockId, clock_gettime};
    let status = std::fs::read_to_string(format!("/proc/{id}/stat")).ok()?;
    // Field 22, counted from the end of field 2, a name that may hold anything.
    let ticks: u64 = status
        .rsplit_once(") ")?
        .1
        .split(' ')
        .nth(19)?
        .parse()
        .ok()?;
    // Rounded up: within its first tick, CQP has not opened any data.
    let after_boot =
        Duration::from_millis((ticks + 1) * 1000 / rustix::param::clock_ticks_per_second());
    let uptime = Duration::try_from(clock_gettime(ClockId::Boottime)).ok()?;
    Some(Time::now() - uptime + after_boot)
}

#[cfg(not(target_os = "linux"))]
fn start_of(_: u32) -> Option<Time> {
    None
}
