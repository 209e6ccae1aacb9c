//! A new entry, from the reservation of its id until others may use it.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use super::{Checksums, DataFile, Metadata, Origin, spare};
use crate::cqp::{ResultName, result_file};
use crate::error::Context;
use crate::stat::Stat;
use crate::store::{ComputeLock, Dirs, Entry, PATIENCE_ON_DROP, Pin, Reservation, Store};
use crate::store::{Writer, random_number_of};
use crate::{Error, Result, Time, task};

/// A reserved id with two empty files, given up on drop unless the entry was published.
pub struct Unfinished<'a> {
    store: &'a Store,
    dirs: &'a Dirs,
    id: ResultName,
    files: Reservation,
    /// If that is not now.
    born: Option<Time>,
    /// The process that has to clean up, until the entry is published.
    owner: Option<u32>,
}

impl<'a> Unfinished<'a> {
    pub async fn reserve(
        store: &'a Store,
        dirs: &'a Dirs,
        stem: &ResultName,
        born: Option<Time>,
    ) -> Result<Self> {
        let (name, corpus) = (stem.to_string(), stem.corpus().as_str());
        let reserve = |writer: &mut Writer| writer.reserve(&name, corpus);
        Self::reserve_by(store, dirs, stem, born, reserve).await
    }

    /// Reserves the id that another host gave to the entry when it was `born` there.
    pub async fn reserve_copy(
        store: &'a Store,
        dirs: &'a Dirs,
        id: &ResultName,
        born: Time,
    ) -> Result<Self> {
        let taken = || Error::Invalid(format!("{id} can't be reserved"));
        let number = random_number_of(id.local()).ok_or_else(taken)?;
        let (stem, corpus) = (id.without_suffix(), id.corpus().as_str());
        let reserve = |writer: &mut Writer| {
            let files = writer.reserve_number(&stem.to_string(), corpus, number)?;
            files.ok_or_else(taken)
        };
        Self::reserve_by(store, dirs, &stem, Some(born), reserve).await
    }

    async fn reserve_by(
        store: &'a Store,
        dirs: &'a Dirs,
        stem: &ResultName,
        born: Option<Time>,
        reserve: impl Fn(&mut Writer) -> Result<Reservation>,
    ) -> Result<Self> {
        let mut entry = None;
        let reserve = store.write(dirs, |writer| {
            // This runs again if the catalogue fails, with the files already made.
            if entry.is_none() {
                writer.remove_abandoned()?;
                let files = reserve(writer)?;
                let (id, owner) = (stem.with_suffix(files.number), Some(std::process::id()));
                entry = Some(Self {
                    store,
                    dirs,
                    id,
                    files,
                    born,
                    owner,
                });
            }
            Ok(())
        });
        reserve.await?;
        Ok(entry.expect("a write that succeeds has reserved a name"))
    }

    pub fn id(&self) -> &ResultName {
        &self.id
    }

    /// For a result that does not come from CQP.
    pub fn data_file(&self) -> &File {
        &self.files.data
    }

    /// Brings what CQP has `written` into the data file, unless that is where CQP wrote it, with
    /// `registry` in its header. Then appends the checksum of the request's `exact_strings`.
    pub fn fill(
        &self,
        written: DataFile,
        registry: Option<&[u8]>,
        exact_strings: Option<u64>,
    ) -> Result<DataFile> {
        let name = self.id.to_string();
        let (file, path) = (&self.files.data, self.dirs.data.path_of(&name));
        let in_place = self
            .dirs
            .data
            .stat_of(&name)
            .is_some_and(|stat| stat.is_same_file(&written.stat));
        let trailer = exact_strings
            .filter(|_| written.summary.is_some())
            .map(result_file::trailer);
        if in_place && trailer.is_none() {
            return Ok(written);
        }
        if !in_place {
            written.copy_to(file, registry).context("write", &path)?;
        }
        if let Some(trailer) = trailer {
            let append = |end: Stat| file.write_all_at(&trailer, end.size);
            Stat::of(file).and_then(append).context("write", &path)?;
        }
        DataFile::read(&self.dirs.data, &name)
    }

    /// Keeps the entry from being evicted once it is published.
    pub fn pin(&self) -> Result<File> {
        self.files
            .index
            .try_clone()
            .context("keep open", self.dirs.index.path())
    }

    pub async fn publish(
        mut self,
        metadata: &Metadata,
        data: &DataFile,
        origin: Origin,
        cost: Duration,
        lock: Option<&ComputeLock>,
    ) -> Result<ResultName> {
        let (name, mut index) = (self.id.to_string(), &self.files.index);
        let checksums = Checksums::of(metadata, data, origin);
        // A test double has no corpus.
        if origin.corpus != 0 {
            spare::keep(
                &self.dirs.root,
                &name,
                checksums,
                &self.files.data,
                Time::now(),
            );
        }
        index
            .write_all(metadata.as_bytes())
            .context("write", self.dirs.index.path_of(&name))?;
        let row = Entry {
            name: name.clone(),
            corpus: self.id.corpus().to_string(),
            bytes: data.stat.disk_usage(),
            cost,
            born: self.born.unwrap_or_default(),
            seal: Some(checksums.to_bytes()),
            ..Entry::default()
        };
        let add = self.store.add(self.dirs, |_| {
            Pin::keep(index);
            let is_there = Stat::of(index).is_ok_and(|stat| stat.links > 0);
            Ok((is_there && !lock.is_some_and(ComputeLock::is_lost)).then(|| row.clone()))
        });
        if !add.await? {
            return Err(Error::Invalid(format!(
                "{name} was removed or taken over while it was being written"
            )));
        }
        self.owner = None;
        Ok(self.id.clone())
    }
}

impl Drop for Unfinished<'_> {
    fn drop(&mut self) {
        if self.owner == Some(std::process::id()) {
            let name = self.id.to_string();
            let removal = self
                .store
                .write_within(PATIENCE_ON_DROP, self.dirs, |writer| writer.withdraw(&name));
            // If this fails, the entry counts as abandoned, and the next writer removes it.
            let _ = task::finish(removal);
        }
    }
}
