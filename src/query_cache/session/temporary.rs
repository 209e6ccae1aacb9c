//! A directory for a file that CQP writes and the cache reads at once.

use std::path::Path;

use crate::store::{Scratch, Store};

/// Removed on drop.
pub enum Temporary {
    InCache(Scratch),
    Elsewhere(tempfile::TempDir),
}

impl Temporary {
    /// Those that can be made: in the cache, which sweeps up after a crash, and the system's.
    pub fn candidates(store: &Store) -> impl Iterator<Item = Self> {
        let in_cache = || {
            store
                .make_dirs()
                .and_then(|dirs| store.new_scratch(&dirs))
                .ok()
                .map(Self::InCache)
        };
        let elsewhere = || tempfile::tempdir().ok().map(Self::Elsewhere);
        std::iter::once_with(in_cache)
            .chain(std::iter::once_with(elsewhere))
            .flatten()
    }

    pub fn path(&self) -> &Path {
        match self {
            Self::InCache(scratch) => scratch.dir.path(),
            Self::Elsewhere(directory) => directory.path(),
        }
    }
}
