//! What is known of a CQP process between calls.

use std::cell::{Cell, RefCell, RefMut};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::data_directory::DataDirectory;
use crate::Time;
use crate::corpus::CorpusState;
use crate::cqp::{CorpusName, Version};
use crate::process::{self, Status};
use crate::stat::Stat;
use crate::store::Recent;

/// The original leaves a copy of each result in CQP, named `PQ<hash>`. That is kept up for a
/// script's first misses, but not for the life of a worker, whose CQP would grow without end.
const WORKING_COPIES: u32 = 32;

/// When CQP opened a corpus at the earliest, and its state then.
type Opened = (Time, Rc<CorpusState>);

/// What a script's `CWB::CQP` object tells about its process.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cqp {
    /// Tells it from other such objects in the thread.
    pub number: u64,
    pub id: Option<u32>,
    pub version: Option<Version>,
}

pub struct Process {
    cqp: Cqp,
    started: Time,
    base: PathBuf,
    directory: Rc<RefCell<DataDirectory>>,
    /// By registry setting and name.
    corpora: RefCell<HashMap<(Vec<u8>, CorpusName), Opened>>,
    /// Where in the built-in registry it finds each corpus.
    built_in: RefCell<HashMap<CorpusName, Vec<u8>>>,
    working_copies: Cell<u32>,
    /// The ids of results that are only in its memory.
    unstored: RefCell<Recent<()>>,
}

impl Process {
    /// Without its id, or without Linux's `/proc`, the process is taken to start here and now.
    pub fn new(cachedir: PathBuf, cqp: Cqp) -> Self {
        let base = cqp
            .id
            .and_then(|id| process::path(id, "cwd").read_link().ok());
        Self {
            cqp,
            // Within its first tick, CQP has not opened any data.
            started: cqp
                .id
                .and_then(|id| Status::of(id)?.started())
                .unwrap_or_else(Time::now),
            // In a directory that was removed, no relative path leads anywhere.
            base: base
                .or_else(|| std::env::current_dir().ok())
                .unwrap_or_default(),
            directory: DataDirectory::of(cachedir, cqp.number),
            corpora: RefCell::default(),
            built_in: RefCell::default(),
            working_copies: Cell::new(0),
            unstored: RefCell::default(),
        }
    }

    pub fn id(&self) -> Option<u32> {
        self.cqp.id
    }

    pub fn version(&self) -> Option<Version> {
        self.cqp.version
    }

    /// 0 if the version is not known.
    pub fn version_number(&self) -> u64 {
        self.cqp.version.map_or(0, Version::as_number)
    }

    /// Whether nothing shows that there is a CQP behind the object.
    pub fn is_anonymous(&self) -> bool {
        self.cqp.id.is_none() && self.cqp.version.is_none()
    }

    /// When its program was put in place.
    pub fn installed(&self) -> Option<Time> {
        Some(Stat::at(&process::path(self.cqp.id?, "exe"))?.changed)
    }

    /// The locale in which the programs that it starts sort. Where its environment can't be read,
    /// this process's is the nearest thing.
    pub fn locale(&self) -> String {
        let environment = self
            .cqp
            .id
            .and_then(|id| std::fs::read(process::path(id, "environ")).ok());
        let value = |name: &str| match &environment {
            Some(pairs) => String::from_utf8_lossy(pairs)
                .split('\0')
                .find_map(|pair| Some(pair.strip_prefix(name)?.strip_prefix('=')?.to_owned())),
            None => std::env::var(name).ok(),
        };
        let mut values = ["LC_ALL", "LC_COLLATE", "LANG"]
            .into_iter()
            .filter_map(value);
        values.find(|value| !value.is_empty()).unwrap_or("C".into())
    }

    pub(super) fn built_in(&self) -> RefMut<'_, HashMap<CorpusName, Vec<u8>>> {
        self.built_in.borrow_mut()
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

    /// Notes a result that is only in CQP's memory, and returns an older one that may go.
    pub fn add_unstored(&self, id: &str) -> Option<String> {
        self.unstored.borrow_mut().keep(id, ())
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
