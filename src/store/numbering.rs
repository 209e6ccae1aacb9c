//! Numbered names, `stem-1`, `stem-2`, that never come to mean something else.
//!
//! A new name gets the lowest free number above the floor, which is the highest number of any
//! entry removed so far. Until something is removed, that is the original's rule.

use std::fs::File;
use std::os::unix::fs::FileExt;

use super::Dir;

/// Outlives the catalogue: a new catalogue takes its floor from here.
pub(super) const HIGHEST: &str = "highest-id";
const DIGITS: usize = 15;

/// Zero for a name without a number.
pub fn number_of(name: &str) -> u64 {
    let digits = name.rsplit_once('-').map(|(_, digits)| digits);
    let digits = digits.filter(|digits| digits.len() < DIGITS);
    digits.and_then(|digits| digits.parse().ok()).unwrap_or(0)
}

/// Where this fails, the catalogue still has the number. If that is lost too, a name can be issued
/// again after its entry has gone, as it is by the original.
pub(super) fn keep_highest(root: &Dir, highest: u64) {
    if let Ok((file, stat)) = root.open_or_create(HIGHEST)
        && read_highest(&file).is_none_or(|kept| kept < highest)
        && file
            .write_all_at(format!("{highest:0DIGITS$}\n").as_bytes(), 0)
            .is_err()
        && stat.size == 0
    {
        // On a full disk. An empty file would pass for a damaged one.
        let _ = root.remove(HIGHEST);
    }
}

pub(super) fn read_highest(file: &File) -> Option<u64> {
    let mut digits = [0; DIGITS];
    file.read_exact_at(&mut digits, 0).ok()?;
    str::from_utf8(&digits).ok()?.parse().ok()
}
