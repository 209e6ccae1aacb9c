//! Keeps what is in use from a cleaner that removes files by age, such as systemd-tmpfiles.

use std::cell::Cell;
use std::time::Duration;

use super::config::CONFIG;
use super::layout::{Dirs, OWN_FILES};
use super::setup::{Access, Setup};
use crate::fs::{Dir, lock::WRITE_LOCK, renew, touch};
use crate::stat::Stat;
use crate::{Result, Time};

/// Cleaners count in days.
const MAX_AGE: Duration = Duration::from_secs(3600);

/// Without a catalogue, a data file's time says when its corpus was known to be unchanged.
/// So it is set to a time before the entry was checked.
const CHECKING_TIME: Duration = Duration::from_secs(2);

pub fn time_to_renew(setup: Setup, data: &Stat) -> Option<Time> {
    let checked = setup.clock.now() - CHECKING_TIME;
    is_due(setup, checked, data.modified).then_some(checked)
}

/// When this process last looked at the times of the store's own files.
#[derive(Default)]
pub struct Renewal(Cell<Time>);

impl Renewal {
    /// Costs a process two or three `stat`s now and then, unless something is due.
    /// Then it renews the files, and calls `and_directories`.
    pub fn run(&self, setup: Setup, now: Time, and_directories: impl FnOnce(&Dirs) -> Result<()>) {
        let dirs = setup.layout.open.borrow().clone();
        let Some(dirs) = dirs.filter(|_| is_due(setup, now, self.0.get())) else {
            return;
        };
        self.0.set(now);
        let is_old = |stat: Stat| is_due(setup, now, stat.modified);
        let root = &dirs.root;
        // The file cache reads the CONFIG above it too.
        let configs = [CONFIG, "../CONFIG"];
        for name in &configs[..1 + usize::from(setup.kind.subdirectory.is_some())] {
            if root.stat_of(name).is_some_and(is_old) {
                renew(root, name);
            }
        }
        // Nothing else writes to the lock file, so its time tells all processes when to do this.
        if root.stat_of(WRITE_LOCK).is_some_and(is_old) && renew_own(root, WRITE_LOCK) {
            // What is missed now is renewed next time, long before a cleaner wants it.
            let _ = renew_all(root, now).and_then(|()| and_directories(&dirs));
        }
    }
}

fn is_due(setup: Setup, now: Time, last: Time) -> bool {
    let max_age = MAX_AGE.min(setup.settings.max_idle() / 100);
    setup.access == Access::Script && now.since(last) >= max_age
}

fn renew_all(root: &Dir, now: Time) -> Result<()> {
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
    Ok(())
}

fn renew_own(dir: &Dir, name: &str) -> bool {
    !dir.is_planted(name) && renew(dir, name)
}
