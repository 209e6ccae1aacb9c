//! A directory for files that CQP or the caller's code writes, also where the cache is read-only.

use super::work::Scratch;
use super::{Dir, Store};
use crate::Result;
use crate::error::Context;

/// Removed on drop.
pub enum Temporary {
    /// The cache sweeps it up after a crash.
    InCache(Scratch),
    Elsewhere(
        Dir,
        #[allow(dead_code, reason = "removed on drop")] tempfile::TempDir,
    ),
}

impl Temporary {
    pub fn in_cache(store: &Store) -> Result<Self> {
        let dirs = store.make_dirs()?;
        store.new_scratch(&dirs).map(Self::InCache)
    }

    /// In the system's temporary directory.
    pub fn elsewhere() -> Result<Self> {
        let made = tempfile::tempdir().context("create a directory in", std::env::temp_dir())?;
        Ok(Self::Elsewhere(Dir::create(made.path(), None)?, made))
    }

    /// Those that can be made, the cache's first.
    pub fn candidates(store: &Store) -> impl Iterator<Item = Self> {
        std::iter::once_with(|| Self::in_cache(store))
            .chain(std::iter::once_with(Self::elsewhere))
            .flatten()
    }

    pub fn dir(&self) -> &Dir {
        match self {
            Self::InCache(scratch) => &scratch.dir,
            Self::Elsewhere(dir, _) => dir,
        }
    }
}
