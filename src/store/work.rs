//! The `work` directory: files that matter only while a live process holds their lock.
//!
//! They are the turns to compute an entry, unfinished entries, and scratch directories.
//! One rule cleans up after dead processes: whatever is not locked can go.

use std::cell::RefCell;
use std::fs::File;
use std::time::Duration;

use super::{Dir, Dirs, Store, lock, touch};
use crate::stat::Stat;
use crate::task::Wait;
use crate::{Result, Time, unique};

pub(super) const WORK: &str = "work";
const TIDY_EVERY: Duration = Duration::from_secs(10);
/// A scratch directory has the name of its claim plus this.
const DIRECTORY_SUFFIX: &str = "-dir";
/// Deeper recursion computes without a turn, and so needs no more descriptors.
const MAX_TURNS_PER_THREAD: usize = 32;

thread_local! {
    static TURNS_HELD: RefCell<Vec<Stat>> = const { RefCell::new(Vec::new()) };
}

impl Store {
    fn work(&self, dirs: &Dirs) -> Result<Dir> {
        let work = dirs.root.create_child(WORK)?;
        let now = self.clock.now();
        if now.since(self.last_tidied.get()) >= TIDY_EVERY {
            self.last_tidied.set(now);
            leftovers(&work, true)?;
        }
        Ok(work)
    }

    /// Waits for the turn to compute `key`, unless `give_up` ends the wait: see [`Turn`].
    /// Where no turn can be had, as in a read-only directory, the caller goes ahead without.
    pub async fn turn(&self, key: &str, give_up: impl FnMut(Duration) -> bool) -> Option<Turn> {
        let turn = match self.make_dirs().and_then(|dirs| self.work(&dirs)) {
            Ok(work) => Turn::take(work, key, self.settings.lock_timeout, give_up).await,
            Err(error) => Err(error),
        };
        turn.unwrap_or_else(|_| Some(Turn::default()))
    }

    /// How long someone has been computing `key`.
    pub fn turn_held_for(&self, dirs: &Dirs, key: &str) -> Option<Duration> {
        Turn::held_for(&dirs.root.child(WORK).ok()??, key)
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

enum Attempt {
    Won(Claim),
    /// The directory comes back, with the file that someone else holds.
    Held(Dir, Stat),
}

impl Claim {
    fn attempt(work: Dir, name: &str) -> Result<Attempt> {
        loop {
            let (file, stat) = work.open_or_create(name)?;
            if !lock::try_exclusive(&file) {
                return Ok(Attempt::Held(work, stat));
            }
            // Its last holder may have removed the file between our opening and locking it.
            if work
                .stat_of(name)
                .is_some_and(|now| now.is_same_file(&stat))
            {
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
                Attempt::Held(same, _) => work = same,
            }
        }
    }

    pub fn file(&self) -> &File {
        &self.file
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

/// The right to compute one entry while others who want it wait.
/// It only saves work: whoever goes ahead without it still gets the right answer.
#[derive(Default)]
pub struct Turn(Option<Claim>);

impl Turn {
    /// Waits until the turn is free, or until its holder has had it for `timeout`.
    /// `give_up` is told how long the holder has had it, and can end the wait with `None`.
    pub(super) async fn take(
        mut work: Dir,
        key: &str,
        timeout: Duration,
        mut give_up: impl FnMut(Duration) -> bool,
    ) -> Result<Option<Self>> {
        let name = turn_name(key);
        let wait = Wait::start(Duration::from_millis(10));
        while TURNS_HELD.with_borrow(Vec::len) < MAX_TURNS_PER_THREAD {
            let holder;
            (work, holder) = match Claim::attempt(work, &name)? {
                Attempt::Won(claim) => return Ok(Some(Self::begin(claim))),
                Attempt::Held(work, holder) => (work, holder),
            };
            let is_ours =
                TURNS_HELD.with_borrow(|held| held.iter().any(|s| s.is_same_file(&holder)));
            // A queue of holders that each store nothing must not add up without end.
            if is_ours || wait.elapsed() >= timeout.saturating_mul(2) {
                break;
            }
            let held_for = Time::now().since(holder.modified);
            if give_up(held_for) {
                return Ok(None);
            }
            if held_for >= timeout {
                // The hung holder keeps its lock, on a file that nobody looks at any more.
                work.remove(&name)?;
            } else {
                wait.nap().await;
            }
        }
        Ok(Some(Self::default()))
    }

    fn begin(claim: Claim) -> Self {
        touch(&claim.file, Time::now());
        TURNS_HELD.with_borrow_mut(|held| held.push(claim.stat));
        Self(Some(claim))
    }

    /// How long someone has had the turn for `key`.
    pub(super) fn held_for(work: &Dir, key: &str) -> Option<Duration> {
        let (file, stat) = work.read(&turn_name(key)).ok()??;
        (!lock::try_shared(&file)).then(|| Time::now().since(stat.modified))
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        if let Some(claim) = &self.0 {
            let _ = TURNS_HELD.try_with(|held| held.borrow_mut().retain(|s| *s != claim.stat));
        }
    }
}

fn turn_name(key: &str) -> String {
    format!("turn-{key}")
}

/// Finds what dead processes left, removes it if told to, and returns the names.
pub(super) fn leftovers(work: &Dir, remove: bool) -> Result<Vec<String>> {
    let mut found = work.names()?;
    found.retain(|name| {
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
        is_left && (!remove || work.remove(name).is_ok())
    });
    Ok(found)
}
