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

/// The time as a spelling can hold it.
pub fn now() -> Time {
    Time(Time::now().0 / MILLISECOND * MILLISECOND)
}

/// The earliest time after `time` that has another spelling.
pub fn next(time: Time) -> Time {
    Time(time.0 + MILLISECOND)
}

/// [`respell`] for each directory of a registry setting.
pub fn respell_setting(setting: &[u8], time: Option<Time>) -> Vec<u8> {
    let respelled = directories(setting).map(|plain| respell(plain, time.unwrap_or_default()));
    respelled.collect::<Vec<_>>().join(&b':')
}

/// [`split`] for each directory of a registry setting.
pub fn split_setting(setting: &[u8]) -> (Vec<u8>, Option<Time>) {
    let (plain, times): (Vec<_>, Vec<_>) = directories(setting).map(split).unzip();
    (plain.join(&b':'), times.into_iter().min().flatten())
}

fn directories(setting: &[u8]) -> impl Iterator<Item = &[u8]> {
    setting.split(|&b| b == b':').filter(|dir| !dir.is_empty())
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
