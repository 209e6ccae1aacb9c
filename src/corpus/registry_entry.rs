//! Reads from a corpus's registry file where its data is.

use std::fs::File;
use std::io::Read;
use std::path::Path;

const MAX_FILE_BYTES: u64 = 1 << 20;

#[derive(Debug, Default, PartialEq)]
pub struct RegistryEntry {
    /// `HOME`, and the directories of attributes that have their own.
    pub directories: Vec<Vec<u8>>,
    pub attributes: Vec<Vec<u8>>,
    pub aligned: Vec<Vec<u8>>,
    pub is_utf8: bool,
}

impl RegistryEntry {
    /// Takes what it can: CQP is the one to complain about a bad file.
    pub fn read(path: &Path) -> Self {
        let mut text = Vec::with_capacity(4096);
        if let Ok(file) = File::open(path) {
            let _ = file.take(MAX_FILE_BYTES).read_to_end(&mut text);
        }
        Self::parse(&text)
    }

    fn parse(text: &[u8]) -> Self {
        let mut entry = Self::default();
        for line in text.split(|&b| b == b'\n') {
            if let Some(property) = line.trim_ascii_start().strip_prefix(b"##::") {
                let words = words(property);
                if words
                    .first()
                    .is_some_and(|name| name.starts_with(b"charset"))
                {
                    entry.is_utf8 = words.iter().any(|word| word.ends_with(b"utf8"));
                }
            }
            match words(line)[..] {
                [b"HOME" | b"PATH", directory, ..] => entry.directories.push(directory.into()),
                [
                    kind @ (b"ATTRIBUTE" | b"STRUCTURE" | b"ALIGNED"),
                    name,
                    ref rest @ ..,
                ] => {
                    entry.attributes.push(name.into());
                    if kind == b"ALIGNED" {
                        entry.aligned.push(name.into());
                    }
                    let paths = rest.iter().filter(|word| word.contains(&b'/'));
                    entry.directories.extend(paths.map(|path| path.to_vec()));
                }
                _ => {}
            }
        }
        entry
    }

    /// An attribute's files are named `attribute.something`.
    pub fn owns_file(&self, name: &[u8]) -> bool {
        let stem = name.split(|&b| b == b'.').next().unwrap_or_default();
        self.attributes.iter().any(|attribute| attribute == stem)
    }
}

/// The words and quoted strings of a line, up to a comment.
fn words(mut line: &[u8]) -> Vec<&[u8]> {
    let mut words = Vec::new();
    loop {
        let (rest, is_end): (_, fn(&u8) -> bool) = match line.trim_ascii_start() {
            [] | [b'#', ..] => return words,
            [b'"', rest @ ..] => (rest, |b| *b == b'"'),
            rest => (rest, u8::is_ascii_whitespace),
        };
        let end = rest.iter().position(is_end).unwrap_or(rest.len());
        words.push(&rest[..end]);
        line = rest.get(end + 1..).unwrap_or_default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_directories_attributes_and_alignments() {
        let entry = RegistryEntry::parse(
            b"# HOME /no\nHOME \"/my corpora/a\"\n##:: charset  = \"utf8\" # note\n\
              ATTRIBUTE word\nATTRIBUTE pos /other\nSTRUCTURE s\t# <s/>\nALIGNED b\n",
        );
        assert_eq!(entry.directories, [&b"/my corpora/a"[..], b"/other"]);
        assert_eq!(entry.aligned, [b"b"]);
        assert!(entry.is_utf8 && entry.owns_file(b"pos.lexicon.idx") && entry.owns_file(b"b.alx"));
        assert!(!entry.owns_file(b"words.txt") && !entry.owns_file(b".info"));
    }
}
