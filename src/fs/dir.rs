//! A directory that others may write to.
//!
//! All of the store's file access goes through here, relative to an open directory. No call
//! follows a symbolic link at a file's name or blocks on a FIFO.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, OwnedFd};
use std::path::{Path, PathBuf};

use rustix::fs::{self, AtFlags, FileType, Mode, OFlags};
use rustix::io::Errno;

use super::ownership::{permissions, set_mode, settle};
use crate::Result;
use crate::error::Context;
use crate::stat::Stat;

const DIRECTORY: OFlags = OFlags::RDONLY
    .union(OFlags::DIRECTORY)
    .union(OFlags::CLOEXEC);
const FILE: OFlags = OFlags::NONBLOCK
    .union(OFlags::NOCTTY)
    .union(OFlags::CLOEXEC);

#[derive(Debug)]
pub struct Dir {
    fd: OwnedFd,
    path: PathBuf,
    /// For what is created here: see [`crate::settings::Options::mode`].
    mode: Option<u32>,
}

fn unless_missing<T>(outcome: rustix::io::Result<T>) -> rustix::io::Result<Option<T>> {
    match outcome {
        Err(Errno::NOENT) => Ok(None),
        other => other.map(Some),
    }
}

impl Dir {
    /// `path` comes from the site's operator, so links in it are followed.
    pub fn open(path: &Path, mode: Option<u32>) -> Result<Option<Self>> {
        let fd = unless_missing(fs::open(path, DIRECTORY, Mode::empty())).context("open", path)?;
        let path = path.to_owned();
        Ok(fd.map(|fd| Self { fd, path, mode }))
    }

    pub fn create(path: &Path, mode: Option<u32>) -> Result<Self> {
        if let Some(dir) = Self::open(path, mode)? {
            return Ok(dir);
        }
        let made = fs::mkdir(path, permissions(mode.unwrap_or(0o777)));
        let dir = Self::open(path, mode)?.ok_or(made.err().unwrap_or(Errno::NOENT));
        let dir = dir.context("create", path)?;
        if made.is_ok() {
            match dir.child("..") {
                Ok(Some(parent)) => parent.adopt(&dir),
                // A directory need not be readable for its users to create one in it.
                _ => dir.apply_mode(),
            }
        }
        Ok(dir)
    }

