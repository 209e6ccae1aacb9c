//! A file in `work/` that matters only while a live process holds its lock.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use rustix::fs::{FlockOperation, flock};

use crate::fs::{Dir, lock};
use crate::process::{self, Status};
use crate::stat::Stat;
use crate::{Result, unique};

/// A scratch directory has the name of its locked file plus this.
const DIRECTORY_SUFFIX: &str = "-dir";

/// A locked file in the work directory, removed on drop.
pub struct LockedFile {
    work: Dir,
    name: String,
    file: File,
    stat: Stat,
    /// A child process inherits the lock, but must leave the file to its parent.
    owner: u32,
}

pub(super) enum Attempt {
    Won(LockedFile),
    /// The directory comes back, with the file that someone else holds.
    Held(Dir, File, Stat),
}

impl LockedFile {
    pub(super) fn attempt(work: Dir, name: &str) -> Result<Attempt> {
        loop {
            let (file, stat) = work.open_or_create(name)?;
            if !lock::try_exclusive(&file) {
                return Ok(Attempt::Held(work, file, stat));
            }
            // Its last holder may have removed the file between our opening and locking it.
            if work.still_has(name, &stat) {
                if stat.size > 0 {
                    end_orphan(&file, &stat);
                    // A record that stays only makes waiters watch a process that is gone.
                    let _ = file.set_len(0);
                }
                return Ok(Attempt::Won(Self {
                    work,
                    name: name.to_owned(),
                    file,
                    stat,
                    owner: std::process::id(),
                }));
            }
        }
    }

    /// A new, empty file.
    pub(super) fn new(work: Dir) -> Result<Self> {
        Self::named(work, "")
    }

    pub(super) fn named(mut work: Dir, prefix: &str) -> Result<Self> {
        loop {
            let name = format!("{prefix}{}-{:016x}", std::process::id(), unique());
            match Self::attempt(work, &name)? {
                Attempt::Won(lock) => return Ok(lock),
                Attempt::Held(same, ..) => work = same,
            }
        }
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    pub(super) fn stat(&self) -> Stat {
        self.stat
    }

    /// Records which process does the work, for [`worker`], and on a second line its
    /// [`time_limit`]. Without the record, waiters go by the time alone.
    pub(super) fn name_worker(&self, id: Option<u32>, limit: Option<Duration>) {
        let worker = id
            .and_then(Status::of)
            .map(|cqp| format!("{} {} {}", cqp.id, cqp.start, cqp.parent));
        let limit = limit.map(|limit| format!("{}\n", limit.as_millis()));
        let record = worker.unwrap_or_default() + "\n" + &limit.unwrap_or_default();
        let _ = self.file.write_all_at(record.as_bytes(), 0);
    }

    pub fn path(&self) -> std::path::PathBuf {
        self.work.path_of(&self.name)
    }

    pub fn move_to(&self, target: &Dir, name: &str) -> Result<()> {
        self.work.rename(&self.name, target, name)
    }

    /// False in a child process, and once the file is gone.
    pub fn is_held(&self) -> bool {
        let is_ours = |now: Stat| now.links > 0 && now.is_same_file(&self.stat);
        self.owner == std::process::id() && self.work.stat_of(&self.name).is_some_and(is_ours)
    }
}

impl Drop for LockedFile {
    fn drop(&mut self) {
        if self.is_held() {
            let _ = self.work.remove(&self.name);
        }
    }
}

/// A directory of one's own, removed on drop.
pub struct Scratch {
    pub dir: Dir,
    lock: LockedFile,
}

impl Scratch {
    pub(super) fn new(work: Dir) -> Result<Self> {
        let lock = LockedFile::new(work)?;
        let dir = lock.work.create_child(&directory_of(&lock.name))?;
        Ok(Self { dir, lock })
    }

    /// False in a child process.
    pub fn is_own(&self) -> bool {
        self.lock.owner == std::process::id()
    }

    pub fn is_held(&self) -> bool {
        self.lock.is_held() && self.dir.stat().is_ok_and(|stat| stat.links > 0)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        if self.is_own() {
            let _ = self.lock.work.remove(&directory_of(&self.lock.name));
        }
    }
}

fn directory_of(file: &str) -> String {
    format!("{file}{DIRECTORY_SUFFIX}")
}

fn record_line(file: &File, stat: &Stat, number: usize) -> Option<String> {
    let mut record = [0; 96];
    let length = (stat.size > 0).then(|| file.read_at(&mut record, 0).ok())??;
    let record = String::from_utf8_lossy(&record[..length]);
    record.lines().nth(number).map(String::from)
}

/// The process that a locked file names, if that still runs, and the parent that it had.
pub(super) fn worker(file: &File, stat: &Stat) -> Option<(Status, u32)> {
    let line = record_line(file, stat, 0)?;
    let mut numbers = line.split_whitespace();
    let status = Status::of(numbers.next()?.parse().ok()?)?;
    let (start, parent) = (numbers.next()?.parse(), numbers.next()?.parse().ok()?);
    (start == Ok(status.start)).then_some((status, parent))
}

/// It counts from the file's time.
pub(super) fn time_limit(file: &File, stat: &Stat) -> Option<Duration> {
    Some(Duration::from_millis(
        record_line(file, stat, 1)?.parse().ok()?,
    ))
}

/// A CQP whose script was killed, or is suspended past its time limit, would go on computing for
/// nobody. Others may have written the file, so only a `cqp` of the file's owner is ended.
pub(super) fn end_orphan(file: &File, stat: &Stat) {
    let is_suspended = |script| Status::of(script).is_some_and(|script| script.is_stopped());
    if let Some((cqp, parent)) = worker(file, stat)
        && (cqp.parent != parent || is_suspended(parent) && cqp.is_working())
        && cqp.name == "cqp"
        && Stat::at(&process::path(cqp.id, "")).is_some_and(|owner| owner.user == stat.user)
    {
        cqp.kill();
    }
}

/// The stuck holder keeps its lock, on a file that nobody looks at any more. The directory's own
/// lock keeps a second waiter from removing the file of the holder's successor.
pub(super) fn break_lock(work: &Dir, name: &str, holder: &Stat) -> Result<()> {
    if flock(work, FlockOperation::NonBlockingLockExclusive) == Err(rustix::io::Errno::WOULDBLOCK) {
        return Ok(());
    }
    let is_there = work
        .stat_of(name)
        .is_some_and(|now| now.fingerprint() == holder.fingerprint());
    let removed = if is_there { work.remove(name) } else { Ok(()) };
    let _ = flock(work, FlockOperation::Unlock);
    removed
}

/// Whether a dead process has left `name`. With `remove`, whether it is removed too.
pub fn is_leftover(work: &Dir, name: &str, remove: bool) -> bool {
    let lock_name = name.strip_suffix(DIRECTORY_SUFFIX).unwrap_or(name);
    let Ok(opened) = work.open_to_lock(lock_name) else {
        return false;
    };
    let is_left = match (&opened, work.stat_of(lock_name)) {
        (Some((file, stat)), _) => lock::try_exclusive(file) && work.still_has(lock_name, stat),
        // Released meanwhile, unless this is a directory without its file.
        (None, None) => lock_name != name && work.stat_of(name).is_some(),
        (None, Some(other)) => other.kind() != rustix::fs::FileType::RegularFile,
    };
    if let Some((file, stat)) = opened.as_ref().filter(|_| is_left && remove) {
        end_orphan(file, stat);
    }
    is_left && (!remove || work.remove(name).is_ok())
}
