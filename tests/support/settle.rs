use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use walkdir::os::unix::MetadataExt;

/// File times advance in steps of up to 10 ms.
const TWO_TICKS: Duration = Duration::from_millis(20);

/// Waits until the last change below `path` is clearly in the past. The caches distrust a file that
/// has changed just now, and no program can set the time that they go by.
pub fn let_settle(path: impl AsRef<Path>) {
    for entry in walkdir::WalkDir::new(path) {
        let stat = entry.unwrap().metadata().unwrap();
        let changed = Duration::new(stat.ctime() as u64, stat.ctime_nsec() as u32);
        if let Err(ahead) = (UNIX_EPOCH + changed + TWO_TICKS).elapsed() {
            std::thread::sleep(ahead.duration());
        }
    }
}
