//! One thing that an entry can depend on, and the number that tells whether it has changed.

use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::tree::Tree;
use super::versions::{Slot, Versions};
use crate::corpus::{Corpus, Unknown, path_of};
use crate::cqp::CorpusName;
use crate::error::Context;
use crate::file_cache::options::{EntryOptions, Registry};
use crate::stat::VisitedPaths;
use crate::store::{Dir, configured_size};
use crate::{Error, Result, Time};

/// Stored by position: new kinds go at the end.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Source {
    /// The version of a tag or key, in `files/stamps` of the cache in this directory. Empty is the
    /// entry's own cache, wherever that may be moved or copied.
    Version(Vec<u8>, Slot),
    /// A file, or a directory with all that is below it.
    File(Vec<u8>),
    Corpus {
        registry: Vec<u8>,
        name: String,
        base: Vec<u8>,
    },
    /// A query result's id, or the name in a cached file's path, which works while its index
    /// file exists. The path is empty for one that was not stored.
    HandedOut { id: String, index: Vec<u8> },
    /// CQP's macros, word lists or named results. They can't be checked, but a page has to know.
    Definitions,
    /// Says that the entry's corpus of this name is the one in CQP's built-in registry.
    BuiltIn { name: String },
    /// The default cut in the `CONFIG` of the query cache in this directory, as a cache size.
    CacheSize(Vec<u8>),
}

pub fn absolute(path: &Path) -> Result<Vec<u8>> {
    let path = std::path::absolute(path).context("depend on", path)?;
    Ok(path.into_os_string().into_vec())
}

impl Source {
    pub fn own(slot: Slot) -> Self {
        Self::Version(Vec::new(), slot)
    }

    /// The sources that a call names.
    pub fn of(options: &EntryOptions) -> Result<Vec<Self>> {
        let tags = options
            .tags
            .iter()
            .map(|tag| Ok(Self::own(Slot::of_tag(tag))));
        let files = options
            .files
            .iter()
            .map(|path| absolute(path).map(Self::File));
        let corpus = options
            .corpus
            .iter()
            .map(|(registry, name)| match registry {
                Registry::Named(registry) => Ok(Self::corpus_in(registry.clone(), name)),
                Registry::BuiltInto(_) => Ok(Self::BuiltIn {
                    name: name.to_string(),
                }),
            });
        tags.chain(files).chain(corpus).collect()
    }

    pub fn corpus_in(registry: Vec<u8>, name: &CorpusName) -> Self {
        Self::Corpus {
            registry,
            name: name.to_string(),
            // If the working directory is gone, a relative path finds no corpus, now or later.
            base: absolute(Path::new(".")).unwrap_or_else(|_| b".".into()),
        }
    }

    /// Whether two sources are one. The directory that a script runs in matters only for what
    /// it finds there, which the fingerprint covers.
    pub fn is_like(&self, other: &Self) -> bool {
        match (self, other) {
            (
                Self::Corpus {
                    registry: a,
                    name: x,
                    ..
                },
                Self::Corpus {
                    registry: b,
                    name: y,
                    ..
                },
            ) => (a, x) == (b, y),
            _ => self == other,
        }
    }

    /// The value to compare with later. [`Error::Invalid`] is the caller's mistake, and any
    /// other error means that the source can't be checked.
    pub fn observe(&self, versions: &Versions) -> Result<u64> {
        match self {
            Self::Version(_, slot) => Ok(versions.current(*slot)),
            Self::File(path) => Ok(Tree::read(path_of(path))?.fingerprint),
            Self::Corpus { .. } => Ok(self.corpus()?.appearance.fingerprint),
            Self::HandedOut { index, .. } => Ok(result_checksum(path_of(index)).unwrap_or(0)),
            Self::CacheSize(cachedir) => configured_size(path_of(cachedir)).map(size_bits),
            Self::Definitions | Self::BuiltIn { .. } => Ok(0),
        }
    }

    /// When a file or corpus last changed, as far as the file system tells.
    pub(crate) fn last_change(&self, visited: &mut VisitedPaths) -> Result<Time> {
        match self {
            Self::File(path) => Tree::last_change(path_of(path), visited),
            Self::Corpus { .. } => Ok(self.corpus()?.appearance.changed),
            Self::Version(..)
            | Self::HandedOut { .. }
            | Self::Definitions
            | Self::BuiltIn { .. }
            | Self::CacheSize(_) => Ok(Time(0)),
        }
    }

    pub(crate) fn corpus(&self) -> Result<Corpus> {
        let Self::Corpus {
            registry,
            name,
            base,
        } = self
        else {
            unreachable!("only a corpus is asked");
        };
        let found = CorpusName::parse(name.as_bytes()).ok_or(Unknown::Missing);
        match found.and_then(|name| Corpus::find(registry, &name, path_of(base))) {
            Ok(state) => Ok(state),
            Err(Unknown::Missing) => Err(Error::Invalid(format!(
                "corpus {name} is not in the registry {}; see -registry.",
                String::from_utf8_lossy(registry)
            ))),
            Err(cause) => Err(std::io::Error::other(cause)).context("check the corpus", name),
        }
    }

    /// What can't be checked does not hold.
    pub fn holds(&self, then: u64, versions: &Versions) -> bool {
        match self {
            Self::Version(cache, slot) if cache.is_empty() => versions.holds(*slot, then),
            Self::Version(cache, slot) => {
                let root = Dir::open(path_of(cache), None).ok().flatten();
                root.is_some_and(|root| Versions::open(&root).holds(*slot, then))
            }
            Self::HandedOut { index, .. } => result_checksum(path_of(index)) == Some(then),
            _ => self.observe(versions).is_ok_and(|now| now == then),
        }
    }
}

pub(super) fn size_bits(megabytes: Option<f64>) -> u64 {
    megabytes.map_or(0, f64::to_bits)
}

/// The index file of an entry, if its data file is there too.
pub(super) fn open_result(index: &Path) -> Option<std::fs::File> {
    let (name, directory) = (index.file_name()?.to_str()?, index.parent()?);
    let root = Dir::open(directory.parent()?, None).ok()??;
    root.child("data").ok()??.stat_of(name)?;
    Some(root.child("index").ok()??.read(name).ok()??.0)
}

/// Of the metadata, because a cache that was wiped can give the id to another result.
fn result_checksum(index: &Path) -> Option<u64> {
    use std::io::Read;
    let mut metadata = Vec::new();
    let mut file = open_result(index)?.take(1 << 20);
    file.read_to_end(&mut metadata).ok()?;
    Some(xxh3_64(&metadata))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kinds_that_format_2_added_keep_their_encoding() {
        let (id, index, name) = ("a".into(), b"b".into(), "C".into());
        let sources = [
            Source::HandedOut { id, index },
            Source::Definitions,
            Source::BuiltIn { name },
            Source::CacheSize(b"d".into()),
        ];
        assert_eq!(
            postcard::to_allocvec(&sources).unwrap(),
            b"\x03\x01a\x01b\x04\x05\x01C\x06\x01d"
        );
    }
}
