//! A file in `work/` that matters only while a live process holds its lock.

use std::fs::File;
use std::os::unix::fs::FileExt;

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
    pub(super) fn new(mut work: Dir) -> Result<Self> {
        loop {
            let name = format!("{}-{:016x}", std::process::id(), unique());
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

    /// Records which process does the work, for [`worker`]. Without the record, waiters go by the
    /// time alone.
    pub(super) fn name_worker(&self, id: Option<u32>) {
        let record = id
            .and_then(Status::of)
            .map(|cqp| format!("{} {} {}", cqp.id, cqp.start, cqp.parent));
        let _ = self
            .file
            .write_all_at(format!("{}\n", record.unwrap_or_default()).as_bytes(), 0);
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

/// The process that a locked file names, if that still runs, and the parent that it had.
pub(super) fn worker(file: &File, stat: &Stat) -> Option<(Status, u32)> {
    let mut record = [0; 64];
    let length = (stat.size > 0).then(|| file.read_at(&mut record, 0).ok())??;
    let mut numbers = str::from_utf8(&record[..length]).ok()?.split_whitespace();
    let status = Status::of(numbers.next()?.parse().ok()?)?;
    let (start, parent) = (numbers.next()?.parse(), numbers.next()?.parse().ok()?);
    (start == Ok(status.start)).then_some((status, parent))
}

/// A CQP whose script was killed would go on computing for nobody. Others may have written the
/// file, so only a `cqp` of the file's owner is ended.
fn end_orphan(file: &File, stat: &Stat) {
    if let Some((cqp, parent)) = worker(file, stat)
        && cqp.parent != parent
        && cqp.name == "cqp"
        && Stat::at(&process::path(cqp.id, "")).is_some_and(|owner| owner.user == stat.user)
    {
        cqp.kill();
    }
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
