//! The state of what `-files` names: a file, or a directory with all that is below it.

use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustix::fs::FileType;
use walkdir::WalkDir;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::error::Context;
use crate::stat::{Stat, VisitedPaths, let_settle};
use crate::{Error, Result, Time};

/// Every hit looks at each of them.
const MAX_FILES: usize = 10_000;

#[derive(Default)]
pub struct Tree {
    /// Zero if nothing is there.
    pub fingerprint: u64,
    pub changed: Time,
}

impl Tree {
    pub fn read(path: &Path) -> Result<Self> {
        let tree = Self::read_once(path)?;
        if let_settle(tree.changed) {
            return Self::read_once(path);
        }
        Ok(tree)
    }

    pub fn last_change(path: &Path, visited: &mut VisitedPaths) -> Result<Time> {
        let mut last = match Self::read_once(path)? {
            // What is missing may have left its directory just now.
            Self { fingerprint: 0, .. } => path
                .ancestors()
                .find_map(Stat::at)
                .map_or(Time(0), |stat| stat.changed),
            tree => tree.changed,
        };
        visited.report_changes(path, &mut |time| last = last.max(time));
        Ok(last)
    }

    fn read_once(path: &Path) -> Result<Self> {
        match stat_unless_missing(path)? {
            None => Ok(Self::default()),
            Some(stat) if stat.kind() == FileType::Directory => Self::walk(path),
            Some(stat) => Ok(Self {
                fingerprint: stat.fingerprint(),
                changed: stat.changed,
            }),
        }
    }

    fn walk(root: &Path) -> Result<Self> {
        let mut tree = Self::default();
        for (count, entry) in WalkDir::new(root)
            .follow_links(true)
            .into_iter()
            .enumerate()
        {
            if count > MAX_FILES {
                return Err(Error::Invalid(format!(
                    "{} holds more than {MAX_FILES} files, too many for -files; use -tags.",
                    root.display()
                )));
            }
            match entry {
                Ok(entry) => tree.add(entry.path())?,
                // A link to nothing, or back to a directory that is counted already.
                Err(error) if error.io_error().is_none_or(is_missing) => {
                    tree.add(error.path().unwrap_or(root))?;
                }
                Err(error) => {
                    let path = error.path().unwrap_or(root).to_owned();
                    let cause = error.into_io_error().unwrap_or(ErrorKind::Other.into());
                    return Err(cause).context("list", path);
                }
            }
        }
        Ok(tree)
    }

    fn add(&mut self, path: &Path) -> Result<()> {
        let stat = stat_unless_missing(path)?;
        // A directory's own times also change with an editor's temporary file.
        let file = stat.filter(|stat| stat.kind() != FileType::Directory);
        let seed = file.map_or(0, |stat| stat.fingerprint());
        // A sum, because a directory is listed in no fixed order.
        let hash = xxh3_64_with_seed(path.as_os_str().as_bytes(), seed);
        self.fingerprint = self.fingerprint.wrapping_add(hash);
        self.changed = stat.map_or(self.changed, |stat| stat.changed.max(self.changed));
        Ok(())
    }
}

fn is_missing(error: &io::Error) -> bool {
    let is_circular = rustix::io::Errno::from_io_error(error) == Some(rustix::io::Errno::LOOP);
    is_circular || matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

/// A file that this process may not look at is not missing: it can change unseen.
pub fn stat_unless_missing(path: &Path) -> Result<Option<Stat>> {
    match rustix::fs::stat(path).map_err(io::Error::from) {
        Ok(stat) => Ok(Some(stat.into())),
        Err(error) if is_missing(&error) => Ok(None),
        Err(error) => Err(error).context("examine", path),
    }
}
