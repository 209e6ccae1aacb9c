//! The `stamps` file, through which processes learn of invalidations.
//!
//! Each tag and each key hashes to a slot, which holds its version, a random number. An entry has
//! the versions that it was computed under, and invalidating sets a slot to zero. So a lost or
//! damaged table makes entries stale, never fresh, and two names in one slot cost only a miss.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use rustix::io::Errno;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::error::Context;
use crate::file_cache::key::Key;
use crate::stat::Stat;
use crate::store::Dir;
use crate::{Result, unique};

const FILE: &str = "stamps";
const SLOTS_PER_KIND: u32 = 1 << 18;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Slot(u32);

impl Slot {
    /// Cleared whenever a tag is.
    pub const ANY_TAG: Self = Self(0);
    /// Cleared whenever a key is.
    pub const ANY_KEY: Self = Self(1);

    pub fn of_tag(tag: &[u8]) -> Self {
        Self(2 + xxh3_64(tag) as u32 % (SLOTS_PER_KIND - 2))
    }

    pub fn of_key(key: &Key) -> Self {
        Self(SLOTS_PER_KIND + xxh3_64(key.hex().as_bytes()) as u32 % SLOTS_PER_KIND)
    }

    pub fn is_key(self) -> bool {
        self.0 >= SLOTS_PER_KIND
    }

    fn offset(self) -> u64 {
        u64::from(self.0) * 8
    }
}

/// Without a file, every slot is zero.
#[derive(Default)]
pub struct Versions(Option<File>);

impl Versions {
    /// If it can't be read, no version holds.
    pub fn open(root: &Dir) -> Self {
        Self(root.read(FILE).ok().flatten().map(|(file, _)| file))
    }

    pub fn create(root: &Dir) -> Result<Self> {
        Ok(Self(Some(root.open_or_create(FILE)?.0)))
    }

    /// Creates nothing: where there is no file, there is nothing to clear.
    pub fn open_to_clear(root: &Dir) -> Result<Self> {
        let file = root.open_to_lock(FILE)?;
        if file.as_ref().is_some_and(|(_, stat)| stat.links > 1) {
            // Never write through a hard link. A new table is clear in every slot.
            return Self::create(root);
        }
        Ok(Self(file.map(|(file, _)| file)))
    }

    pub fn is_same_file(&self, other: &Self) -> bool {
        let stat = |versions: &Self| Stat::of(versions.0.as_ref()?).ok();
        stat(self)
            .zip(stat(other))
            .is_some_and(|(a, b)| a.is_same_file(&b))
    }

    fn read(&self, slot: Slot) -> io::Result<u64> {
        let mut bytes = [0; 8];
        let Some(file) = &self.0 else { return Ok(0) };
        match file.read_exact_at(&mut bytes, slot.offset()) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(0),
            read => read.map(|()| u64::from_le_bytes(bytes)),
        }
    }

    fn write(&self, slot: Slot, version: u64) -> io::Result<()> {
        let file = self.0.as_ref().ok_or(io::ErrorKind::NotFound)?;
        file.write_all_at(&version.to_le_bytes(), slot.offset())
            .map_err(|error| match Errno::from_io_error(&error) {
                // The file is open for reading only if the process may not write to it.
                Some(Errno::BADF) => Errno::ACCESS.into(),
                _ => error,
            })
    }

    /// The slot's version, made if it has none. If that fails, it is 0, which never holds.
    pub fn current(&self, slot: Slot) -> u64 {
        self.try_current(slot).unwrap_or(0)
    }

    fn try_current(&self, slot: Slot) -> io::Result<u64> {
        match self.read(slot)? {
            0 => {
                let version = unique();
                self.write(slot, version).map(|()| version)
            }
            version => Ok(version),
        }
    }

    /// Fails with the reason why the slot got no version, if that still stands.
    pub fn explain(&self, root: &Dir, slot: Slot) -> Result<()> {
        self.try_current(slot)
            .map(drop)
            .context("write", root.path_of(FILE))
    }

    pub fn holds(&self, slot: Slot, version: u64) -> bool {
        version != 0 && self.read(slot).is_ok_and(|now| now == version)
    }

    /// Needs no disk space, so it works on a full disk.
    pub fn clear(&self, root: &Dir, slot: Slot) -> Result<()> {
        let any = if slot.is_key() {
            Slot::ANY_KEY
        } else {
            Slot::ANY_TAG
        };
        for slot in [any, slot] {
            if !matches!(self.read(slot), Ok(0)) {
                self.write(slot, 0).context("write", root.path_of(FILE))?;
            }
        }
        Ok(())
    }

    /// Makes all that depends on any tag or key stale, and every open entry look again.
    pub fn clear_all(root: &Dir) -> Result<()> {
        let file = root.open_or_create(FILE)?.0;
        file.set_len(0).context("empty", root.path_of(FILE))
    }
}
