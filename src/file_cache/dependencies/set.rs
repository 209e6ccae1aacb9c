//! What an entry was computed from, and whether all that is still as it was.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStringExt;

use serde::{Deserialize, Serialize};

use super::source::{Source, open_result, size_bits};
use super::versions::{Slot, Versions};
use crate::corpus::{Corpus, path_of};
use crate::stat::VisitedPaths;
use crate::store::touch;
use crate::uses::Use;
use crate::{Result, Time};

/// An entry that used more keys depends on [`Slot::ANY_KEY`] instead. Otherwise a deep recursion
/// would store and check its whole call tree at every level.
const MAX_KEYS: usize = 256;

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

    pub fn lasting() -> Self {
        Self::until(Time(i64::MAX))
    }

    /// What a call to a cache adds. `None` for one that only had an effect.
    pub fn of_use(used: Use) -> Option<Self> {
        let mut new = Self::lasting();
        match used {
            Use::Corpus {
                registry,
                name,
                base,
                stat_fingerprint,
            } => {
                let (name, base) = (name.to_string(), base.into_os_string().into_vec());
                let corpus = Source::Corpus {
                    registry,
                    name,
                    base,
                };
                new.add(corpus, stat_fingerprint);
            }
            Use::Entry { id, index } => new.add_result(id, index.into_os_string().into_vec()),
            Use::Unstored { id } => new.add_result(id, Vec::new()),
            Use::DefaultCut {
                cachedir,
                megabytes,
            } => {
                let cachedir = cachedir.into_os_string().into_vec();
                new.add(Source::CacheSize(cachedir), size_bits(megabytes));
            }
            Use::Definitions => new.add(Source::Definitions, 0),
            Use::Unchecked => new.expire(),
            Use::Store => return None,
        }
        Some(new)
    }

    fn add_result(&mut self, id: String, index: Vec<u8>) {
        let result = Source::HandedOut { id, index };
        let checksum = result.observe(&Versions::default());
        self.add(result, checksum.unwrap_or(0));
    }

    /// Adds sources as they are now. If one is a file or corpus that may have been read from
    /// `since` on, and has changed in that time, nothing is stored.
    pub fn watch(
        &mut self,
        sources: Vec<Source>,
        since: Option<Time>,
        versions: &Versions,
    ) -> Result<()> {
        let mut visited = VisitedPaths::default();
        for source in sources {
            let value = source.observe(versions)?;
            if let Some(since) = since {
                // A time from a wrong clock would keep everything from being stored until it has passed.
                let time = source.last_change(&mut visited)?;
                if time >= since && !time.is_future(Time::now()) {
                    self.expire();
                }
            }
            self.add(source, value);
        }
        Ok(())
    }

    pub fn add(&mut self, source: Source, value: u64) {
        // Two values for one source: it changed between two uses.
        if *self.sources.entry(source).or_insert(value) != value {
            self.expire();
        }
    }

    /// What has these dependencies is stale from the start, and is not stored.
    pub fn expire(&mut self) {
        self.deadline = Time(0);
    }

    /// Takes on those of an entry in the cache `from`. `to` is this entry's cache.
    pub fn inherit(&mut self, other: &Self, from: &[u8], to: &[u8]) {
        self.deadline = self.deadline.min(other.deadline);
        for (source, &value) in &other.sources {
            match source {
                Source::Version(cache, slot) => {
                    let cache = if cache.is_empty() { from } else { cache };
                    let cache = if cache == to { &[] } else { cache };
                    self.add(Source::Version(cache.to_vec(), *slot), value);
                }
                other => self.add(other.clone(), value),
            }
        }
    }

    /// `any_key` is the version of [`Slot::ANY_KEY`] from before the computation.
    pub fn bound(&mut self, any_key: u64) {
        let is_key = |source: &Source| matches!(source, Source::Version(cache, slot) if cache.is_empty() && slot.is_key());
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

    pub(crate) fn corpus_versions(&self) -> impl Iterator<Item = (&Source, u64)> {
        let sources = self.sources.iter().map(|(source, &value)| (source, value));
        sources.filter(|(source, _)| matches!(source, Source::Corpus { .. }))
    }

    /// The ids of the query results, and the names of the files, that were handed out.
    pub fn result_ids(&self) -> impl Iterator<Item = &str> {
        self.sources.keys().filter_map(|source| match source {
            Source::HandedOut { id, .. } => Some(id.as_str()),
            _ => None,
        })
    }

    /// A value that does not hold such an id or name can outlive its entry.
    pub fn keep_results(&mut self, is_held: impl Fn(&str) -> bool) {
        self.sources
            .retain(|source, _| !matches!(source, Source::HandedOut { id, .. } if !is_held(id)));
    }

    /// Handing out an id is a use of its result, which must not expire under the visitor.
    pub fn touch_results(&self, now: Time) {
        for source in self.sources.keys() {
            if let Source::HandedOut { index, .. } = source
                && let Some(file) = open_result(path_of(index))
            {
                touch(file, now);
            }
        }
    }

    /// A slot for which no version could be made.
    pub fn slot_without_version(&self) -> Option<Slot> {
        self.sources.iter().find_map(|source| match source {
            (Source::Version(_, slot), 0) => Some(*slot),
            _ => None,
        })
    }

    pub fn has_sources(&self) -> bool {
        !self.sources.is_empty()
    }

    /// `is_same` compares a corpus as it is now with the value that was noted for it.
    pub(crate) fn hold(
        &self,
        now: Time,
        versions: &Versions,
        is_same: impl Fn(Corpus, u64) -> bool,
    ) -> bool {
        now < self.deadline
            && self.sources.iter().all(|(source, &then)| match source {
                Source::Corpus { .. } => source.corpus().is_ok_and(|state| is_same(state, then)),
                _ => source.holds(then, versions),
            })
    }

    /// Gives each corpus the value that `restate` returns, which is `None` if it has changed.
    pub(crate) fn restate_corpora(&mut self, restate: impl Fn(Corpus, u64) -> Option<u64>) {
        for (source, value) in &mut self.sources {
            if matches!(source, Source::Corpus { .. }) {
                let state = source.corpus().ok();
                match state.and_then(|state| restate(state, *value)) {
                    Some(new) => *value = new,
                    None => self.deadline = Time(0),
                }
            }
        }
    }
}
