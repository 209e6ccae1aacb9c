//! Advisory locks on open files. The kernel drops them when their holder dies.

use std::fs::{File, TryLockError};
use std::time::Duration;

use super::dir::Dir;
use crate::task::Wait;
use crate::{Error, Result};

pub const WRITE_LOCK: &str = "lock";

/// A process that takes the write lock again and again leaves gaps of this length,
/// and waiters poll often enough to find one.
pub const GAP: Duration = Duration::from_millis(1);
const POLL_EVERY: Duration = Duration::from_micros(300);

/// A file system without locks grants every lock: work may be done twice there,
/// but entries are still checked before use.
fn granted(outcome: Result<(), TryLockError>) -> bool {
    !matches!(outcome, Err(TryLockError::WouldBlock))
}

pub fn try_exclusive(file: &File) -> bool {
    granted(file.try_lock())
}

pub fn try_shared(file: &File) -> bool {
    granted(file.try_lock_shared())
}

/// Held while the set of entries or the catalogue changes, and never while Perl or CQP runs.
pub struct WriteLock(Option<File>);

impl WriteLock {
    /// With `create` false, or in a directory that is read-only or full, there may be no file to
    /// lock. Then nobody else holds it either.
    pub async fn take(root: &Dir, create: bool, timeout: Duration) -> Result<Self> {
        let exists = || root.stat_of(WRITE_LOCK).is_some() && !root.is_planted(WRITE_LOCK);
        let found = if create {
            match root.open_or_create(WRITE_LOCK) {
                // Others can use it. Changing entries beside them could give one id two meanings.
                Err(error) if exists() => return Err(error),
                other => other.ok(),
            }
        } else {
            // Who only looks risks no more than an outdated picture.
            root.open_to_lock(WRITE_LOCK).ok().flatten()
        };
        let file = found.map(|(file, _)| file);
        let wait = Wait::start(POLL_EVERY);
        while file.as_ref().is_some_and(|file| !try_exclusive(file)) {
            if wait.elapsed() >= timeout {
                return Err(Error::Busy(root.path_of(WRITE_LOCK)));
            }
            wait.nap().await;
        }
        Ok(Self(file))
    }
}

impl Drop for WriteLock {
    fn drop(&mut self) {
        // Closing is not enough if another thread has forked meanwhile.
        let _ = self.0.as_ref().map(File::unlock);
    }
}
