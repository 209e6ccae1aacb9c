//! Tells from the file system whether a corpus has changed.

mod content;
mod digest;
mod registry_entry;
mod registry_tokens;
mod scan;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

pub use crate::compat::corpus::*;

use crate::cqp::CorpusName;
use crate::fs::Dir;
use crate::stat::let_settle;
use content::Content;
use scan::{Appearance, Scan};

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
pub(crate) struct Corpus {
    /// The registry directory, spelled as in the setting.
    pub registry: Vec<u8>,
    pub appearance: Appearance,
    /// Goes by the appearance alone until [`identify_content`](Self::identify_content).
    pub content: Content,
    pub is_utf8: bool,
    pub structures: Vec<Vec<u8>>,
    scan: Scan,
}

impl Corpus {
    /// Looks in the first directory of the `registry` setting where CQP would find the corpus.
    /// Relative paths start at `base`.
    pub fn find(registry: &[u8], corpus: &CorpusName, base: &Path) -> Result<Self, Unknown> {
        let state = Self::find_once(registry, corpus, base)?;
        if let_settle(state.appearance.changed) {
            return Self::find_once(registry, corpus, base);
        }
        Ok(state)
    }

    /// Whether reading it again would find the same. This takes half the time.
    pub fn is_current(&self) -> bool {
        self.scan.is_current()
    }

    /// The path and size of the data file `name`, such as `word.lexicon`.
    pub fn file(&self, name: &str) -> Option<(PathBuf, u64)> {
        let (path, stat) = self.scan.files().find(|(path, _)| path.ends_with(name))?;
        Some((path, stat.size))
    }

    /// A digest that is equal on every host for equal content, at whatever path. It covers the
    /// aligned corpora, and what the registry entries say. `None` while that is not known.
    pub fn content(&self) -> Option<[u8; 32]> {
        digest::of_small_corpus(&self.scan)
    }

    /// The corpus itself, or one that is aligned to it.
    pub fn part(&self, corpus: &CorpusName) -> Option<Appearance> {
        let name = corpus.as_str().to_ascii_lowercase().into_bytes();
        let mut parts = self.scan.parts.iter();
        parts.find(|part| part.0 == name).map(|part| part.1)
    }

    /// Whether a process has one of the data files in its memory.
    pub fn is_mapped_by(&self, process: u32) -> bool {
        let mapped = crate::process::mapped_inodes(process);
        self.scan
            .files()
            .any(|(_, stat)| mapped.contains(&stat.inode))
    }

    /// Takes back what was no change of content, such as `chmod`, by the history in the store at
    /// `root`. That may mean reading the whole corpus. With `may_write`, it updates the history.
    pub fn identify_content(&mut self, root: &Dir, may_write: bool) {
        (self.content, self.appearance.changed) = content::identify(&self.scan, root, may_write);
    }

    fn find_once(registry: &[u8], corpus: &CorpusName, base: &Path) -> Result<Self, Unknown> {
        let mut scan = Scan::default();
        let (directory, entry) = scan.corpus(registry, corpus.as_str().as_bytes(), base)?;
        for aligned in &entry.aligned {
            match scan.corpus(registry, aligned, base) {
                // CQP can't use that one either, and the scan notices when it appears.
                Ok(_) | Err(Unknown::Missing) => {}
                Err(unknown) => return Err(unknown),
            }
        }
        Ok(Self {
            registry: directory.to_vec(),
            appearance: scan.appearance,
            content: scan.appearance.into(),
            is_utf8: entry.is_utf8,
            structures: entry.structures,
            scan,
        })
    }
}
