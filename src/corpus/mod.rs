//! Tells which version of a corpus is on disk.
//!
//! | | is the same | and tells |
//! |---|---|---|
//! | appearance | until anything happens to a file | whether to look again |
//! | edition | after a `chmod` or the like too | whether a running CQP has the right files open |
//! | content | for every copy | which entries hold |

mod content;
mod digest;
mod image;
mod read_ahead;
mod record;
mod registry_entry;
mod registry_tokens;
mod scan;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

pub use crate::compat::corpus::*;
pub(crate) use content::Effort;
pub use read_ahead::read_ahead;
pub(crate) use record::DIRECTORY as RECORDS;

use crate::Time;
use crate::cqp::CorpusName;
use crate::fs::Dir;
use crate::stat::{Stat, let_settle};
use record::Record;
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

/// One set of files with one content, named after their first appearance with it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Edition {
    pub fingerprint: u64,
    pub since: Time,
}

impl From<Appearance> for Edition {
    fn from(first: Appearance) -> Self {
        let (fingerprint, since) = (first.fingerprint, first.changed);
        Self { fingerprint, since }
    }
}

/// A corpus and those aligned to it, as they are on disk.
#[derive(Clone, Debug)]
pub(crate) struct Corpus {
    /// The registry directory, spelled as in the setting.
    pub registry: Vec<u8>,
    pub appearance: Appearance,
    /// Goes by the appearance alone until [`identify`](Self::identify).
    pub edition: Edition,
    pub is_utf8: bool,
    pub structures: Vec<Vec<u8>>,
    scan: Scan,
    record: Option<Record>,
    /// While the content is not known: the file that will tell it, and its fingerprint.
    awaited: Option<(PathBuf, Option<u64>)>,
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
        let is_as_it_was = |(path, then): &(PathBuf, _)| fingerprint_of(path) == *then;
        self.scan.is_current() && self.awaited.iter().all(is_as_it_was)
    }

    /// False where only its registry entry can be seen.
    pub fn has_files(&self) -> bool {
        self.scan.files().next().is_some()
    }

    /// The path and size of the data file `name`, such as `word.lexicon`.
    pub fn file(&self, name: &str) -> Option<(PathBuf, u64)> {
        let (path, stat) = self.scan.files().find(|(path, _)| path.ends_with(name))?;
        Some((path, stat.size))
    }

    /// A digest that is equal on every host for equal content, at whatever path. It covers the
    /// aligned corpora, and what the registry entries say. `None` while that is not known.
    pub fn content(&self) -> Option<[u8; 32]> {
        self.record.as_ref()?.reading.digest()
    }

    /// Whether so much is left to read that one request will not finish it.
    pub fn needs_reading_ahead(&self) -> bool {
        self.record
            .iter()
            .any(|record| record.reading.bytes_left > content::SMALL)
    }

    /// The number under which entries are stored: for the content if that is known.
    pub fn version(&self) -> u64 {
        let read = self.record.as_ref().filter(|_| self.content().is_some());
        read.map_or(self.edition.fingerprint, |record| {
            record.reading.short_digest()
        })
    }

    /// Whether what was stored under `version` is known to hold for this corpus.
    pub fn has_version(&self, version: u64) -> bool {
        [
            self.version(),
            self.edition.fingerprint,
            self.appearance.fingerprint,
        ]
        .contains(&version)
            || self.record.iter().any(|own| own.aliases.contains(&version))
    }

    /// The versions in the store at `root` that this may turn out to be, once it has been read.
    pub fn possible_versions(&self, root: &Dir) -> Vec<u64> {
        let unread = self.record.as_ref().filter(|_| self.content().is_none());
        let (Some(own), Ok(Some(directory))) = (unread, root.child(RECORDS)) else {
            return Vec::new();
        };
        let mut others = Record::others(&directory, &self.scan, false);
        others.retain(|other| content::is_like(other, own) && other.reading.digest().is_some());
        let versions = |other: &Record| {
            let [own, edition] = other.fingerprints();
            [own, edition, other.reading.short_digest()]
        };
        others.iter().flat_map(versions).collect()
    }

    /// The corpus itself, or one that is aligned to it.
    pub fn part(&self, corpus: &CorpusName) -> Option<Appearance> {
        let name = corpus.as_str().to_ascii_lowercase().into_bytes();
        let mut parts = self.scan.parts.iter();
        let part = parts.find(|part| part.0 == name)?.1;
        let changed = part.changed.max(self.scan.mounted_by());
        Some(Appearance { changed, ..part })
    }

    /// In place of [`identify`](Self::identify), where there is no store yet.
    pub fn take_as_new(&mut self) {
        self.appearance.changed = self.appearance.changed.max(self.scan.mounted_by());
    }

    /// Whether a process has one of the data files in its memory.
    pub fn is_mapped_by(&self, process: u32) -> bool {
        let mapped = crate::process::mapped_inodes(process);
        self.scan
            .files()
            .any(|(_, stat)| mapped.contains(&stat.inode))
    }

    /// Learns the edition and the content from the store at `root`, as far as `effort` goes.
    /// `shared` is another store, whose reading need not be repeated.
    pub fn identify(&mut self, root: &Dir, shared: Option<&Path>, effort: Effort) {
        // With a fault, the corpus goes by its appearance.
        let (record, _) = content::identify(&self.scan, root, shared, effort);
        (self.edition, self.appearance.changed) = content::times(&record, &self.scan);
        self.awaited = record.reading.digest().is_none().then(|| {
            let path = root.path_of(RECORDS).join(Record::name(&self.scan));
            let fingerprint = fingerprint_of(&path);
            (path, fingerprint)
        });
        self.record = Some(record);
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
            edition: scan.appearance.into(),
            is_utf8: entry.is_utf8,
            structures: entry.structures,
            scan,
            record: None,
            awaited: None,
        })
    }
}

fn fingerprint_of(path: &Path) -> Option<u64> {
    Stat::at(path).map(|stat| stat.fingerprint())
}
