//! Numbered names, `stem-1`, `stem-2`, that never come to mean something else.
//!
//! A new name gets the lowest free number above the floor, which is the highest number of any
//! entry removed so far. Until something is removed, that is the original's rule.
//!
//! Hosts that share their entries can't count together while their server is down. So they draw
//! numbers at random, from a range that counting never reaches and that leaves the floor alone.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use crate::Time;
use crate::fs::Dir;

/// Outlives the catalogue: a new catalogue takes its floor from here.
const HIGHEST: &str = "highest-id";
const DIGITS: usize = 15;
/// 19 digits, which Perl still holds in an integer.
const RANDOM: Range<u64> = 10_u64.pow(18)..9 * 10_u64.pow(18);

/// Zero for a name without a counted number.
pub fn number_of(name: &str) -> u64 {
    let digits = name.rsplit_once('-').map(|(_, digits)| digits);
    let digits = digits.filter(|digits| digits.len() < DIGITS);
    digits.and_then(|digits| digits.parse().ok()).unwrap_or(0)
}

pub fn random_number() -> u64 {
    RANDOM.start + (crate::unique() >> 1) % (RANDOM.end - RANDOM.start)
}

pub fn random_number_of(name: &str) -> Option<u64> {
    let (_, digits) = name.rsplit_once('-')?;
    let number = digits.parse().ok().filter(|_| !digits.starts_with('0'));
    number.filter(|number| RANDOM.contains(number))
}

/// Where this fails, the catalogue still has the number. If that is lost too, a name can be issued
/// again after its entry has gone, as it is by the original.
pub fn keep_highest(root: &Dir, highest: u64) {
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

/// The highest number issued so far. `known` is the catalogue's, for when the file is damaged.
pub fn highest(root: &Dir, known: u64, now: Time) -> u64 {
    match root
        .read(HIGHEST)
        .map(|file| file.map(|(file, _)| read_highest(&file)))
    {
        Ok(None) => 0,
        Ok(Some(Some(kept))) => kept,
        _ if known > 0 => known,
        // Numbers grow by one per stored entry at most, so the time in seconds is past them.
        _ => now.0 as u64 / 1_000_000_000,
    }
}

fn read_highest(file: &File) -> Option<u64> {
    let mut digits = [0; DIGITS];
    file.read_exact_at(&mut digits, 0).ok()?;
    str::from_utf8(&digits).ok()?.parse().ok()
}
