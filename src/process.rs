//! What Linux's `/proc` tells about another process. On other systems, nothing is known of any.

use std::path::PathBuf;
use std::time::Duration;

use rustix::process::{Pid, Signal};

use crate::Time;
use crate::stat::Stat;

/// A process as it was at one moment.
#[derive(Clone, Debug)]
pub struct Status {
    pub id: u32,
    pub name: String,
    pub parent: u32,
    /// In ticks since boot. With the id, it names one process for good.
    pub start: u64,
    pub cpu_time: Duration,
    state: u8,
}

impl Status {
    pub fn of(id: u32) -> Option<Self> {
        let text = std::fs::read_to_string(path(id, "stat")).ok()?;
        // The second field is a name that may hold anything.
        let (name, rest) = text.split_once('(')?.1.rsplit_once(") ")?;
        let fields: Vec<_> = rest.split(' ').collect();
        let number = |field: usize| fields.get(field - 3)?.parse::<u64>().ok();
        Some(Self {
            id,
            name: name.to_owned(),
            parent: number(4)? as u32,
            start: number(22)?,
            cpu_time: ticks(number(14)? + number(15)?),
            state: *fields[0].as_bytes().first()?,
        })
    }

    /// Whether it computes, waits for the disk, or waits for a program such as `sort`.
    pub fn is_working(&self) -> bool {
        let children = path(self.id, &format!("task/{}/children", self.id));
        b"RD".contains(&self.state) || std::fs::read(children).is_ok_and(|ids| !ids.is_empty())
    }

    /// By a signal or a debugger.
    pub fn is_stopped(&self) -> bool {
        b"Tt".contains(&self.state)
    }

    /// No later than it did. Linux tells that only to a tick of 10 ms, within which CQP reads its
    /// registry. The pipe for its errors was made just before, and has a time like a file's.
    pub fn started(&self) -> Option<Time> {
        let tick = Time::now() - uptime()? + ticks(self.start);
        let pipe = Stat::at(&path(self.id, "fd/2")).map(|pipe| pipe.changed);
        let pipe = pipe.filter(|made| (tick..tick + ticks(1)).contains(made));
        Some(pipe.unwrap_or(tick))
    }

    pub fn kill(&self) {
        // It has ended by itself, or is another user's.
        let _ = pid(self.id).map(|pid| rustix::process::kill_process(pid, Signal::KILL));
    }
}

/// Of the files that a process has mapped into its memory.
pub fn mapped_inodes(id: u32) -> Vec<u64> {
    let maps = std::fs::read(path(id, "maps")).unwrap_or_default();
    let inode = |line: &str| line.split_whitespace().nth(4)?.parse().ok();
    String::from_utf8_lossy(&maps)
        .lines()
        .filter_map(inode)
        .collect()
}

pub fn path(id: u32, name: &str) -> PathBuf {
    format!("/proc/{id}/{name}").into()
}

fn pid(id: u32) -> Option<Pid> {
    Pid::from_raw(i32::try_from(id).ok()?)
}

fn ticks(count: u64) -> Duration {
    Duration::from_millis(count * 1000 / rustix::param::clock_ticks_per_second())
}

#[cfg(target_os = "linux")]
fn uptime() -> Option<Duration> {
    rustix::time::clock_gettime(rustix::time::ClockId::Boottime)
        .try_into()
        .ok()
}

#[cfg(not(target_os = "linux"))]
fn uptime() -> Option<Duration> {
    None
}
