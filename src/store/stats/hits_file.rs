//! The `hits` file. A short-lived process that has only had hits appends them there, which takes
//! a fraction of the time that opening the catalogue would. The next writer takes them over.

use std::io::{Read, Write};

use rustix::fs::{OFlags, fcntl_setfl};

use crate::Time;
use crate::fs::Dir;

const FILE: &str = "hits";
/// About 500 lines. Whoever finds more becomes a writer.
const MAX_BYTES: u64 = 1 << 15;

/// An entry's name, a number of hits, and the time of the last; or a named counter, without a time.
pub type Line<'a> = (&'a str, u64, Option<Time>);

/// Says whether it did.
pub fn append<'a>(root: &Dir, lines: impl Iterator<Item = Line<'a>>) -> bool {
    let text: String = lines
        .map(|(name, count, last)| match last {
            Some(last) => format!("{name} {count} {}\n", last.0),
            None => format!("{name} {count}\n"),
        })
        .collect();
    root.open_or_create(FILE).is_ok_and(|(mut file, stat)| {
        stat.size < MAX_BYTES
            && fcntl_setfl(&file, OFlags::APPEND).is_ok()
            && file.write_all(text.as_bytes()).is_ok()
    })
}

/// Call with the write lock held. Hits are statistics: a line that is damaged, or that is
/// appended between the reading and the emptying, is lost.
pub fn take(root: &Dir, is_dry_run: bool, mut count: impl FnMut(Line)) {
    let is_filled = root
        .stat_of(FILE)
        .is_some_and(|stat| stat.size > 0 && stat.links == 1);
    let Some(Ok(Some((file, _)))) = is_filled.then(|| root.open_to_lock(FILE)) else {
        return;
    };
    let mut bytes = Vec::new();
    let _ = (&file).take(4 * MAX_BYTES).read_to_end(&mut bytes);
    if is_dry_run || file.set_len(0).is_ok() {
        String::from_utf8_lossy(&bytes)
            .lines()
            .filter_map(parse)
            .for_each(&mut count);
    }
}

fn parse(line: &str) -> Option<Line<'_>> {
    let mut fields = line.split(' ');
    let name = fields.next()?;
    let hits: u32 = fields.next()?.parse().ok()?;
    let last = fields.next().map(str::parse).transpose().ok()?;
    Some((name, hits.into(), last.map(Time)))
}
