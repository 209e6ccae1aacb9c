//! An entry's data file: whether it is whole, and whether it still holds for its corpus.

use std::fs::File;
use std::io::{self, BufReader, ErrorKind, Read, Seek, Write};

use xxhash_rust::xxh3::{Xxh3Default, xxh3_64};

use super::Metadata;
use crate::corpus::CorpusState;
use crate::cqp::result_file::{self, Header, Summary};
use crate::error::Context;
use crate::stat::Stat;
use crate::store::Dir;
use crate::{Error, Result, Time, Verdict};

pub struct DataFile {
    pub file: File,
    pub stat: Stat,
    /// `None` for a format that is not known here.
    pub summary: Option<Summary>,
    checksum: u64,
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
    pub fn copy_to(&self, mut target: &File, registry: Option<Vec<u8>>) -> io::Result<()> {
        let mut input = BufReader::new(&self.file);
        input.rewind()?;
        if let Some(registry) = registry.filter(|_| self.summary.is_some())
            && let Some(mut header) = Header::read(&mut input)?
        {
            header.registry = registry;
            target.write_all(&header.to_bytes())?;
        }
        io::copy(&mut input, &mut target).map(drop)
    }

    /// What the catalogue keeps to recognise the entry and the corpus it was computed on.
    pub fn seal(&self, metadata: &Metadata, corpus: Option<&CorpusState>) -> Vec<u8> {
        let fingerprint = corpus.map_or(0, |corpus| corpus.fingerprint);
        let fields = [xxh3_64(metadata.as_bytes()), self.checksum, fingerprint];
        fields.map(u64::to_le_bytes).concat()
    }

    /// `expect_format` says that a real CQP is going to read the file.
    pub fn judge(
        &self,
        metadata: &Metadata,
        seal: Option<&[u8]>,
        corpus: Option<&CorpusState>,
        expect_format: bool,
    ) -> Verdict {
        let now = self.seal(metadata, corpus);
        let agrees = |field: usize| {
            seal.and_then(|seal| seal.chunks(8).nth(field)) == now.chunks(8).nth(field)
        };
        match (agrees(0), agrees(1), agrees(2)) {
            (true, true, true) => Verdict::Sound,
            (true, true, false) => Verdict::Stale,
            (true, false, _) => Verdict::Damaged("its data file has changed".into()),
            (false, true, _) => Verdict::Damaged("its index file has changed".into()),
            // The original wrote this entry, or the catalogue was lost: the files have to tell.
            (false, false, _) => {
                let saved = self.stat.modified;
                if expect_format && self.summary.is_none() {
                    Verdict::Damaged("its data file is not a CQP result".into())
                } else if corpus.is_some_and(|c| c.changed >= saved || saved.is_future(Time::now()))
                {
                    Verdict::Stale
                } else {
                    Verdict::Sound
                }
            }
        }
    }
}
