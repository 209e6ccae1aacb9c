//! Finds a corpus's files as CQP does, and records what `stat` says about them.

use std::ffi::CString;
use std::fs::File;
use std::io::Read;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, FileType, Mode, OFlags};
use rustix::io::Errno;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::image::{may_be_in_image, mount_of};
use super::registry_entry::RegistryEntry;
use super::{Unknown, path_of, registry_directories};
use crate::Time;
use crate::stat::{Stat, TICK, VisitedPaths};

const MAX_ENTRY_BYTES: u64 = 1 << 20;

/// What follows an attribute's name in its files' names. CQP needs no listing to open them, so
/// these are tried in a directory that may be searched but not listed.
#[rustfmt::skip]
const ENDINGS: [&str; 24] = [
    "", ".corpus", ".corpus.rev", ".corpus.rdx", ".corpus.cnt", ".lexicon", ".lexicon.idx", ".srt",
    ".lexicon.srt", ".huf", ".huf.syn", ".hcd", ".crc", ".crx", ".rng", ".avs", ".avx", ".alg",
    ".alx", ".rev", ".rdx", ".cnt", ".idx", ".srt",
];

/// How a corpus's files look to `stat`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Appearance {
    /// Differs after anything has happened to the registry entry or to an attribute's files.
    pub fingerprint: u64,
    /// When that last happened, or a directory on the way to them was put in its place.
    pub replaced: Time,
    /// The same, or when any file last came to or left a directory of data.
    pub changed: Time,
    /// Like `replaced`, without the registry entries.
    pub data_replaced: Time,
}

#[derive(Clone, Debug, Default)]
pub struct Scan {
    pub appearance: Appearance,
    /// Of each corpus on its own, by its name in lower case. The times count those before it too.
    pub parts: Vec<(Vec<u8>, Appearance)>,
    /// The same for each spelling of the registry directory and each encoding of the corpus.
    pub key: Option<u64>,
    /// A hash of the registry entries' text.
    pub entries: u64,
    /// What they say, apart from paths.
    pub meaning: Vec<u8>,
    seen: Vec<Seen>,
    /// One for each file system that may be an image.
    mounts: Vec<Mount>,
}

#[derive(Clone, Debug)]
struct Mount {
    device: u64,
    file: PathBuf,
    /// `None` if it is no image after all.
    number: Option<u64>,
}

/// A path that was looked at. For a directory of data, also the attributes' files in it.
#[derive(Clone, Debug)]
struct Seen {
    path: PathBuf,
    fingerprint: Option<u64>,
    is_data: bool,
    files: Vec<(CString, Stat)>,
}

impl Seen {
    fn is_current(&self) -> bool {
        let fingerprint = |stat: Stat| stat.fingerprint();
        if self.files.is_empty() {
            return Stat::at(&self.path).map(fingerprint) == self.fingerprint;
        }
        let Ok(directory) = open_to_search(&self.path) else {
            return false;
        };
        let is_current = |(name, then): &(CString, Stat)| {
            stat_in(&directory, name).map(fingerprint) == Ok(then.fingerprint())
        };
        Stat::of(&directory).ok().map(fingerprint) == self.fingerprint
            && self.files.iter().all(is_current)
    }
}

impl Scan {
    pub fn is_current(&self) -> bool {
        let is_there =
            |mount: &Mount| mount.number.is_none() || mount_of(&mount.file) == mount.number;
        self.seen.iter().all(Seen::is_current) && self.mounts.iter().all(is_there)
    }

    /// Zero unless files are in an image. Then it is new each time that an image is mounted.
    pub fn mounts(&self) -> u64 {
        let numbers = self.mounts.iter().filter_map(|mount| mount.number);
        numbers.fold(0, u64::wrapping_add)
    }

    /// The times in an image do not say when it was mounted, so that may have been a moment ago.
    pub fn mounted_by(&self) -> Time {
        if self.mounts() == 0 {
            Time(0)
        } else {
            Time::now() - TICK
        }
    }

    /// The attributes' files, in an order that is the same for every copy.
    pub fn files(&self) -> impl Iterator<Item = (PathBuf, &Stat)> {
        self.files_by_directory().flat_map(|(directory, files)| {
            let files = files.iter();
            files.map(|(name, stat)| (directory.join(path_of(name.as_bytes())), stat))
        })
    }

    pub fn files_by_directory(&self) -> impl Iterator<Item = (&Path, &[(CString, Stat)])> {
        let directories = self.seen.iter().filter(|seen| seen.is_data);
        directories.map(|seen| (seen.path.as_path(), &seen.files[..]))
    }

