//! Tells apart images, such as squashfs, that are built to look the same to `stat`.

use std::path::Path;

use crate::stat::Stat;

/// Whether a file's times may have been chosen by whoever made its file system.
pub fn may_be_in_image(stat: &Stat) -> bool {
    stat.changed == stat.modified && stat.changed.0 % 1_000_000_000 == 0
}

/// A number that is new each time that an image is mounted. `None` on a file system that can be
/// written to, whose times are merely coarse.
#[cfg(target_os = "linux")]
pub fn mount_of(path: &Path) -> Option<u64> {
    use rustix::fs::{self, AtFlags, StatVfsMountFlags, StatxFlags};
    use xxhash_rust::xxh3::xxh3_64;

    const OVERLAY: u32 = 0x794c_7630;
    const FUSE: u32 = 0x6573_5546;
    /// Since Linux 6.8. Older ones give an id that a later mount may get again.
    const UNIQUE_MOUNT_ID: StatxFlags = StatxFlags::from_bits_retain(0x4000);

    let may_wrap_image = [OVERLAY, FUSE].contains(&(fs::statfs(path).ok()?.f_type as u32));
    let flags = fs::statvfs(path).ok()?.f_flag;
    if !may_wrap_image && !flags.contains(StatVfsMountFlags::RDONLY) {
        return None;
    }
    let device = Stat::at(path)?.device;
    let hash_of = |file: &str| std::fs::read(file).ok().map(|bytes| xxh3_64(&bytes));
    // Unlike a mount's id, the number of the disk in a drive is the same in every container.
    let (major, minor) = (fs::major(device as _), fs::minor(device as _));
    let mount = hash_of(&format!("/sys/dev/block/{major}:{minor}/diskseq")).or_else(|| {
        let found = fs::statx(fs::CWD, path, AtFlags::empty(), UNIQUE_MOUNT_ID);
        Some(found.ok()?.stx_mnt_id)
    });
    let boot = hash_of("/proc/sys/kernel/random/boot_id");
    Some(crate::checksum([
        device,
        mount.unwrap_or(0),
        boot.unwrap_or(0),
    ]))
}

#[cfg(not(target_os = "linux"))]
pub fn mount_of(_: &Path) -> Option<u64> {
    None
}
