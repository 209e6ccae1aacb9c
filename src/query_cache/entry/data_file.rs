//! An entry's data file, and whether it is whole.

use std::fs::File;
use std::io::{self, BufReader, ErrorKind, Read, Seek, Write};

use xxhash_rust::xxh3::Xxh3Default;

use crate::cqp::result_file::{self, Header, Summary};
use crate::error::Context;
use crate::stat::Stat;
use crate::store::Dir;
use crate::{Error, Result};

pub struct DataFile {
    pub file: File,
    pub stat: Stat,
    /// `None` for a format that is not known here.
    pub summary: Option<Summary>,
    pub checksum: u64,
}

struct Hashing<'a>(&'a File, Xxh3Default);

impl Read for Hashing<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        self.1.update(&buffer[..length]);
        Ok(length)
    }
}

impl DataFile {
    /// Reads the whole file. Fails with [`Error::Damaged`] if it is missing or not whole.
    pub fn read(data: &Dir, name: &str) -> Result<Self> {
        let damaged = |cause| Error::Damaged {
            path: data.path_of(name),
            cause,
        };
        let (file, stat) = data
            .read(name)?
            .ok_or_else(|| damaged("it is missing".into()))?;
        let capacity = stat.size.clamp(64, 1 << 16) as usize;
        let mut input = BufReader::with_capacity(capacity, Hashing(&file, Xxh3Default::new()));
        let summary = result_file::check(&mut input)
            .and_then(|summary| io::copy(&mut input, &mut io::sink()).map(|_| summary));
        let summary = match summary {
            Err(error) if error.kind() == ErrorKind::InvalidData => {
                return Err(damaged(error.to_string()));
            }
            other => other.context("read", data.path_of(name))?,
        };
        let checksum = input.into_inner().1.digest();
        Ok(Self {
            file,
            stat,
            summary,
            checksum,
        })
    }

    pub fn registry(&self) -> Option<&[u8]> {
        Some(&self.summary.as_ref()?.header.registry)
    }

    /// Writes the result to `target`, with `registry` in its header if one is given.
    pub fn copy_to(&self, mut target: &File, registry: Option<&[u8]>) -> io::Result<()> {
        let mut input = BufReader::new(&self.file);
        input.rewind()?;
        if let Some(registry) = registry.filter(|_| self.summary.is_some())
            && let Some(mut header) = Header::read(&mut input)?
        {
            header.registry = registry.to_vec();
            target.write_all(&header.to_bytes())?;
        }
        io::copy(&mut input, &mut target).map(drop)
    }
}
