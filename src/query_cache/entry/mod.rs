//! One result on disk, and the verdict on it. Nothing here knows that a CQP is running.

mod checksums;
mod data_file;
mod metadata;
mod spare;
mod unfinished;

use std::time::Duration;

pub use checksums::Origin;
pub use data_file::DataFile;
pub use metadata::Metadata;
pub use unfinished::Unfinished;

use crate::corpus::Corpus;
use crate::error::Context;
use crate::fs::is_on_network;
use crate::store::{Dirs, Entry, Pin, Store};
use crate::{Error, Result, Time};
use checksums::Checksums;

/// The original fills an entry's empty index file within this time, or has died.
const WRITING_TIME: Duration = Duration::from_secs(60);

/// An entry whose index file is locked against eviction.
pub struct Pinned {
    pub row: Entry,
    pub metadata: Metadata,
    pub pin: Pin,
    /// In place of checksums that the catalogue lacks.
    spare: Option<Checksums>,
}

pub enum Data {
    Whole(DataFile),
    BeingWritten,
    /// With the cause.
    Damaged(String),
}

impl Pinned {
    /// `None` if there is no index file, or the entry is not finished.
    pub fn open(dirs: &Dirs, row: Entry) -> Result<Option<Self>> {
        let pin = Pin::take(dirs, &row.name)?.filter(|_| !row.pending);
        let read = |pin: Pin| {
            let metadata = Metadata::read(&pin.file).context("read in", dirs.index.path())?;
            let spare = row
                .seal
                .is_none()
                .then(|| spare::find(&dirs.root, &row.name));
            Ok(Self {
                row,
                metadata,
                pin,
                spare: spare.flatten(),
            })
        };
        pin.map(read).transpose()
    }

    /// Reads and checks the data file. Only for a test double may it be in `any_format`.
    pub fn data(&self, dirs: &Dirs, now: Time, any_format: bool) -> Result<Data> {
        let cause = match DataFile::read(&dirs.data, &self.row.name) {
            Ok(data) => match self.damage(&data, any_format) {
                None => return Ok(Data::Whole(data)),
                Some(cause) => cause.into(),
            },
            Err(Error::Damaged { cause, .. }) => format!("its data file: {cause}"),
            Err(error) => return Err(error),
        };
        let is_young = now.since(self.pin.stat.modified) < WRITING_TIME;
        Ok(
            match self.row.seal.is_none() && self.pin.stat.size == 0 && is_young {
                true => Data::BeingWritten,
                false => Data::Damaged(cause),
            },
        )
    }

    fn damage(&self, data: &DataFile, any_format: bool) -> Option<&'static str> {
        let corpus = self.row.name.split(':').next().map(str::as_bytes);
        match (self.agreement(data), &data.summary) {
            (_, Some(found)) if Some(&found.header.corpus[..]) != corpus => {
                Some("it is a result of another corpus")
            }
            ((true, false), _) => Some("its data file has changed"),
            ((false, true), _) => Some("its index file has changed"),
            ((false, false), None) if !any_format => Some("its data file is not a CQP result"),
            _ => None,
        }
    }

    /// Whether the index file, and the data file, are as the catalogue knows them.
    fn agreement(&self, data: &DataFile) -> (bool, bool) {
        let now = Checksums::of(&self.metadata, data, Origin::default());
        let then = Checksums::in_row(&self.row);
        then.map_or((false, false), |then| {
            (then.index == now.index, then.data == now.data)
        })
    }

    /// `None` if the original wrote these files, or the catalogue was lost.
    fn recorded(&self, data: &DataFile) -> Option<Checksums> {
        Checksums::in_row(&self.row).filter(|_| self.agreement(data) == (true, true))
    }

    /// What the entry came from, by the catalogue or by the spare copy of its checksums.
    pub fn origin(&self, data: &DataFile) -> Option<Origin> {
        let agrees = |then: &Checksums| *then == Checksums::of(&self.metadata, data, then.origin);
        Some(self.recorded(data).or(self.spare.filter(agrees))?.origin)
    }

    /// Unless the result is known to be one of `corpus`.
    pub fn is_stale(&self, dirs: &Dirs, data: &DataFile, corpus: &Corpus) -> bool {
        let saved = data.stat.modified;
        match self.origin(data) {
            Some(origin) => !corpus.has_version(origin.corpus),
            // Other hosts may have other versions, and a network may lose the mark.
            None if spare::is_marked(&data.stat) || is_on_network(&dirs.root) => true,
            None => corpus.edition.since >= saved || saved.is_future(Time::now()),
        }
    }

    /// Keeps cleaners away from the data file of a sound entry, now and then.
    pub fn renew(&self, store: &Store, dirs: &Dirs, data: &DataFile, found: Origin) {
        if let Some(time) = store.time_to_renew(&data.stat) {
            let checksums = Checksums::of(&self.metadata, data, self.updated(data, found));
            spare::keep(&dirs.root, &self.row.name, checksums, &data.file, time);
        }
    }

    fn updated(&self, data: &DataFile, found: Origin) -> Origin {
        self.origin(data).map_or(found, |known| Origin {
            // A test double knows no corpus.
            corpus: if found.corpus == 0 {
                known.corpus
            } else {
                found.corpus
            },
            version: known.version.or(found.version),
        })
    }

    /// Whether the catalogue says that `query` has made or accepted the entry.
    pub fn is_accepted(&self, data: &DataFile) -> bool {
        self.recorded(data)
            .is_some_and(|then| then.origin.version.is_some())
    }

    /// What the catalogue should keep of a sound entry, if it has less.
    pub fn new_checksums(&self, data: &DataFile, found: Origin) -> Option<Vec<u8>> {
        let known = self.recorded(data).map(|then| then.origin);
        let origin = self.updated(data, found);
        let is_new = known != Some(origin) && !self.metadata.as_bytes().is_empty();
        is_new.then(|| Checksums::of(&self.metadata, data, origin).to_bytes())
    }
}
