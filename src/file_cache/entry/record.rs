//! An entry's index file: a header, and the value unless that is a file of its own.
//! See docs/format.md.

use std::fs::File;
use std::io::{self, IoSlice, Read, Write};
use std::os::unix::fs::FileExt;
use std::time::Duration;

use rustix::buffer::spare_capacity;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::data_file;
use crate::Time;
use crate::file_cache::dependencies::{Dependencies, Slot, Source};
use crate::stat::Stat;
use crate::store::{Dir, Dirs, Store};

/// The last byte is the format's version.
const MAGIC: &[u8; 8] = b"CWBFILE2";
/// Its header ends before `file_checksum`.
const MAGIC_1: &[u8; 8] = b"CWBFILE1";
/// The magic, the checksum and the header's length.
const PREFIX_BYTES: usize = 24;

/// What a value's bytes stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Form {
    Bytes,
    /// In UTF-8.
    Characters,
    /// In decimal digits.
    Integer,
    /// Any other single value, as the Perl side encodes it.
    Data,
    /// Several values or none, likewise.
    List,
    /// The value is the entry's data file.
    File,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Header {
    /// Shows up a file that was moved to another entry's name.
    pub name: String,
    pub label: String,
    pub form: Form,
    /// Given to `set`, and so the answer in any context.
    pub was_set: bool,
    pub born: Time,
    pub version: Option<Vec<u8>>,
    pub stale: Option<Duration>,
    pub dependencies: Dependencies,
    /// The data file's size and time. The time counts only where there is no checksum.
    pub file: Option<(u64, Time)>,
    pub file_checksum: Option<u64>,
}

impl Header {
    fn parse(magic: &[u8; 8], bytes: &[u8]) -> Option<Self> {
        match magic {
            MAGIC => postcard::from_bytes(bytes).ok(),
            // A zero byte is `None`.
            MAGIC_1 => postcard::from_bytes(&[bytes, &[0]].concat()).ok(),
            _ => None,
        }
    }

    pub fn has_tag(&self, tag: &[u8]) -> bool {
        self.dependencies.includes(&Source::own(Slot::of_tag(tag)))
    }

    pub fn uses_corpus(&self, name: &str) -> bool {
        self.dependencies.corpora().any(|corpus| corpus == name)
    }

    pub fn write(&self, mut target: &File, value: &[u8]) -> io::Result<()> {
        let header =
            postcard::to_allocvec(self).map_err(|error| io::Error::other(error.to_string()))?;
        let numbers = [checksum(&header, value), header.len() as u64].map(u64::to_le_bytes);
        let mut pieces = [MAGIC, numbers.as_flattened(), &header, value].map(IoSlice::new);
        let mut rest = &mut pieces[..];
        while rest.iter().any(|piece| !piece.is_empty()) {
            match target.write_vectored(rest)? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                written => IoSlice::advance_slices(&mut rest, written),
            }
        }
        Ok(())
    }
}

fn checksum(header: &[u8], value: &[u8]) -> u64 {
    xxh3_64_with_seed(value, xxh3_64(header))
}

/// A planted file can have any size, so the start of a large one is looked at first.
fn read_whole(file: &File, size: u64) -> Option<Vec<u8>> {
    let mut start = *MAGIC;
    if size > 1 << 20 {
        file.read_exact_at(&mut start, 0).ok()?;
    }
    let size = usize::try_from(size)
        .ok()
        .filter(|_| [MAGIC, MAGIC_1].contains(&&start))?;
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(size).ok()?;
    while bytes.len() < size {
        rustix::io::read(file, spare_capacity(&mut bytes))
            .ok()
            .filter(|length| *length > 0)?;
    }
    Some(bytes)
}

/// An entry that is whole.
pub struct Record {
    pub header: Header,
    pub index: (File, Stat),
    pub data: Option<(File, Stat)>,
    bytes: Vec<u8>,
    value_start: usize,
}

impl Record {
    /// `None` if the index file is damaged, or the data file is plainly not the one written.
    pub fn read(dirs: &Dirs, name: &str, index: (File, Stat)) -> Option<Self> {
        let bytes = read_whole(&index.0, index.1.size)?;
        let (magic, rest) = bytes.split_first_chunk()?;
        let (sum, rest) = rest.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let (header, value) =
            rest.split_at_checked(usize::try_from(u64::from_le_bytes(*length)).ok()?)?;
        let value_start = PREFIX_BYTES + header.len();
        let header =
            Some(header).filter(|header| checksum(header, value) == u64::from_le_bytes(*sum))?;
        let header = Header::parse(magic, header).filter(|header| header.name == name)?;
        let data = match header.file {
            Some((size, time)) => {
                let is_plausible = |(_, stat): &(File, Stat)| {
                    stat.size == size && (header.file_checksum.is_some() || stat.modified == time)
                };
                Some(dirs.data.read(name).ok()?.filter(is_plausible)?)
            }
            None => None,
        };
        Some(Self {
            header,
            index,
            data,
            bytes,
            value_start,
        })
    }

    /// Whether the data file has its checksum. One of format 1 has only its size and time to go by.
    /// With a `root`, a large file is read only if its `marks` do not vouch for it.
    pub(crate) fn is_intact(&self, root: Option<&Dir>) -> bool {
        let both = self.data.as_ref().zip(self.header.file_checksum);
        both.is_none_or(|(data, sum)| data_file::verify(&self.header.name, data, sum, root))
    }

    /// Keeps tmp cleaners away from a data file that was intact in the state `verified`.
    /// Returns its state afterwards.
    pub(crate) fn renew(&self, store: &Store, verified: Stat) -> Stat {
        let both = self.data.as_ref().zip(self.header.file_checksum);
        let name = &self.header.name;
        both.and_then(|((file, _), _)| data_file::renew(store, name, file, verified))
            .unwrap_or(verified)
    }

    /// Empty for a file.
    pub fn value(&self) -> &[u8] {
        &self.bytes[self.value_start..]
    }

    /// Lets go of the value, and returns where in the index file it starts.
    pub fn unload(&mut self) -> u64 {
        self.bytes = Vec::new();
        std::mem::take(&mut self.value_start) as u64
    }

    /// Reads a file's content, to be the [`value`](Self::value).
    pub fn load_file(&mut self) -> io::Result<()> {
        if let Some((file, _)) = &mut self.data {
            self.value_start = self.bytes.len();
            file.read_to_end(&mut self.bytes)?;
        }
        Ok(())
    }
}
