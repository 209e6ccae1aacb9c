//! Reads a corpus piece by piece, for a digest that depends on its content alone.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::path::Path;

use rustix::fs::{Access, Mode, OFlags};
use serde::{Deserialize, Serialize};

use super::scan::Scan;
use crate::Result;
use crate::error::Context;
use crate::stat::Stat;

/// Part of the format: another size gives other digests.
const PIECE: u64 = 4 << 20;

/// How far a corpus has been read. Each piece is hashed with the digest so far as the key,
/// so any process can go on where another has stopped.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    pub bytes_left: u64,
    so_far: [u8; 32],
}

impl Reading {
    /// Has all that is known without reading: the registry entries, and the files' names and sizes.
    pub fn begin(scan: &Scan) -> Self {
        let mut hasher = blake3::Hasher::new();
        hasher.update(&(scan.meaning.len() as u64).to_le_bytes());
        hasher.update(&scan.meaning);
        for (_, files) in scan.files_by_directory() {
            hasher.update(&(files.len() as u64).to_le_bytes());
            for (name, stat) in files {
                hasher.update(name.as_bytes_with_nul());
                hasher.update(&length(stat).to_le_bytes());
            }
        }
        Self {
            bytes_left: scan.files().map(|(_, stat)| length(stat)).sum(),
            so_far: hasher.finalize().into(),
        }
    }

    pub fn digest(&self) -> Option<[u8; 32]> {
        (self.bytes_left == 0).then_some(self.so_far)
    }

    /// Before the end, corpora that differ may have the same.
    pub fn short_digest(&self) -> u64 {
        u64::from_le_bytes(std::array::from_fn(|at| self.so_far[at]))
    }

    /// Goes on for about so many `bytes`. The caller has to see that `scan` still holds afterwards.
    pub fn advanced(mut self, scan: &Scan, bytes: u64) -> Result<Self> {
        // Or a file that can't be read would cost each request the reading of those before it.
        for (path, _) in scan.files().filter(|(_, stat)| length(stat) > 0) {
            rustix::fs::access(&path, Access::READ_OK).context("read", &path)?;
        }
        let goal = self.bytes_left.saturating_sub(bytes);
        let mut after: u64 = scan.files().map(|(_, stat)| length(stat)).sum();
        for (path, stat) in scan.files() {
            after -= length(stat);
            if self.bytes_left > after.max(goal) {
                self.read(&path, stat, after, goal).context("read", &path)?;
            }
        }
        Ok(self)
    }

    /// `after` is the size of the files that follow this one.
    fn read(&mut self, path: &Path, stat: &Stat, after: u64, goal: u64) -> io::Result<()> {
        let flags = OFlags::NONBLOCK | OFlags::CLOEXEC;
        let mut file = File::from(rustix::fs::open(path, flags, Mode::empty())?);
        // Another directory may have been swapped in, and may be gone again when the caller looks.
        let is_same = Stat::of(&file)?.fingerprint() == stat.fingerprint();
        let start = stat.size.checked_sub(self.bytes_left - after);
        let changed = || io::Error::other("it has just changed");
        file.seek(SeekFrom::Start(
            start.filter(|_| is_same).ok_or_else(changed)?,
        ))?;
        while self.bytes_left > after.max(goal) {
            let length = PIECE.min(self.bytes_left - after);
            let mut hasher = blake3::Hasher::new_keyed(&self.so_far);
            if hasher.update_reader((&file).take(length))?.count() < length {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            self.so_far = hasher.finalize().into();
            self.bytes_left -= length;
        }
        Ok(())
    }
}

fn length(stat: &Stat) -> u64 {
    if stat.kind().is_file() { stat.size } else { 0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn digest_in_steps(words: &[u8], step: u64) -> [u8; 32] {
        let site = tempfile::tempdir().unwrap();
        let (home, mut scan) = (site.path(), Scan::default());
        let entry = format!("NAME \"\" HOME \"{}\" ATTRIBUTE word", home.display());
        for (name, bytes) in [
            ("t", entry.as_bytes()),
            ("word.corpus", words),
            ("word.empty", b""),
            ("word.lexicon", b"cat"),
        ] {
            std::fs::write(home.join(name), bytes).unwrap();
        }
        scan.corpus(b".", b"t", home).unwrap();
        let mut reading = Reading::begin(&scan);
        while reading.digest().is_none() {
            reading = reading.advanced(&scan, step).unwrap();
        }
        reading.so_far
    }

    #[test]
    fn the_digest_depends_on_the_bytes_and_not_on_the_path_or_the_steps() {
        let mut words = vec![7; PIECE as usize + 5];
        let whole = digest_in_steps(&words, u64::MAX);
        assert_eq!(digest_in_steps(&words, 1), whole);
        for at in [0, words.len() - 1] {
            words[at] += 1;
            assert_ne!(digest_in_steps(&words, 1), whole);
            words[at] -= 1;
        }
    }
}
