//! A directory for files that CQP or the caller's code writes, also where the cache is read-only.

use super::locked_file::Scratch;
use crate::Result;
use crate::error::Context;
use crate::fs::Dir;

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
    /// In the system's temporary directory.
    pub fn elsewhere() -> Result<Self> {
        let made = tempfile::tempdir().context("create a directory in", std::env::temp_dir())?;
        Ok(Self::Elsewhere(Dir::create(made.path(), None)?, made))
    }

    pub fn dir(&self) -> &Dir {
        match self {
            Self::InCache(scratch) => &scratch.dir,
            Self::Elsewhere(dir, _) => dir,
        }
    }
}
