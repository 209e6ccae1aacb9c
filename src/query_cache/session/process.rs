//! The CQP process of one cache object.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};

use super::data_directory::DataDirectory;
use super::memory::{CqpMemory, Known, Opened, lock};
use crate::Time;
use crate::cqp::{CorpusName, Version};
use crate::process::{self, Status};
use crate::stat::Stat;

/// What a script's `CWB::CQP` object tells about its process.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cqp {
    /// Tells it from other such objects in the process.
    pub number: u64,
    pub id: Option<u32>,
    pub version: Option<Version>,
}

pub struct Process {
    cqp: Cqp,
    cachedir: PathBuf,
    base: PathBuf,
    directory: Arc<Mutex<DataDirectory>>,
    pub memory: CqpMemory,
}

impl Process {
    /// Without its id, or without Linux's `/proc`, the process is taken to start here and now.
    pub fn new(cachedir: PathBuf, cqp: Cqp) -> Self {
        let base = cqp
            .id
            .and_then(|id| process::path(id, "cwd").read_link().ok());
        let started = || cqp.id.and_then(|id| Status::of(id)?.started());
        let memory = CqpMemory::of(cqp, || started().unwrap_or_else(Time::now));
        let directory = memory.known().directory(&cachedir);
        Self {
            cqp,
            cachedir,
            // In a directory that was removed, no relative path leads anywhere.
            base: base
                .or_else(|| std::env::current_dir().ok())
                .unwrap_or_default(),
            directory,
            memory,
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

    pub(super) fn known(&self) -> MutexGuard<'_, Known> {
        self.memory.known()
    }

    /// The process knows corpora as they were at this time or later.
    pub fn started(&self) -> Time {
        self.known().started
    }

    /// Where its relative paths start.
    pub fn base(&self) -> &Path {
        &self.base
    }

    pub fn directory(&self) -> MutexGuard<'_, DataDirectory> {
        lock(&self.directory)
    }

    pub(super) fn recall(&self, registry: &[u8], corpus: &CorpusName) -> Option<Opened> {
        let key = (self.cachedir.clone(), registry.to_vec(), corpus.clone());
        self.known().corpora.get(&key).cloned()
    }

    pub(super) fn remember(&self, registry: &[u8], corpus: &CorpusName, opened: Option<Opened>) {
        let key = (self.cachedir.clone(), registry.to_vec(), corpus.clone());
        match opened {
            Some(opened) => self.known().corpora.insert(key, opened),
            // Names of no corpus come from web forms, and must not pile up.
            None => self.known().corpora.remove(&key),
        };
    }
}
