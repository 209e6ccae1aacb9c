//! File systems that several hosts may share.

use super::Dir;

/// A failure counts as a network.
#[cfg(target_os = "linux")]
pub fn is_on_network(directory: &Dir) -> bool {
    let network_types: [u32; _] = [
        0x0000_6969, // NFS
        0x0000_517b, // SMB
        0xff53_4d42, // CIFS
        0xfe53_4d42, // SMB 2
        0x6573_5546, // FUSE: sshfs, GlusterFS and others
        0x0102_1997, // 9P
        0x00c3_6400, // Ceph
        0x5346_414f, // AFS
        0x6b41_4653, // kAFS
        0x0bd0_0bd0, // Lustre
        0x4750_4653, // GPFS
        0x0116_1970, // GFS2
        0x7461_636f, // OCFS2
        0x1983_0326, // BeeGFS
    ];
    let system = rustix::fs::fstatfs(directory);
    !system.is_ok_and(|system| !network_types.contains(&(system.f_type as u32)))
}

/// Other systems are not asked.
#[cfg(not(target_os = "linux"))]
pub fn is_on_network(_: &Dir) -> bool {
    false
}
