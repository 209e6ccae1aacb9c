//! What is known of a CQP process between calls.

use std::cell::{Cell, RefCell, RefMut};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Duration;

use super::data_directory::DataDirectory;
use crate::Time;
use crate::corpus::CorpusState;
use crate::cqp::CorpusName;

/// The original leaves a copy of each result in CQP, named `PQ<hash>`. That is kept up for a
/// script's first misses, but not for the life of a worker, whose CQP would grow without end.
const WORKING_COPIES: u32 = 32;

/// When CQP opened a corpus at the earliest, and its state then.
type Opened = (Time, Rc<CorpusState>);

pub struct Process {
    started: Time,
    base: PathBuf,
    directory: Rc<RefCell<DataDirectory>>,
    /// By registry setting and name.
    corpora: RefCell<HashMap<(Vec<u8>, CorpusName), Opened>>,
    working_copies: Cell<u32>,
}

impl Process {
    /// `number` tells this CQP from others in the thread. Without its process `id`, or without
    /// Linux's `/proc`, it is taken to start here and now.
    pub fn new(cachedir: PathBuf, number: u64, id: Option<u32>) -> Self {
        let base = id.and_then(|id| std::fs::read_link(format!("/proc/{id}/cwd")).ok());
        Self {
            started: id.and_then(start_of).unwrap_or_else(Time::now),
            base: base
                .or_else(|| std::env::current_dir().ok())
                .unwrap_or_default(),
            directory: DataDirectory::of(cachedir, number),
            corpora: RefCell::default(),
            working_copies: Cell::new(0),
        }
    }

    /// The process knows corpora as they were at this time or later.
    pub fn started(&self) -> Time {
        self.started
    }

    /// Where its relative paths start.
    pub fn base(&self) -> &Path {
        &self.base
    }

    pub fn directory(&self) -> RefMut<'_, DataDirectory> {
        self.directory.borrow_mut()
    }

    /// Counts one more working copy, and says whether it may stay.
    pub fn has_room_for_copy(&self) -> bool {
        self.working_copies
            .replace(self.working_copies.get().saturating_add(1))
            < WORKING_COPIES
    }

    pub(super) fn recall(&self, registry: &[u8], corpus: &CorpusName) -> Option<Opened> {
        self.corpora
            .borrow()
            .get(&(registry.to_vec(), corpus.clone()))
            .cloned()
    }

    pub(super) fn remember(&self, registry: &[u8], corpus: &CorpusName, opened: Option<Opened>) {
        let (key, mut corpora) = (
            (registry.to_vec(), corpus.clone()),
            self.corpora.borrow_mut(),
        );
        match opened {
            Some(opened) => corpora.insert(key, opened),
            // Names of no corpus come from web forms, and must not pile up.
            None => corpora.remove(&key),
        };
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
