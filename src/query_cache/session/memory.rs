//! What has been learned about one CQP. A worker may make a new cache object for each request, or
//! use several caches, and all of them have to know it.

use std::collections::{HashMap, VecDeque};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::data_directory::DataDirectory;
use super::process::Cqp;
use super::spellings::Spellings;
use crate::Time;
use crate::corpus::Corpus;
use crate::cqp::CorpusName;

/// The original leaves a copy of each result in CQP, named `PQ<hash>`. That is kept up for a
/// script's first few misses, but not for the life of a worker, whose CQP would grow without end.
const WORKING_COPIES: u64 = 32;
const WORKING_COPY_BYTES: u64 = 32 << 20;
/// Results that could not be stored stay in CQP: the last one, and others within these bounds.
const UNSTORED: usize = 8;
const UNSTORED_BYTES: u64 = 256 << 20;
/// With its order, target and keyword.
const BYTES_PER_MATCH: u64 = 20;

/// When CQP opened a corpus at the earliest, and its state then.
pub(super) type Opened = (Time, Arc<Corpus>);

/// Lasts for as long as a cache object with this CQP does, or a clone.
#[derive(Clone)]
pub struct CqpMemory(Arc<Mutex<Known>>);

#[derive(Default)]
pub(super) struct Known {
    /// CQP knows corpora as they were at this time or later.
    pub started: Time,
    /// By cache directory, registry setting and name.
    pub corpora: HashMap<(PathBuf, Vec<u8>, CorpusName), Opened>,
    /// Where in the built-in registry it finds each corpus.
    pub built_in: HashMap<CorpusName, Vec<u8>>,
    pub spellings: Spellings,
    /// Whether it has loaded a result of a copy. In the shared directory, that id names the copy.
    pub has_relocated: bool,
    /// The data directory that a cache has set last, and the one that the script has.
    pub set_by_cache: Vec<u8>,
    pub set_by_script: Option<Vec<u8>>,
    directories: Vec<(PathBuf, Weak<Mutex<DataDirectory>>)>,
    working_copy_bytes: u64,
    /// Ids with their bytes, oldest first.
    unstored: VecDeque<(String, u64)>,
}

/// A panic leaves nothing here that could give a wrong result.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl CqpMemory {
    pub(super) fn of(cqp: Cqp, started: impl FnOnce() -> Time) -> Self {
        // Not per thread: a server may run one script now in this thread and now in that.
        type Entry = ((u64, Option<u32>), Weak<Mutex<Known>>);
        static ALL: Mutex<Vec<Entry>> = Mutex::new(Vec::new());

        let key = (cqp.number, cqp.id);
        let is_named = key != (0, None);
        let found = lock(&ALL)
            .iter()
            .find_map(|(other, known)| (*other == key && is_named).then(|| known.upgrade())?);
        Self(found.unwrap_or_else(|| {
            let new = Arc::new(Mutex::new(Known {
                started: started(),
                ..Known::default()
            }));
            let mut all = lock(&ALL);
            all.retain(|(_, known)| known.strong_count() > 0);
            all.push((key, Arc::downgrade(&new)));
            new
        }))
    }

    pub(super) fn known(&self) -> MutexGuard<'_, Known> {
        lock(&self.0)
    }
}

impl Known {
    /// A CQP has one data directory, so all objects with that CQP and cache keep one list.
    pub fn directory(&mut self, cachedir: &Path) -> Arc<Mutex<DataDirectory>> {
        self.directories.retain(|(_, list)| list.strong_count() > 0);
        let found = self.directories.iter().find(|(path, _)| path == cachedir);
        found
            .and_then(|(_, list)| list.upgrade())
            .unwrap_or_else(|| {
                let new = Arc::default();
                self.directories
                    .push((cachedir.into(), Arc::downgrade(&new)));
                new
            })
    }

    /// Takes note of the data directory that CQP has at the start of a call.
    pub fn see_directory(&mut self, setting: Option<Vec<u8>>) {
        if setting.as_ref() != Some(&self.set_by_cache) {
            self.set_by_script = setting;
        }
    }

    /// Says whether a working copy may stay, and if so counts it.
    pub fn admit_working_copy(&mut self, matches: u64) -> bool {
        let bytes = (matches * BYTES_PER_MATCH).max(WORKING_COPY_BYTES / WORKING_COPIES);
        let fits = self.working_copy_bytes + bytes <= WORKING_COPY_BYTES;
        self.working_copy_bytes += if fits { bytes } else { 0 };
        fits
    }

    /// Counts a result that is only in CQP's memory, and returns the older ones that have to go.
    pub fn admit_unstored(&mut self, id: String, matches: u64) -> Vec<String> {
        self.unstored.retain(|(older, _)| *older != id);
        self.unstored.push_back((id, matches * BYTES_PER_MATCH));
        let mut bytes = 0;
        let staying = self
            .unstored
            .iter()
            .rev()
            .take(UNSTORED)
            .take_while(|(_, more)| {
                bytes += more;
                bytes <= UNSTORED_BYTES
            });
        let leaving = self.unstored.len() - staying.count().max(1);
        self.unstored.drain(..leaving).map(|(id, _)| id).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn working_copies_are_bounded_in_number_and_in_bytes() {
        let admitted = |matches| {
            let mut known = Known::default();
            (0..100)
                .filter(|_| known.admit_working_copy(matches))
                .count()
        };
        assert_eq!([0, 500_000, 2_000_000].map(admitted), [32, 3, 0]);
    }

    #[test]
    fn the_newest_unstored_result_stays_whatever_its_size() {
        let mut known = Known::default();
        let mut admit = |id: &str, matches| known.admit_unstored(id.into(), matches).join(" ");
        let leaving = [
            ("a", 1),
            ("b", 9_000_000),
            ("a", 1),
            ("c", 9_000_000),
            ("d", 90_000_000),
        ];
        assert_eq!(
            leaving.map(|(id, matches)| admit(id, matches)),
            ["", "", "", "b", "a c"]
        );
    }
}
