//! What `stat` says about a file, in the same types on every system.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io;
use std::os::fd::AsFd;
use std::path::Path;
use std::time::Duration;

use rustix::fs::FileType;

use crate::{Time, checksum};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stat {
    pub device: u64,
    pub inode: u64,
    pub mode: u32,
    pub links: u64,
    pub user: u32,
    pub group: u32,
    pub size: u64,
    /// In units of 512 bytes.
    pub blocks: u64,
    pub modified: Time,
    /// The last change of any kind. Unlike `modified`, no program can set it.
    pub changed: Time,
}

impl From<rustix::fs::Stat> for Stat {
    #[allow(
        clippy::unnecessary_cast,
        reason = "the field types differ between systems"
    )]
    fn from(stat: rustix::fs::Stat) -> Self {
        let time = |s: i64, ns: i64| Time(s.saturating_mul(1_000_000_000).saturating_add(ns));
        Self {
            device: stat.st_dev as u64,
            inode: stat.st_ino as u64,
            mode: stat.st_mode as u32,
            links: stat.st_nlink as u64,
            user: stat.st_uid,
            group: stat.st_gid,
            size: stat.st_size as u64,
            blocks: stat.st_blocks as u64,
            modified: time(stat.st_mtime as i64, stat.st_mtime_nsec as i64),
            changed: time(stat.st_ctime as i64, stat.st_ctime_nsec as i64),
        }
    }
}

impl Stat {
    pub fn of(file: impl AsFd) -> io::Result<Self> {
        Ok(rustix::fs::fstat(file)?.into())
    }

    /// Follows symbolic links. `None` if there is nothing to be seen at `path`.
    pub fn at(path: &Path) -> Option<Self> {
        rustix::fs::stat(path).ok().map(Self::from)
    }

    /// Does not follow a link at the end of `path`.
    pub fn link_at(path: &Path) -> Option<Self> {
        rustix::fs::lstat(path).ok().map(Self::from)
    }

    pub fn kind(&self) -> FileType {
        FileType::from_raw_mode(self.mode as _)
    }

    pub fn is_same_file(&self, other: &Self) -> bool {
        (self.device, self.inode) == (other.device, other.inode)
    }

    /// What `du` counts, or the length where a file system allocates late.
    pub fn disk_usage(&self) -> u64 {
        (self.blocks * 512).max(self.size)
    }

    /// Differs after the file was written or replaced. It leaves out the device,
    /// whose number differs between hosts and between boots.
    pub fn fingerprint(&self) -> u64 {
        let (modified, changed) = (self.modified.0 as u64, self.changed.0 as u64);
        checksum([self.inode, self.size, modified, changed])
    }
}

/// File times advance in steps of up to this.
pub(crate) const TICK: Duration = Duration::from_millis(10);

/// A second change within the [`TICK`] of the first would leave a fingerprint as it is.
/// Sleeps until that tick is over, and says whether it slept.
pub(crate) fn let_settle(changed: Time) -> bool {
    let left = (changed + TICK).since(Time::now());
    let is_recent = !left.is_zero() && left <= TICK;
    if is_recent {
        std::thread::sleep(left);
    }
    is_recent
}

/// The links and directories that lead to files. Those that several paths share are looked at once.
#[derive(Default)]
pub(crate) struct VisitedPaths(BTreeSet<OsString>);

impl VisitedPaths {
    /// Reports when each one on the way to `path` was put in its place, unless it has before.
    pub fn report_changes(&mut self, path: &Path, report: &mut impl FnMut(Time)) {
        self.walk(path, 3, report);
    }

    fn walk(&mut self, path: &Path, links_left: u8, report: &mut impl FnMut(Time)) {
        for step in path.ancestors() {
            if !self.0.insert(step.into()) {
                break;
            }
            let Some(stat) = Stat::link_at(step) else {
                continue;
            };
            let is_link = stat.kind() == FileType::Symlink;
            // A new file in a directory sets both of its times; renaming it sets only this one.
            if is_link || stat.changed != stat.modified {
                report(stat.changed);
            }
            if is_link
                && links_left > 0
                && let (Ok(target), Some(parent)) = (step.read_link(), step.parent())
            {
                self.walk(&parent.join(target), links_left - 1, report);
            }
        }
    }
}
