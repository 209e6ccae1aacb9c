//! What an entry was computed from, and whether all that is still as it was.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Terms;
use super::stamps::{Slot, Stamps};
use crate::corpus::{CorpusState, path_of};
use crate::cqp::CorpusName;
use crate::error::Context;
use crate::stat::{Stat, changes_on_the_way, let_settle};
use crate::store::Dir;
use crate::{Error, Result, Time};

/// An entry that used more keys depends on [`Slot::ANY_KEY`] instead. Otherwise a deep recursion
/// would store and check its whole call tree at every level.
const MAX_KEYS: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Source {
    /// A slot in the table of the cache in this directory. Empty is the entry's own cache,
    /// wherever that may be moved or copied.
    Stamp(Vec<u8>, Slot),
    File(Vec<u8>),
    Corpus {
        registry: Vec<u8>,
        name: String,
        base: Vec<u8>,
    },
}

fn absolute(path: &Path) -> Result<Vec<u8>> {
    let path = std::path::absolute(path).context("depend on", path)?;
    Ok(path.into_os_string().into_vec())
}

impl Source {
    pub fn own(slot: Slot) -> Self {
        Self::Stamp(Vec::new(), slot)
    }

    /// The sources that a call names.
    pub fn of(terms: &Terms) -> Result<Vec<Self>> {
        let tags = terms
            .tags
            .iter()
            .map(|tag| Ok(Self::own(Slot::of_tag(tag))));
        let files = terms
            .files
            .iter()
            .map(|path| absolute(path).map(Self::File));
        let corpus = terms.corpus.iter().map(|(registry, name)| {
            Ok(Self::Corpus {
                registry: registry.clone(),
                name: name.to_string(),
                base: absolute(Path::new("."))?,
            })
        });
        tags.chain(files).chain(corpus).collect()
    }

    /// Whether two sources are one. The directory that a script runs in matters only for what
    /// it finds there, which the fingerprint covers.
    fn is_like(&self, other: &Self) -> bool {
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

    /// The value to compare with later.
    pub fn observe(&self, stamps: &Stamps) -> Result<u64> {
        match self {
            Self::Stamp(_, slot) => Ok(stamps.token(*slot)),
            Self::File(path) => {
                let mut stat = Stat::at(path_of(path));
                if stat.is_some_and(|stat| let_settle(stat.changed)) {
                    stat = Stat::at(path_of(path));
                }
                Ok(stat.map_or(0, |stat| stat.fingerprint()))
            }
            Self::Corpus { registry, name, .. } => {
                self.corpus().map(|state| state.fingerprint).ok_or_else(|| {
                    let registry = String::from_utf8_lossy(registry);
                    Error::Invalid(format!(
                        "corpus {name} is not in the registry {registry}; see -registry."
                    ))
                })
            }
        }
    }

    /// When a file or corpus last changed, as far as the file system tells.
    pub fn last_change(&self) -> Option<Time> {
        let Self::File(path) = self else {
            return self.corpus().map(|state| state.changed);
        };
        // A file that is missing may have left its directory just now.
        let mut last = path_of(path).ancestors().find_map(Stat::at)?.changed;
        changes_on_the_way(path_of(path), &mut |time| last = last.max(time));
        Some(last)
    }

    fn corpus(&self) -> Option<CorpusState> {
        let Self::Corpus {
            registry,
            name,
            base,
        } = self
        else {
            return None;
        };
        CorpusState::read(
            registry,
            &CorpusName::parse(name.as_bytes())?,
            path_of(base),
        )
    }

    fn holds(&self, then: u64, stamps: &Stamps) -> bool {
        match self {
            Self::Stamp(cache, slot) if cache.is_empty() => stamps.holds(*slot, then),
            Self::Stamp(cache, slot) => {
                let root = Dir::open(path_of(cache), None).ok().flatten();
                root.is_some_and(|root| Stamps::open(&root).holds(*slot, then))
            }
            _ => self.observe(stamps).is_ok_and(|now| now == then),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Dependencies {
    pub deadline: Time,
    sources: BTreeMap<Source, u64>,
}

impl Dependencies {
    pub fn until(deadline: Time) -> Self {
        Self {
            deadline,
            sources: BTreeMap::new(),
        }
    }

    pub fn add(&mut self, source: Source, value: u64) {
        // Two values for one source: it changed between two uses.
        if *self.sources.entry(source).or_insert(value) != value {
            self.spoil();
        }
    }

    pub fn spoil(&mut self) {
        self.deadline = Time(0);
    }

    /// Takes on those of an entry in the cache `from`. `to` is this entry's cache.
    pub fn inherit(&mut self, other: &Self, from: &[u8], to: &[u8]) {
        self.deadline = self.deadline.min(other.deadline);
        for (source, &value) in &other.sources {
            match source {
                Source::Stamp(cache, slot) => {
                    let cache = if cache.is_empty() { from } else { cache };
                    let cache = if cache == to {
                        Vec::new()
                    } else {
                        cache.to_vec()
                    };
                    self.add(Source::Stamp(cache, *slot), value);
                }
                other => self.add(other.clone(), value),
            }
        }
    }

    /// `any_key` is the token of [`Slot::ANY_KEY`] from before the computation.
    pub fn bound(&mut self, any_key: u64) {
        let is_key = |source: &Source| matches!(source, Source::Stamp(cache, slot) if cache.is_empty() && slot.is_key());
        let all = Source::own(Slot::ANY_KEY);
        if self.sources.contains_key(&all)
            || self.sources.keys().filter(|s| is_key(s)).count() > MAX_KEYS
        {
            self.sources.retain(|source, _| !is_key(source));
            self.add(all, any_key);
        }
    }

    pub fn includes(&self, source: &Source) -> bool {
        self.sources.contains_key(source) || self.sources.keys().any(|own| own.is_like(source))
    }

    pub fn corpora(&self) -> impl Iterator<Item = &str> {
        self.sources.keys().filter_map(|source| match source {
            Source::Corpus { name, .. } => Some(name.as_str()),
            _ => None,
        })
    }

    /// A slot for which no token could be made.
    pub fn slot_without_token(&self) -> Option<Slot> {
        self.sources.iter().find_map(|source| match source {
            (Source::Stamp(_, slot), 0) => Some(*slot),
            _ => None,
        })
    }

    pub fn has_sources(&self) -> bool {
        !self.sources.is_empty()
    }

    pub fn hold(&self, now: Time, stamps: &Stamps) -> bool {
        now < self.deadline
            && self
                .sources
                .iter()
                .all(|(source, &then)| source.holds(then, stamps))
    }
}
