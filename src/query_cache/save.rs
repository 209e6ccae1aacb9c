//! Making an entry of a result that CQP holds.

use std::io::Write;
use std::os::unix::fs::FileExt;
use std::rc::Rc;
use std::time::Duration;

use super::call::Call;
use super::data_file::DataFile;
use super::{Metadata, respelling};
use crate::corpus::CorpusState;
use crate::cqp::{ResultName, result_file};
use crate::error::Context;
use crate::stat::Stat;
use crate::store::{Dir, Dirs, Entry, PATIENCE_ON_DROP, Pin, Reservation, Store};
use crate::warning::warn;
use crate::{Error, Result, task};

pub(super) struct NewEntry<'a> {
    /// What the id starts with.
    pub stem: &'a ResultName,
    /// The result in CQP.
    pub result: &'a ResultName,
    pub metadata: &'a Metadata,
    pub spelling: Option<u64>,
    pub cost: Duration,
}

pub(super) enum Saved {
    As(ResultName),
    TooLarge,
    /// There has been a warning.
    Fault,
    /// The result may be from before the corpus last changed.
    Outdated,
}

/// A reserved name, given up on drop unless the entry was published.
struct Unfinished<'a> {
    store: &'a Store,
    dirs: &'a Dirs,
    id: ResultName,
    files: Reservation,
    /// `None` once published.
    process: Option<u32>,
}

impl Drop for Unfinished<'_> {
    fn drop(&mut self) {
        if self.process == Some(std::process::id()) {
            let name = self.id.to_string();
            let removal = self
                .store
                .write_within(PATIENCE_ON_DROP, self.dirs, |writer| writer.withdraw(&name));
            // If this fails, the entry counts as abandoned, and the next writer removes it.
            let _ = task::finish(removal);
        }
    }
}

