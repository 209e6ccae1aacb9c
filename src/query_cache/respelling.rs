//! Makes a running CQP open its corpora afresh.
//!
//! CQP keeps a corpus as it first found it, for each spelling of the registry directory, and has
//! no command to let go of it. So the directory gets a new spelling: a tail of `/` and `/.` that
//! leads nowhere else. The tail is the time in binary, so whoever sees the setting, or a result
//! computed under it, can tell how recent that view of the corpus is.

use crate::Time;

const BITS: u32 = 44;
const MILLISECOND: i64 = 1_000_000;

pub fn respell(directory: &[u8], time: Time) -> Vec<u8> {
    let milliseconds = time.0 / MILLISECOND;
    let digit = |bit| {
        if milliseconds >> bit & 1 == 1 {
            "/."
        } else {
            "/"
        }
    };
    let tail: String = (0..BITS).rev().map(digit).collect();
    [directory, tail.as_bytes(), b"/."].concat()
}

/// The plain spelling of `directory`, and the time in its tail if it has one.
pub fn split(directory: &[u8]) -> (&[u8], Option<Time>) {
    let parsed = directory.strip_suffix(b"/.").and_then(|digits| {
        (0..BITS).try_fold((digits, 0), |(rest, time), bit| match rest {
            [rest @ .., b'/', b'.'] => Some((rest, time | 1 << bit)),
            [rest @ .., b'/'] => Some((rest, time)),
            _ => None,
        })
    });
    match parsed {
        Some((plain, time)) => (plain, Some(Time(MILLISECOND.saturating_mul(time)))),
        None => (directory, None),
    }
}

/// Applies `change` to each directory of a registry setting.
pub fn map_setting(setting: &[u8], mut change: impl FnMut(&[u8]) -> Vec<u8>) -> Vec<u8> {
    let directories = setting.split(|&b| b == b':').filter(|dir| !dir.is_empty());
    directories.map(&mut change).collect::<Vec<_>>().join(&b':')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_respelled_directory_gives_back_its_spelling_and_time() {
        let time = Time(1_797_000_000_123 * MILLISECOND);
        for plain in [&b"/registry"[..], b"/registry/", b"./.", b"?optional"] {
            assert_eq!(split(&respell(plain, time)), (plain, Some(time)));
            assert_eq!(split(plain), (plain, None));
        }
    }
}
