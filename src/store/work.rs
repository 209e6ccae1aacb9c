//! The `work` directory: files that matter only while a live process holds their lock.
//!
//! They are turns, places in the queue, unfinished entries and scratch directories. One rule cleans
//! up after dead processes: whatever is not locked can go. Only notes stay, for a minute.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use super::{Dir, Dirs, Store, lock};
use crate::process::{self, Status};
use crate::stat::Stat;
use crate::{Result, Time, unique};

pub(super) const WORK: &str = "work";
const TIDY_EVERY: Duration = Duration::from_secs(10);
/// A scratch directory has the name of its claim plus this.
const DIRECTORY_SUFFIX: &str = "-dir";
pub(super) const NOTE: &str = "note-";
pub(super) const NOTE_LIFE: Duration = Duration::from_secs(60);

impl Store {
    pub(super) fn work(&self, dirs: &Dirs) -> Result<Dir> {
        let work = dirs.root.create_child(WORK)?;
        let now = self.clock.now();
        if now.since(self.last_tidied.get()) >= TIDY_EVERY {
            self.last_tidied.set(now);
            leftovers(&work, true)?;
        }
        Ok(work)
    }

    pub fn new_file(&self, dirs: &Dirs) -> Result<Claim> {
        Claim::new(self.work(dirs)?)
    }

    pub fn new_scratch(&self, dirs: &Dirs) -> Result<Scratch> {
        Scratch::new(self.work(dirs)?)
    }
}

/// A locked file in the work directory, removed on drop.
pub struct Claim {
    work: Dir,
    name: String,
    file: File,
    stat: Stat,
    /// A child process inherits the claim, but must leave the file to its parent.
    owner: u32,
}

pub(super) enum Attempt {
    Won(Claim),
    /// The directory comes back, with the file that someone else holds.
    Held(Dir, File, Stat),
}

impl Claim {
    pub(super) fn attempt(work: Dir, name: &str) -> Result<Attempt> {
        loop {
            let (file, stat) = work.open_or_create(name)?;
            if !lock::try_exclusive(&file) {
                return Ok(Attempt::Held(work, file, stat));
            }
            // Its last holder may have removed the file between our opening and locking it.
            if work
                .stat_of(name)
                .is_some_and(|now| now.is_same_file(&stat))
            {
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
                Attempt::Won(claim) => return Ok(claim),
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

impl Drop for Claim {
    fn drop(&mut self) {
        if self.is_held() {
            let _ = self.work.remove(&self.name);
        }
    }
}

/// A directory of one's own, removed on drop.
pub struct Scratch {
    pub dir: Dir,
    claim: Claim,
}

impl Scratch {
    pub(super) fn new(work: Dir) -> Result<Self> {
        let claim = Claim::new(work)?;
        let dir = claim.work.create_child(&directory_of(&claim.name))?;
        Ok(Self { dir, claim })
    }

    /// False in a child process.
    pub fn is_own(&self) -> bool {
        self.claim.owner == std::process::id()
    }

    pub fn is_held(&self) -> bool {
        self.claim.is_held() && self.dir.stat().is_ok_and(|stat| stat.links > 0)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        if self.is_own() {
            let _ = self.claim.work.remove(&directory_of(&self.claim.name));
        }
    }
}

fn directory_of(claim: &str) -> String {
    format!("{claim}{DIRECTORY_SUFFIX}")
}

/// The process that a claim names, if that still runs, and the parent that it had.
pub(super) fn worker(claim: &File, stat: &Stat) -> Option<(Status, u32)> {
    let mut record = [0; 64];
    let length = (stat.size > 0).then(|| claim.read_at(&mut record, 0).ok())??;
    let mut numbers = str::from_utf8(&record[..length]).ok()?.split_whitespace();
    let status = Status::of(numbers.next()?.parse().ok()?)?;
    let (start, parent) = (numbers.next()?.parse(), numbers.next()?.parse().ok()?);
    (start == Ok(status.start)).then_some((status, parent))
}

/// A CQP whose script was killed would go on computing for nobody. Others may have written the
/// claim, so only a `cqp` of the claim's owner is ended.
fn end_orphan(claim: &File, stat: &Stat) {
    if let Some((cqp, parent)) = worker(claim, stat)
        && cqp.parent != parent
        && cqp.name == "cqp"
        && Stat::at(&process::path(cqp.id, "")).is_some_and(|owner| owner.user == stat.user)
    {
        cqp.kill();
    }
}

/// Finds what dead processes left, removes it if told to, and returns the names.
pub(super) fn leftovers(work: &Dir, remove: bool) -> Result<Vec<String>> {
    let mut found = work.names()?;
    found.retain(|name| {
        if name.starts_with(NOTE) {
            let is_old = |stat: Stat| Time::now().since(stat.modified) >= NOTE_LIFE;
            if remove && work.stat_of(name).is_some_and(is_old) {
                let _ = work.remove(name);
            }
            return false;
        }
        let claim_name = name.strip_suffix(DIRECTORY_SUFFIX).unwrap_or(name);
        let Ok(claim) = work.open_to_lock(claim_name) else {
            return false;
        };
        let is_left = match (&claim, work.stat_of(claim_name)) {
            (Some((file, stat)), _) => {
                lock::try_exclusive(file)
                    && work
                        .stat_of(claim_name)
                        .is_some_and(|now| now.is_same_file(stat))
            }
            // Released meanwhile, unless this is a directory without a claim.
            (None, None) => claim_name != name && work.stat_of(name).is_some(),
            (None, Some(other)) => other.kind() != rustix::fs::FileType::RegularFile,
        };
        if let Some((file, stat)) = claim.as_ref().filter(|_| is_left && remove) {
            end_orphan(file, stat);
        }
        is_left && (!remove || work.remove(name).is_ok())
    });
    Ok(found)
}