impl Call<'_> {
    /// Fails only if CQP does not have the result.
    pub async fn save(&self, new: &NewEntry<'_>) -> Result<Saved> {
        let saved = self.try_save(new).await;
        self.cache.handouts(|handouts| handouts.tidy());
        saved.or_else(|error| match error {
            Error::Cqp(_) => Err(error),
            fault => {
                warn(format_args!("the result is not cached: {fault}"));
                Ok(Saved::Fault)
            }
        })
    }

    async fn try_save(&self, new: &NewEntry<'_>) -> Result<Saved> {
        let dirs = self.store.make_dirs()?;
        let mut entry = self.reserve(&dirs, new.stem).await?;
        let name = entry.id.to_string();
        let private = self.private_target(&dirs, &name)?;

        let directory = private
            .as_ref()
            .map_or_else(|| self.cache.shared_directory(), |dir| dir.path().into());
        self.set_data_directory(&directory).await?;
        self.cqp
            .exec(format!("{} = {}", entry.id.local(), new.result))
            .await?;
        let save = self.cqp.exec(format!("save {name}")).await;
        save.map_err(|error| Error::Invalid(error.to_string()))?;

        // CQP reports nothing when the disk is full, so only the file can tell.
        let written = DataFile::read(private.as_ref().unwrap_or(&dirs.data), &name)?;
        if written.stat.size < 4 && self.is_real() {
            return Err(Error::Invalid(format!(
                "CQP wrote nothing to {}; is the disk full?",
                directory.display()
            )));
        }
        let Some(corpus) = self.corpus_unless_changed(&written) else {
            return Ok(Saved::Outdated);
        };
        let data = complete(&dirs, &entry, written, private.is_some(), new.spelling)?;
        let bytes = data.stat.disk_usage();
        if bytes > self.store.settings.limit() {
            return Ok(Saved::TooLarge);
        }

        let mut index = &entry.files.index;
        index
            .write_all(new.metadata.as_bytes())
            .context("write", dirs.index.path_of(&name))?;
        let pin = index
            .try_clone()
            .context("keep open", dirs.index.path_of(&name))?;
        let row = Entry {
            name: name.clone(),
            corpus: self.corpus.to_string(),
            bytes,
            cost: new.cost,
            seal: Some(data.seal(new.metadata, corpus.as_deref())),
            ..Entry::default()
        };
        self.cache
            .handouts(|handouts| handouts.keep(name.clone(), pin));
        let publish = self.store.add(&dirs, |_| {
            Pin::keep(index);
            Ok(Stat::of(index)
                .is_ok_and(|stat| stat.links > 0)
                .then(|| row.clone()))
        });
        if !publish.await? {
            return Err(Error::Invalid(format!(
                "{name} was removed while it was being written"
            )));
        }
        entry.process = None;
        Ok(Saved::As(entry.id.clone()))
    }

    async fn reserve<'a>(&'a self, dirs: &'a Dirs, stem: &ResultName) -> Result<Unfinished<'a>> {
        let mut entry = None;
        let reserve = self.store.write(dirs, |writer| {
            // This runs again if the catalogue fails, with the files already made.
            if entry.is_none() {
                writer.remove_abandoned()?;
                let files = writer.reserve(&stem.to_string(), self.corpus.as_str())?;
                entry = Some(Unfinished {
                    store: self.store,
                    dirs,
                    id: stem.with_suffix(files.number),
                    files,
                    process: Some(std::process::id()),
                });
            }
            Ok(())
        });
        reserve.await?;
        Ok(entry.expect("a write that succeeds has reserved a name"))
    }

    /// The private directory, with a file for CQP to save to: if possible, the entry's own.
    fn private_target(&self, dirs: &Dirs, name: &str) -> Result<Option<Dir>> {
        if !self.is_private() {
            return Ok(None);
        }
        let private = self.cache.handouts(|handouts| {
            let private = handouts
                .private_dir(self.store, dirs, self.reloaded)?
                .try_clone();
            handouts.note_placed(name);
            private
        })?;
        if self.reloaded.is_some() || dirs.data.link(name, &private).is_err() {
            private.replace_file(name)?;
        }
        Ok(Some(private))
    }

    /// The corpus that `result` was computed on, unless that has changed since CQP opened it.
    fn corpus_unless_changed(&self, result: &DataFile) -> Option<Option<Rc<CorpusState>>> {
        let (registry, reloaded) = match result.registry().map(respelling::split) {
            Some((plain, reloaded)) => (Some(plain), reloaded),
            None => (None, self.reloaded),
        };
        let before = self.corpus_in(registry)?;
        let now = self
            .options
            .registry
            .as_deref()
            .or(registry)
            .and_then(|setting| self.read_corpus(setting));
        let is_unchanged = match (&before, now) {
            (Some(before), Some(now)) => {
                before.changed <= self.opened(reloaded)
                    && now.changed <= self.looked
                    && now.fingerprint == before.fingerprint
            }
            (before, now) => before.is_none() && now.is_none(),
        };
        is_unchanged.then_some(before)
    }

    /// An id for a result that stays in CQP's memory. `tag` tells it from other such results.
    pub async fn keep_unsaved(&self, new: &NewEntry<'_>, tag: u64) -> Result<ResultName> {
        self.copy(
            new.result,
            new.stem.with_suffix(format_args!("x{tag:016x}")),
        )
        .await
    }

    /// A script may store a result that has the name of an entry, say after reducing it.
    /// Setting the data directory would put the entry in that result's place.
    pub async fn copy_if_an_entry_would_hide(
        &self,
        result: &ResultName,
    ) -> Result<Option<ResultName>> {
        let name = result.to_string();
        let is_file = self
            .store
            .dirs()
            .is_ok_and(|dirs| dirs.is_some_and(|dirs| dirs.data.stat_of(&name).is_some()));
        if !is_file && !self.cache.handouts(|handouts| handouts.is_placed(&name)) {
            return Ok(None);
        }
        let known = self.cqp.exec("show named").await.unwrap_or_default();
        let mut fields = known
            .iter()
            .flat_map(|line| line.bytes.split(u8::is_ascii_whitespace));
        match fields.any(|field| field == name.as_bytes()) {
            true => self
                .copy(result, result.with_suffix("TEMP"))
                .await
                .map(Some),
            false => Ok(None),
        }
    }

    async fn copy(&self, result: &ResultName, copy: ResultName) -> Result<ResultName> {
        self.activate().await?;
        self.cqp
            .exec(format!("{} = {result}", copy.local()))
            .await?;
        Ok(copy)
    }
}

/// Brings what CQP has `written` into the entry's data file, if it is not there, and ends that
/// file with the `spelling`.
fn complete(
    dirs: &Dirs,
    entry: &Unfinished,
    written: DataFile,
    is_private: bool,
    spelling: Option<u64>,
) -> Result<DataFile> {
    let name = entry.id.to_string();
    let (file, path) = (&entry.files.data, dirs.data.path_of(&name));
    let is_elsewhere = is_private
        && !Stat::of(file)
            .context("examine", &path)?
            .is_same_file(&written.stat);
    let spelling = spelling.filter(|_| written.summary.is_some());
    if !is_elsewhere && spelling.is_none() {
        return Ok(written);
    }
    if is_elsewhere {
        let plain = written
            .registry()
            .map(|registry| respelling::split(registry).0.to_vec());
        written.copy_to(file, plain).context("write", &path)?;
    }
    if let Some(spelling) = spelling {
        let append = |end: Stat| file.write_all_at(&result_file::trailer(spelling), end.size);
        Stat::of(file).and_then(append).context("write", &path)?;
    }
    DataFile::read(&dirs.data, &name)
}