    pub fn try_clone(&self) -> Result<Self> {
        let fd = self.fd.try_clone().context("keep open", &self.path)?;
        let (path, mode) = (self.path.clone(), self.mode);
        Ok(Self { fd, path, mode })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn path_of(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    pub fn stat(&self) -> Result<Stat> {
        Stat::of(&self.fd).context("examine", &self.path)
    }

    /// `None` also in a directory that may not be searched, where nothing can be opened either.
    pub fn stat_of(&self, name: &str) -> Option<Stat> {
        let stat = fs::statat(&self.fd, name, AtFlags::SYMLINK_NOFOLLOW);
        stat.ok().map(Stat::from)
    }

    /// Whether `name` is the file that it was `then`.
    pub(crate) fn still_has(&self, name: &str, then: &Stat) -> bool {
        self.stat_of(name).is_some_and(|now| now.is_same_file(then))
    }

    /// Whether nobody but the owner can have put anything here.
    fn is_trusted(&self) -> bool {
        self.stat().is_ok_and(|stat| stat.mode & 0o022 == 0)
    }

    /// A link to a directory is followed only where it cannot have been planted.
    pub fn child(&self, name: &str) -> Result<Option<Self>> {
        let open = |flags| unless_missing(fs::openat(&self.fd, name, flags, Mode::empty()));
        let (path, is_link) = (self.path_of(name), || self.is_a(name, FileType::Symlink));
        let fd = match open(DIRECTORY | OFlags::NOFOLLOW) {
            Err(_) if is_link() && self.is_trusted() => open(DIRECTORY).map_err(Into::into),
            Err(_) if is_link() => Err(io::Error::other(
                "it is a symbolic link in a directory that others can write to",
            )),
            other => other.map_err(Into::into),
        };
        let mode = self.mode;
        Ok(fd.context("open", &path)?.map(|fd| Self { fd, path, mode }))
    }

    fn is_a(&self, name: &str, kind: FileType) -> bool {
        self.stat_of(name).is_some_and(|stat| stat.kind() == kind)
    }

    pub fn create_child(&self, name: &str) -> Result<Self> {
        if let Some(child) = self.child(name)? {
            return Ok(child);
        }
        let made = fs::mkdirat(&self.fd, name, permissions(self.mode.unwrap_or(0o777)));
        let child = self.child(name)?.ok_or(made.err().unwrap_or(Errno::NOENT));
        let child = child.context("create", self.path_of(name))?;
        if made.is_ok() {
            self.adopt(&child);
        }
        Ok(child)
    }

    /// Gives this directory the cache's mode, if the process may.
    pub fn apply_mode(&self) {
        if let Some(mode) = self.mode {
            set_mode(self.as_fd(), mode);
        }
    }

    /// `None` unless `name` is a regular file.
    pub fn read(&self, name: &str) -> Result<Option<(File, Stat)>> {
        self.open_file(name, OFlags::RDONLY | OFlags::NOFOLLOW)
    }

    /// Like [`read`](Self::read), for a file that the operator may have made a link.
    pub fn read_operators(&self, name: &str) -> Result<Option<(File, Stat)>> {
        if self.is_trusted() {
            self.open_file(name, OFlags::RDONLY)
        } else {
            self.read(name)
        }
    }

    /// Like [`read`](Self::read), but writable if possible: NFS wants that for an exclusive lock.
    pub fn open_to_lock(&self, name: &str) -> Result<Option<(File, Stat)>> {
        self.open_file(name, OFlags::RDWR | OFlags::NOFOLLOW)
            .or_else(|_| self.read(name))
    }

    fn open_file(&self, name: &str, flags: OFlags) -> Result<Option<(File, Stat)>> {
        let opened = match fs::openat(&self.fd, name, flags | FILE, Mode::empty()) {
            Ok(fd) => Stat::of(&fd).map(|stat| (File::from(fd), stat)),
            // Missing, or deleted on another host.
            Err(Errno::NOENT | Errno::STALE) => return Ok(None),
            // A link (two spellings), a directory or a socket.
            Err(Errno::LOOP | Errno::MLINK | Errno::ISDIR | Errno::NXIO) => return Ok(None),
            Err(errno) => Err(errno.into()),
        };
        match opened {
            Ok(found) => Ok((found.1.kind() == FileType::RegularFile).then_some(found)),
            Err(error) => Err(error).context("open", self.path_of(name)),
        }
    }

    /// `None` if the name is taken.
    pub fn create_file(&self, name: &str) -> Result<Option<File>> {
        let mode = permissions(self.mode.unwrap_or(0o666) & 0o666);
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | FILE;
        let fd = match fs::openat(&self.fd, name, flags, mode) {
            Ok(fd) => fd,
            Err(Errno::EXIST) => return Ok(None),
            Err(errno) => return Err(errno).context("create", self.path_of(name)),
        };
        self.adopt(&fd);
        Ok(Some(fd.into()))
    }

    /// Gives what is new here the cache's mode, whatever the umask, and its owner.
    pub fn adopt(&self, new: impl AsFd) {
        settle(new.as_fd(), self.as_fd(), self.mode);
    }

    /// A new, empty file in place of whatever has this name.
    pub fn replace_file(&self, name: &str) -> Result<File> {
        self.remove(name)?;
        let file = self.create_file(name)?.ok_or(Errno::EXIST);
        file.context("create", self.path_of(name))
    }

    /// Whether `name` is anything but a regular file, or a hard link to one that is elsewhere too.
    pub fn is_planted(&self, name: &str) -> bool {
        self.stat_of(name)
            .is_some_and(|stat| stat.kind() != FileType::RegularFile || stat.links > 1)
    }

    /// One of the cache's own files. Whatever was planted under its name is removed.
    pub fn open_or_create(&self, name: &str) -> Result<(File, Stat)> {
        for _ in 0..8 {
            if let Some(found) = self.open_to_lock(name)?.filter(|(_, stat)| stat.links <= 1) {
                return Ok(found);
            }
            if let Some(file) = self.create_file(name)? {
                let stat = Stat::of(&file).context("examine", self.path_of(name))?;
                return Ok((file, stat));
            }
            if self.is_planted(name) {
                self.remove(name)?;
            }
        }
        Err(Errno::AGAIN).context("create", self.path_of(name))
    }

    /// Removes a file, or a directory with all in it. Nothing there is fine.
    pub fn remove(&self, name: &str) -> Result<()> {
        let removed = match fs::unlinkat(&self.fd, name, AtFlags::empty()) {
            Ok(()) | Err(Errno::NOENT) => return Ok(()),
            Err(_) if self.is_a(name, FileType::Directory) => {
                std::fs::remove_dir_all(self.path_of(name))
            }
            Err(errno) => Err(errno.into()),
        };
        match removed {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            other => other.context("remove", self.path_of(name)),
        }
    }

    /// Moves `name` over `new_name` in `target`.
    pub fn rename(&self, name: &str, target: &Self, new_name: &str) -> Result<()> {
        // Renaming over a file makes ext4 flush to disk first; an exchange is as atomic.
        #[cfg(target_os = "linux")]
        {
            let flags = fs::RenameFlags::EXCHANGE;
            if fs::renameat_with(&self.fd, name, &target.fd, new_name, flags).is_ok() {
                return self.remove(name);
            }
        }
        let rename = || fs::renameat(&self.fd, name, &target.fd, new_name);
        match rename() {
            Err(Errno::ISDIR) => target.remove(new_name).map(|()| rename())?,
            other => other,
        }
        .context("publish", target.path_of(new_name))
    }

    /// Makes `name` in `target` a hard link to `name` here.
    pub fn link(&self, name: &str, target: &Self) -> Result<()> {
        let link = || fs::linkat(&self.fd, name, &target.fd, name, AtFlags::empty());
        let is_linked = || {
            self.stat_of(name)
                .is_some_and(|s| target.still_has(name, &s))
        };
        match link() {
            Err(Errno::EXIST) if is_linked() => Ok(()),
            Err(Errno::EXIST) => target.remove(name).map(|()| link())?,
            other => other,
        }
        .context("link", target.path_of(name))
    }

    /// The names that are valid UTF-8, as all of the cache's own are.
    pub fn names(&self) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in fs::Dir::read_from(&self.fd).context("list", &self.path)? {
            match entry.context("list", &self.path)?.file_name().to_str() {
                Ok("." | "..") | Err(_) => {}
                Ok(name) => names.push(name.to_owned()),
            }
        }
        Ok(names)
    }
}

impl AsFd for Dir {
    fn as_fd(&self) -> std::os::fd::BorrowedFd<'_> {
        self.fd.as_fd()
    }
}
