//! Tells from the file system whether a corpus has changed.

mod history;
mod registry_entry;
mod registry_tokens;
mod survey;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::Time;
use crate::cqp::CorpusName;
use crate::stat::let_settle;
use crate::store::Dir;
use survey::Survey;

/// The directories of a registry setting.
pub fn registry_directories(setting: &[u8]) -> impl Iterator<Item = &[u8]> {
    let directories = setting.split(|&b| b == b':');
    let directories = directories.map(|dir| dir.strip_prefix(b"?").unwrap_or(dir));
    directories.filter(|dir| !dir.is_empty())
}

pub(crate) fn path_of(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// Why a corpus's state is not known.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unknown {
    #[error("the registry has no entry for it that this user can read and CQP can parse")]
    Missing,
    #[error("this user can't examine {}; give it permission to", .0.display())]
    Hidden(PathBuf),
    #[error("its registry entry has the path {}; write that without a variable", .0.display())]
    Variable(PathBuf),
}

/// A corpus and those aligned to it, as they are on disk.
#[derive(Clone, Debug)]
pub struct CorpusState {
    /// The registry directory, spelled as in the setting.
    pub registry: Vec<u8>,
    /// Differs after anything has happened to the registry entry or to an attribute's files.
    pub stat_fingerprint: u64,
    /// When that last happened, or a directory on the way to them was put in its place.
    pub changed: Time,
    /// The same two until [`recall`](Self::recall), and then as they were when the corpus was
    /// first seen with its present content.
    pub fingerprint: u64,
    pub since: Time,
    pub is_utf8: bool,
    pub structures: Vec<Vec<u8>>,
    survey: Survey,
}

impl CorpusState {
    /// Looks in the first directory of the `registry` setting where CQP would find the corpus.
    /// Relative paths start at `base`.
    pub fn find(registry: &[u8], corpus: &CorpusName, base: &Path) -> Result<Self, Unknown> {
        let state = Self::find_once(registry, corpus, base)?;
        if let_settle(state.changed) {
            return Self::find_once(registry, corpus, base);
        }
        Ok(state)
    }

    /// Like [`find`](Self::find), for callers to whom the cause makes no difference.
    pub fn read(registry: &[u8], corpus: &CorpusName, base: &Path) -> Option<Self> {
        Self::find(registry, corpus, base).ok()
    }

    /// Whether reading it again would find the same. This takes half the time.
    pub fn is_current(&self) -> bool {
        self.survey.is_current()
    }

    /// The path and size of the data file `name`, such as `word.lexicon`.
    pub(crate) fn file(&self, name: &str) -> Option<(PathBuf, u64)> {
        let (path, stat) = self.survey.files().find(|(path, _)| path.ends_with(name))?;
        Some((path, stat.size))
    }

    /// Like `changed`, but unrelated files that come and go beside the data never count.
    pub fn replaced(&self) -> Time {
        self.survey.replaced
    }

    /// Like [`replaced`](Self::replaced), without the registry entries.
    pub(crate) fn data_replaced(&self) -> Time {
        self.survey.data_replaced
    }

    /// The corpus itself, or one that is aligned to it.
    pub(crate) fn part(&self, corpus: &CorpusName) -> Option<survey::Part> {
        let name = corpus.as_str().to_ascii_lowercase().into_bytes();
        let mut parts = self.survey.parts.iter();
        parts.find(|part| part.0 == name).map(|part| part.1)
    }

    /// Whether a process has one of the data files in its memory.
    pub(crate) fn is_mapped_by(&self, process: u32) -> bool {
        let mapped = crate::process::mapped_inodes(process);
        self.survey
            .files()
            .any(|(_, stat)| mapped.contains(&stat.inode))
    }

    /// Takes back what was no change of content, such as `chmod`, by the record in the store
    /// at `root`. Brings that record up to date, which may mean reading the whole corpus.
    pub fn recall(&mut self, root: &Dir) {
        ((self.fingerprint, self.since), self.changed) = history::recall(&self.survey, root, true);
    }

    /// Like [`recall`](Self::recall), but writes nothing.
    pub fn recall_only(&mut self, root: &Dir) {
        ((self.fingerprint, self.since), self.changed) = history::recall(&self.survey, root, false);
    }

    fn find_once(registry: &[u8], corpus: &CorpusName, base: &Path) -> Result<Self, Unknown> {
        let mut survey = Survey::default();
        let (directory, entry) = survey.corpus(registry, corpus.as_str().as_bytes(), base)?;
        for aligned in &entry.aligned {
            match survey.corpus(registry, aligned, base) {
                // CQP can't use that one either, and the survey notices when it appears.
                Ok(_) | Err(Unknown::Missing) => {}
                Err(unknown) => return Err(unknown),
            }
        }
        Ok(Self {
            registry: directory.to_vec(),
            stat_fingerprint: survey.fingerprint,
            changed: survey.changed,
            fingerprint: survey.fingerprint,
            since: survey.changed,
            is_utf8: entry.is_utf8,
            structures: entry.structures,
            survey,
        })
    }
}
