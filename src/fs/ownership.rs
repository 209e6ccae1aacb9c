//! The owner and permissions of what the cache creates.
//!
//! Root's cron job must not lock the web server out, and can't know its user. So what root creates
//! belongs to the directory's owner, and is open to whoever else may write to that directory.

use std::os::fd::{AsFd, BorrowedFd};

use rustix::fs::{self, AtFlags, Gid, Mode, Uid};

use crate::stat::Stat;

pub fn permissions(mode: u32) -> Mode {
    Mode::from_raw_mode(mode as _)
}

/// For a file or directory that is `new` in `parent`. `mode` is the cache's, if it has one.
///
/// Failures are ignored: some file systems have neither owners nor modes, and a user can give
/// files only to groups of their own. `cwb-cache check` reports the outcome if it stops anyone.
pub fn settle(new: BorrowedFd, parent: BorrowedFd, mode: Option<u32>) {
    let is_root = rustix::process::geteuid().is_root();
    let favours_group = mode.is_some_and(|mode| (mode >> 3) & 7 != mode & 7);
    let mut mode = mode;
    if (is_root || favours_group)
        && let Ok(parent) = Stat::of(parent)
    {
        if (parent.user, parent.group) != (0, 0) {
            let user = is_root.then(|| Uid::from_raw(parent.user));
            let _ = fs::fchown(new, user, Some(Gid::from_raw(parent.group)));
        }
        let shared = match parent.mode & 0o022 {
            0 => None,
            0o020 => Some(0o070),
            _ => Some(0o077),
        };
        mode = mode.or_else(|| Some(shared? | Stat::of(new).ok()?.mode & 0o777));
    }
    if let Some(mode) = mode {
        set_mode(new, mode);
    }
}

/// A file gets `mode` without `x`. A directory keeps its sticky and set-group bits.
pub fn set_mode(target: BorrowedFd, mode: u32) {
    if let Ok(stat) = Stat::of(target) {
        let wanted = match stat.kind() {
            fs::FileType::Directory => (stat.mode & 0o7000) | mode,
            _ => mode & 0o666,
        };
        if stat.mode & 0o7777 != wanted {
            let _ = fs::fchmod(target, permissions(wanted));
        }
    }
}

/// By name, because closing a file would drop SQLite's locks on it. So root, who could be led to
/// anybody's file, does not. Whoever is left out works with a catalogue in memory.
pub fn set_group(dir: impl AsFd, name: &str, group: u32) {
    if !rustix::process::geteuid().is_root() {
        let group = Some(Gid::from_raw(group));
        let _ = fs::chownat(dir, name, None, group, AtFlags::SYMLINK_NOFOLLOW);
    }
}
