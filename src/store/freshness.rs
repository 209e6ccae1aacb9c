//! Keeps what is in use from a cleaner that removes files by age, such as systemd-tmpfiles.

use std::fs::File;
use std::time::Duration;

use super::lock::WRITE_LOCK;
use super::times::renew;
use super::{CONFIG, Dir, Dirs, OWN_FILES, Store, touch};
use crate::stat::Stat;
use crate::{Result, Time, task};

/// Cleaners count in days.
const MAX_AGE: Duration = Duration::from_secs(3600);

/// Without a catalogue, a data file's time says when its corpus was known to be unchanged.
/// So it is set to a time before the entry was checked.
const CHECKING_TIME: Duration = Duration::from_secs(2);

impl Store {
    /// Renews the time of a sound entry's `data` file now and then.
    pub fn keep_fresh(&self, data: &File, stat: &Stat) {
        let checked = self.clock.now() - CHECKING_TIME;
        if !self.is_operators && checked.since(stat.modified) >= self.max_file_age() {
            touch(data, checked);
        }
    }

    /// Costs a process two or three `stat`s now and then, unless something is due.
    pub(super) fn keep_own_files_fresh(&self, now: Time) {
        if self.is_operators || now.since(self.last_renewed.get()) < self.max_file_age() {
            return;
        }
        let Some(dirs) = self.open_dirs.borrow().clone() else {
            return;
        };
        self.last_renewed.set(now);
        let is_old = |stat: Stat| now.since(stat.modified) >= self.max_file_age();
        let root = &dirs.root;
        // The file cache reads the CONFIG above it too.
        let configs = [CONFIG, "../CONFIG"];
        for name in &configs[..1 + usize::from(self.kind.subdirectory.is_some())] {
            if root.stat_of(name).is_some_and(is_old) {
                renew(root, name);
            }
        }
        // Nothing else writes to the lock file, so its time tells all processes when to do this.
        if root.stat_of(WRITE_LOCK).is_some_and(is_old) && renew_own(root, WRITE_LOCK) {
            // What is missed now is renewed next time, long before a cleaner wants it.
            let _ = self.renew_all(&dirs, now);
        }
    }

    fn renew_all(&self, dirs: &Dirs, now: Time) -> Result<()> {
        let root = &dirs.root;
        for name in OWN_FILES {
            renew_own(root, name);
        }
        touch(root, now);
        if let Some(corpora) = root.child("corpora")? {
            touch(&corpora, now);
            for name in corpora.names()? {
                renew_own(&corpora, &name);
            }
        }
        // An empty `data` would go too. Only a writer can set its time without causing a rescan.
        task::finish(self.write_within(Duration::ZERO, dirs, |writer| {
            writer.dirs_to_change();
            Ok(())
        }))?;
        // Where CONFIG is not the process's to change, reading it renews its time of access.
        self.read_config().map(drop)
    }

    fn max_file_age(&self) -> Duration {
        MAX_AGE.min(self.settings.max_idle() / 100)
    }
}

fn renew_own(dir: &Dir, name: &str) -> bool {
    !dir.is_planted(name) && renew(dir, name)
}
