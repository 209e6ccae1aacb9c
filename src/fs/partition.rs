//! The free space on a file system.

use std::path::Path;

#[derive(Clone, Copy, Debug)]
pub struct Partition {
    pub size: u64,
    /// The bytes that any user may fill.
    pub available: u64,
    /// With those that are reserved for root, if this process is root's.
    pub(crate) writable: u64,
    /// `None` where their number is not fixed.
    pub(crate) free_inodes: Option<u64>,
}

impl Partition {
    /// `None` where the file system gives no figures. Writing then has to show what fits.
    pub fn of(path: &Path) -> Option<Self> {
        let blocks = fs2::statvfs(path).ok().filter(|b| b.total_space() > 0)?;
        // fs2 does not count inodes.
        let inodes = rustix::fs::statvfs(path).ok()?;
        Some(Self {
            size: blocks.total_space(),
            available: blocks.available_space(),
            writable: match rustix::process::geteuid().is_root() {
                true => blocks.free_space(),
                false => blocks.available_space(),
            },
            free_inodes: (inodes.f_files > 0).then_some(inodes.f_ffree),
        })
    }
}
