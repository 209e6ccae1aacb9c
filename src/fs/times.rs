//! Setting the times of files.

use std::os::fd::AsFd;

use rustix::fs::{self, AtFlags, Timespec, Timestamps};

use crate::Time;

/// Sets the times of `name` in `dir`, and not of what it links to. Says whether the process may.
pub fn renew(dir: impl AsFd, name: &str) -> bool {
    let now = timestamps(0, fs::UTIME_NOW);
    fs::utimensat(dir, name, &now, AtFlags::SYMLINK_NOFOLLOW).is_ok()
}

/// Sets a file's times if the process may: to `time` as its owner, else to the kernel's time.
pub fn touch(file: impl AsFd, time: Time) {
    let exact = timestamps(time.0 / 1_000_000_000, (time.0 % 1_000_000_000) as _);
    // A file that keeps its old time only leaves the cache sooner.
    let _ =
        fs::futimens(&file, &exact).or_else(|_| fs::futimens(&file, &timestamps(0, fs::UTIME_NOW)));
}

fn timestamps(tv_sec: fs::Secs, tv_nsec: fs::Nsecs) -> Timestamps {
    let time = Timespec { tv_sec, tv_nsec };
    Timestamps {
        last_access: time,
        last_modification: time,
    }
}
