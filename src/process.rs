//! What Linux's `/proc` tells about another process. On other systems, nothing is known of any.

use std::path::PathBuf;
use std::time::Duration;

use rustix::process::{Pid, Signal};

use crate::Time;

/// A process as it was at one moment.
#[derive(Clone, Debug)]
pub struct Status {
    pub id: u32,
    pub name: String,
    pub parent: u32,
    /// In ticks since boot. With the id, it names one process for good.
    pub start: u64,
    pub cpu_time: Duration,
    is_runnable: bool,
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
            is_runnable: matches!(fields[0], "R" | "D"),
        })
    }

    /// Whether it computes, waits for the disk, or waits for a program such as `sort`.
    pub fn is_working(&self) -> bool {
        let children = path(self.id, &format!("task/{}/children", self.id));
        self.is_runnable || std::fs::read(children).is_ok_and(|ids| !ids.is_empty())
    }

    /// Rounded up to the end of its first tick.
    pub fn started(&self) -> Option<Time> {
        Some(Time::now() - uptime()? + ticks(self.start + 1))
    }

    pub fn kill(&self) {
        // It has ended by itself, or is another user's.
        let _ = pid(self.id).map(|pid| rustix::process::kill_process(pid, Signal::KILL));
    }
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

/// Until this is dropped, the kernel ends a process that computes for too long. So the limit
/// holds even if the process that set it is killed.
pub struct CpuLimit {
    id: u32,
    before: Option<u64>,
    /// A forked child must leave the limit to its parent.
    owner: u32,
}

impl CpuLimit {
    pub fn set(id: u32, more: Duration) -> Option<Self> {
        let seconds = Status::of(id)?
            .cpu_time
            .checked_add(more)?
            .as_secs()
            .checked_add(1)?;
        let before = change_cpu_limit(id, |before| {
            Some(before.map_or(seconds, |own| own.min(seconds)))
        })?;
        Some(Self {
            id,
            before,
            owner: std::process::id(),
        })
    }
}

impl Drop for CpuLimit {
    fn drop(&mut self) {
        if self.owner == std::process::id() {
            change_cpu_limit(self.id, |_| self.before);
        }
    }
}

/// Changes the soft limit in seconds, where `None` is no limit. Returns the old one.
#[cfg(target_os = "linux")]
fn change_cpu_limit(
    id: u32,
    change: impl FnOnce(Option<u64>) -> Option<u64>,
) -> Option<Option<u64>> {
    use rustix::process::{Resource, Rlimit, prlimit};
    let limits = std::fs::read_to_string(path(id, "limits")).ok()?;
    let mut words = limits.split_once("Max cpu time")?.1.split_whitespace();
    let (before, maximum) = (words.next()?.parse().ok(), words.next()?.parse().ok());
    let current = change(before);
    prlimit(Some(pid(id)?), Resource::Cpu, Rlimit { current, maximum }).ok()?;
    Some(before)
}

#[cfg(not(target_os = "linux"))]
fn change_cpu_limit(_: u32, _: impl FnOnce(Option<u64>) -> Option<u64>) -> Option<Option<u64>> {
    None
}
