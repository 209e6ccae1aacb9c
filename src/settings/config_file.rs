//! The `CONFIG` file: `key = value` lines, in any form that an editor saves.

use std::path::Path;

use super::{Options, may_be_secret};
use crate::{Error, Result};

const QUOTES: [(char, char); 5] = [('"', '"'), ('\'', '\''), ('“', '”'), ('„', '“'), ('‘', '’')];

/// Of two lines for one key, the later wins. `path` is for messages.
pub fn parse(bytes: &[u8], path: &Path) -> Result<Options> {
    parse_lines(bytes, path, |_| true)
}

/// The settings that the file cache takes from the top `CONFIG`. Other lines do not concern it,
/// even if they are wrong.
pub fn parse_inherited(bytes: &[u8], path: &Path) -> Result<Options> {
    parse_lines(bytes, path, |line| {
        matches!(key_of(line).as_str(), "mode" | "minfree")
    })
}

fn parse_lines(bytes: &[u8], path: &Path, is_wanted: fn(&str) -> bool) -> Result<Options> {
    let text = decode(bytes).replace("\r\n", "\n");
    let mut options = Options::default();
    for (index, line) in text.split(['\n', '\r']).enumerate() {
        let line = without_comment(line);
        if line.is_empty() || !is_wanted(line) {
            continue;
        }
        read_line(line, &mut options).map_err(|cause| Error::Config {
            path: path.to_owned(),
            line: index + 1,
            cause,
        })?;
    }
    Ok(options)
}

/// Only a URL can hold a comment character, and it has no spaces. So quotes need not protect them.
fn without_comment(line: &str) -> &str {
    if key_of(line) == "remote" {
        let is_comment = |rest: &str| rest.starts_with(['#', ';']) || rest.starts_with("//");
        let mut spaces = line.match_indices(char::is_whitespace);
        let comment = spaces.find(|(at, space)| is_comment(&line[at + space.len()..]));
        return trim(&line[..comment.map_or(line.len(), |(at, _)| at)]).trim_end_matches(';');
    }
    let line = line.split(['#', ';']).next().unwrap_or_default();
    trim(line.split("//").next().unwrap_or_default())
}

fn key_of(line: &str) -> String {
    plain_key(line.split(['=', ':']).next().unwrap_or_default())
}

fn plain_key(key: &str) -> String {
    unquote(key).to_lowercase().replace(['-', '_', ' '], "")
}

fn read_line(line: &str, options: &mut Options) -> Result<(), String> {
    let Some((key, value)) = line.split_once(['=', ':']) else {
        return Err(match may_be_secret(line) {
            true => "expected key = value".into(),
            false => format!("expected key = value, found {line:?}"),
        });
    };
    // People paste `-cachesize => 500,` from their scripts.
    let value = value.trim_start_matches('>').trim_end_matches(',');
    options.set(&plain_key(key), unquote(value))
}

fn trim(text: &str) -> &str {
    // Byte order mark, zero-width space, and the end-of-file mark of DOS.
    text.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\u{200b}\u{1a}".contains(c))
}

fn unquote(text: &str) -> &str {
    let text = trim(text);
    QUOTES
        .iter()
        .find_map(|&(open, close)| text.strip_prefix(open)?.strip_suffix(close))
        .unwrap_or(text)
}

/// The text of a file in UTF-8, UTF-16 or Latin-1.
pub fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units = bytes.chunks(2).map(|pair| match *pair {
            [first, second] => unit([first, second]),
            _ => 0xfffd,
        });
        String::from_utf16_lossy(&units.collect::<Vec<_>>())
    };
    match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => match str::from_utf8(bytes) {
            Ok(text) => text.to_owned(),
            Err(_) => bytes.iter().copied().map(char::from).collect(),
        },
    }
}
