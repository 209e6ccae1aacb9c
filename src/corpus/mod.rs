//! Tells from the file system whether a corpus has changed.

mod registry_entry;

use std::ffi::{CStr, CString, OsStr};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, FileType, Mode, OFlags};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::Time;
use crate::cqp::CorpusName;
use crate::stat::{Stat, changes_on_the_way, let_settle};
use registry_entry::RegistryEntry;

/// The directories of a registry setting.
pub fn registry_directories(setting: &[u8]) -> impl Iterator<Item = &[u8]> {
    let directories = setting.split(|&b| b == b':');
    let directories = directories.map(|dir| dir.strip_prefix(b"?").unwrap_or(dir));
    directories.filter(|dir| !dir.is_empty())
}

pub(crate) fn path_of(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// A corpus and those aligned to it, as they are on disk.
#[derive(Clone, Debug)]
pub struct CorpusState {
    /// The registry directory, spelled as in the setting.
    pub registry: Vec<u8>,
    /// Differs after any change to the registry entry or to an attribute's files.
    pub fingerprint: u64,
    /// When that last happened. Coarser than the fingerprint: for when no earlier one is known.
    pub changed: Time,
    pub is_utf8: bool,
    witnesses: Vec<Witness>,
}

/// A path that the survey looked at, and for a directory the files in it, with their fingerprints.
#[derive(Clone, Debug)]
struct Witness {
    path: PathBuf,
    fingerprint: Option<u64>,
    files: Vec<(CString, u64)>,
}

impl Witness {
    fn agrees(&self) -> bool {
        if self.files.is_empty() {
            return Stat::at(&self.path).map(|stat| stat.fingerprint()) == self.fingerprint;
        }
        let Some(directory) = open_directory(&self.path) else {
            return false;
        };
        let file_agrees = |(name, then): &(CString, u64)| {
            stat_in(&directory, name).is_some_and(|now| now.fingerprint() == *then)
        };
        Stat::of(&directory).ok().map(|stat| stat.fingerprint()) == self.fingerprint
            && self.files.iter().all(file_agrees)
    }
}

fn open_directory(path: &Path) -> Option<OwnedFd> {
    rustix::fs::open(
        path,
        OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC,
        Mode::empty(),
    )
    .ok()
}

fn stat_in(directory: &OwnedFd, name: &CStr) -> Option<Stat> {
    rustix::fs::statat(directory, name, AtFlags::empty())
        .ok()
        .map(Stat::from)
}

impl CorpusState {
    /// Looks in the first directory of the `registry` setting that has the corpus, as CQP does.
    /// Relative paths start at `base`.
    pub fn read(registry: &[u8], corpus: &CorpusName, base: &Path) -> Option<Self> {
        let state = Self::read_once(registry, corpus, base)?;
        if let_settle(state.changed) {
            return Self::read_once(registry, corpus, base);
        }
        Some(state)
    }

    /// Whether reading it again would find the same. This takes half the time.
    pub fn is_current(&self) -> bool {
        self.witnesses.iter().all(Witness::agrees)
    }

    fn read_once(registry: &[u8], corpus: &CorpusName, base: &Path) -> Option<Self> {
        let mut survey = Survey {
            registry,
            base,
            now: Time::now(),
            fingerprint: 0,
            changed: Time::default(),
            witnesses: Vec::new(),
        };
        let (directory, entry) = survey.corpus(corpus.as_str().as_bytes())?;
        for aligned in &entry.aligned {
            survey.corpus(aligned);
        }
        Some(Self {
            registry: directory.to_vec(),
            fingerprint: survey.fingerprint,
            changed: survey.changed,
            is_utf8: entry.is_utf8,
            witnesses: survey.witnesses,
        })
    }
}

struct Survey<'a> {
    registry: &'a [u8],
    base: &'a Path,
    now: Time,
    fingerprint: u64,
    changed: Time,
    witnesses: Vec<Witness>,
}

impl<'a> Survey<'a> {
    fn corpus(&mut self, name: &[u8]) -> Option<(&'a [u8], RegistryEntry)> {
        let name = name.to_ascii_lowercase();
        let (directory, path, stat) =
            registry_directories(self.registry).find_map(|directory| {
                let path = self.base.join(path_of(directory)).join(path_of(&name));
                let stat = self
                    .look_at(&path)
                    .filter(|stat| stat.kind() == FileType::RegularFile)?;
                Some((directory, path, stat))
            })?;
        let entry = RegistryEntry::read(&path);
        self.file(&name, &stat);
        self.way_to(&path);
        for home in &entry.directories {
            self.attribute_files(&self.base.join(path_of(home)), &entry);
        }
        Some((directory, entry))
    }

    fn look_at(&mut self, path: &Path) -> Option<Stat> {
        let stat = Stat::at(path);
        self.witnesses.push(Witness {
            path: path.to_owned(),
            fingerprint: stat.map(|stat| stat.fingerprint()),
            files: Vec::new(),
        });
        stat
    }

    fn attribute_files(&mut self, home: &Path, entry: &RegistryEntry) -> Option<()> {
        self.way_to(home);
        let stat = self.look_at(home)?;
        self.note_change(stat.changed);
        let directory = open_directory(home)?;
        for file in rustix::fs::Dir::read_from(&directory).ok()?.flatten() {
            let name = file.file_name();
            if entry.owns_file(name.to_bytes())
                && let Some(stat) = stat_in(&directory, name)
            {
                self.file(name.to_bytes(), &stat);
                self.witnesses
                    .last_mut()?
                    .files
                    .push((name.to_owned(), stat.fingerprint()));
            }
        }
        Some(())
    }

    fn file(&mut self, name: &[u8], stat: &Stat) {
        // A sum, because a directory is listed in no fixed order.
        let hash = xxh3_64_with_seed(name, stat.fingerprint());
        self.fingerprint = self.fingerprint.wrapping_add(hash);
        self.note_change(stat.changed);
    }

    fn way_to(&mut self, path: &Path) {
        changes_on_the_way(path, &mut |time| self.note_change(time));
    }

    fn note_change(&mut self, time: Time) {
        // A time from a wrong clock would keep every result stale until it has passed.
        if !time.is_future(self.now) {
            self.changed = self.changed.max(time);
        }
    }
}
