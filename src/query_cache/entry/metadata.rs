//! The lines of an index file.

use std::fs::File;
use std::io::{self, Read};

use crate::cqp::Text;
use crate::error::Context;
use crate::store::Dirs;
use crate::{Error, Result};

/// Holds a request whose four parts and version are all as long as they may be.
pub const MAX_METADATA_BYTES: usize = 32 << 20;

/// The bytes of an index file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Metadata(Vec<u8>);

impl Metadata {
    /// As in the original, a line loses one final newline and has its whitespace folded.
    pub fn new<'a>(lines: impl IntoIterator<Item = &'a Text>) -> Result<Self> {
        let (mut bytes, mut length) = (Vec::new(), 0);
        for line in lines {
            length += line.bytes.len() + 1;
            if length > MAX_METADATA_BYTES {
                let cause = format!("metadata is longer than {MAX_METADATA_BYTES} bytes.");
                return Err(Error::Invalid(cause));
            }
            let chomped = line.bytes.strip_suffix(b"\n").unwrap_or(&line.bytes);
            bytes.append(&mut line.like(&[chomped]).fold_spaces().printed());
            bytes.push(b'\n');
        }
        Ok(Self(bytes))
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Self {
        Self(bytes.to_vec())
    }

    /// Empty if there is no such entry.
    pub fn of_entry(dirs: &Dirs, name: &str) -> Result<Self> {
        let read = |(file, _)| Self::read(&file).context("read", dirs.index.path_of(name));
        dirs.index.read(name)?.map_or(Ok(Self::default()), read)
    }

    pub(super) fn read(file: &File) -> io::Result<Self> {
        let mut bytes = Vec::with_capacity(512);
        file.take(MAX_METADATA_BYTES as u64)
            .read_to_end(&mut bytes)?;
        Ok(Self(bytes))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn lines(&self) -> impl Iterator<Item = &[u8]> {
        let lines = self.0.split_inclusive(|&b| b == b'\n');
        lines.map(|line| line.strip_suffix(b"\n").unwrap_or(line))
    }

    /// Empty if there is no such line.
    pub fn line(&self, index: usize) -> &[u8] {
        self.lines().nth(index).unwrap_or_default()
    }

    /// Without `pair` on the fifth line, and without that line if nothing else is on it.
    pub fn without_detail(&self, pair: &[u8]) -> Self {
        let others: Vec<_> = self
            .line(4)
            .split(|&b| b == b' ')
            .filter(|other| *other != pair)
            .collect();
        let mut lines: Vec<_> = self
            .0
            .split_inclusive(|&b| b == b'\n')
            .map(<[u8]>::to_vec)
            .collect();
        match lines.get_mut(4) {
            Some(fifth) if others.is_empty() => fifth.clear(),
            Some(fifth) => *fifth = [others.join(&b' '), b"\n".into()].concat(),
            None => {}
        }
        Self(lines.concat())
    }

    /// How many lines at the start are equal.
    pub fn matching_lines(&self, other: &Self) -> usize {
        self.lines()
            .zip(other.lines())
            .take_while(|(a, b)| a == b)
            .count()
    }
}