    /// Adds a corpus, and returns the registry directory that has it.
    pub fn corpus<'a>(
        &mut self,
        registry: &'a [u8],
        name: &[u8],
        base: &Path,
    ) -> Result<(&'a [u8], RegistryEntry), Unknown> {
        let (name, others) = (name.to_ascii_lowercase(), self.appearance.fingerprint);
        let (directory, entry) = registry_directories(registry)
            .find_map(|dir| Some((dir, self.registry_entry(&base.join(path_of(dir)), &name)?)))
            .ok_or(Unknown::Missing)?;
        if let Some(path) = &entry.unresolved {
            return Err(Unknown::Variable(path_of(path).to_owned()));
        }
        let entry_replaced = self.appearance.replaced;
        self.appearance.replaced = self.appearance.data_replaced;
        for home in &entry.directories {
            let home = base.join(path_of(home));
            match self.attribute_files(&home, &entry) {
                // CQP finds no data there either.
                Ok(()) | Err(Errno::NOENT | Errno::NOTDIR) => {}
                Err(_) => return Err(Unknown::Hidden(home)),
            }
        }
        let all = &mut self.appearance;
        (all.data_replaced, all.replaced) = (all.replaced, all.replaced.max(entry_replaced));
        let mut part = *all;
        part.fingerprint = all.fingerprint.wrapping_sub(others);
        self.parts.push((name, part));
        Ok((directory, entry))
    }

    /// CQP passes over a directory that it can't list, and an entry that it can't read or parse.
    fn registry_entry(&mut self, directory: &Path, name: &[u8]) -> Option<RegistryEntry> {
        let path = directory.join(path_of(name));
        let stat = self
            .look_at(&path)
            .filter(|stat| stat.kind() == FileType::RegularFile)?;
        let Ok(listed) = open_to_list(directory) else {
            self.look_at(directory);
            return None;
        };
        let mut text = Vec::with_capacity(4096);
        let file = File::open(&path).ok()?;
        file.take(MAX_ENTRY_BYTES).read_to_end(&mut text).ok()?;
        let entry = RegistryEntry::parse(&text)?;
        let inode = Stat::of(listed).ok()?.inode;
        self.key.get_or_insert(xxh3_64_with_seed(name, inode));
        self.entries = xxh3_64_with_seed(&text, self.entries);
        self.meaning.extend([name, b"\0", &entry.meaning].concat());
        self.add_file(directory, name, &stat);
        self.add_way_to(&path);
        Some(entry)
    }

    fn attribute_files(&mut self, home: &Path, entry: &RegistryEntry) -> Result<(), Errno> {
        self.add_way_to(home);
        if let Some(stat) = self.look_at(home) {
            advance(&mut self.appearance.changed, stat.changed);
        }
        let place = self.seen.len() - 1;
        self.seen[place].is_data = true;
        let (directory, mut names) = match open_to_list(home) {
            Ok(directory) => {
                let listing = rustix::fs::Dir::read_from(&directory)?;
                let names = listing.map(|file| Ok(file?.file_name().to_owned()));
                (directory, names.collect::<Result<Vec<_>, Errno>>()?)
            }
            Err(_) => (open_to_search(home)?, possible_names(entry)),
        };
        let mut files = Vec::new();
        names.retain(|name| entry.owns_file(name.as_bytes()));
        names.sort_unstable();
        for name in names {
            match stat_in(&directory, &name) {
                Err(Errno::NOENT) => {}
                stat => {
                    self.add_file(home, name.as_bytes(), &stat?);
                    files.push((name, stat?));
                }
            }
        }
        files.dedup_by(|a, b| a.0 == b.0);
        self.seen[place].files = files;
        Ok(())
    }

    fn look_at(&mut self, path: &Path) -> Option<Stat> {
        let stat = Stat::at(path);
        self.seen.push(Seen {
            path: path.to_owned(),
            fingerprint: stat.map(|stat| stat.fingerprint()),
            is_data: false,
            files: Vec::new(),
        });
        stat
    }

    fn add_file(&mut self, directory: &Path, name: &[u8], stat: &Stat) {
        let mount = may_be_in_image(stat).then(|| self.mount(directory.join(path_of(name)), stat));
        let hash = xxh3_64_with_seed(name, stat.fingerprint() ^ mount.flatten().unwrap_or(0));
        self.appearance.fingerprint = self.appearance.fingerprint.wrapping_add(hash);
        self.add_change(stat.changed);
    }

    fn mount(&mut self, file: PathBuf, &Stat { device, .. }: &Stat) -> Option<u64> {
        if let Some(known) = self.mounts.iter().find(|known| known.device == device) {
            return known.number;
        }
        let number = mount_of(&file);
        self.mounts.push(Mount {
            device,
            file,
            number,
        });
        number
    }

    fn add_way_to(&mut self, path: &Path) {
        VisitedPaths::default().report_changes(path, &mut |time| self.add_change(time));
    }

    fn add_change(&mut self, time: Time) {
        advance(&mut self.appearance.changed, time);
        advance(&mut self.appearance.replaced, time);
    }
}

/// A time from a wrong clock would keep every result stale until it has passed.
fn advance(latest: &mut Time, time: Time) {
    if time > *latest && !time.is_future(Time::now()) {
        *latest = time;
    }
}

fn possible_names(entry: &RegistryEntry) -> Vec<CString> {
    let with_endings = |stem: &Vec<u8>| ENDINGS.map(|ending| [stem, ending.as_bytes()].concat());
    let names = entry.stems.iter().flat_map(with_endings);
    names.filter_map(|name| CString::new(name).ok()).collect()
}

fn open_to_list(path: &Path) -> Result<OwnedFd, Errno> {
    rustix::fs::open(path, OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())
}

#[cfg(target_os = "linux")]
fn open_to_search(path: &Path) -> Result<OwnedFd, Errno> {
    let flags = OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC;
    rustix::fs::open(path, flags, Mode::empty())
}

#[cfg(not(target_os = "linux"))]
use open_to_list as open_to_search;

fn stat_in(directory: &OwnedFd, name: &CString) -> Result<Stat, Errno> {
    rustix::fs::statat(directory, name, AtFlags::empty()).map(Stat::from)
}
