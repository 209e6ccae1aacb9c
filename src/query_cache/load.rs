//! Finding an entry, checking it, and loading it into CQP.

use std::cmp::Reverse;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::Duration;

use super::Metadata;
use super::call::{Call, as_count};
use super::data_file::DataFile;
use crate::cqp::{ResultName, Text};
use crate::settings::DataDir;
use crate::store::{Dirs, Entry, Pin, number_of};
use crate::{Error, Result, Verdict};

/// The original fills an entry's empty index file within this time, or has died.
pub(super) const WRITING_TIME: Duration = Duration::from_secs(60);

/// An entry that CQP has loaded.
pub(super) struct Loaded {
    pub id: ResultName,
    /// As CQP prints it.
    pub size: Text,
    pub cost: Duration,
    pin: File,
    /// Set if the catalogue lacks it.
    seal: Option<Vec<u8>>,
}

/// What a caller asks of an entry.
pub(super) struct Wanted<'a, S> {
    /// Higher is better, and `None` is of no use.
    pub score: &'a dyn Fn(&Metadata) -> Option<S>,
    /// See [`super::identity::Identity::spelling`]. The outer `None` accepts any.
    pub spelling: Option<Option<u64>>,
}

impl Call<'_> {
    /// The entries whose names start with `prefix`, those just written by the original included.
    pub async fn entries(&self, dirs: &Dirs, prefix: &str) -> Vec<Entry> {
        let entries = self
            .store
            .write(dirs, |writer| writer.catalogue.starting_with(prefix));
        entries.await.unwrap_or_default()
    }

    /// Loads the best sound entry, and of equally good ones the newest.
    pub async fn load_best<S: Ord>(
        &self,
        dirs: &Dirs,
        mut entries: Vec<Entry>,
        wanted: &Wanted<'_, S>,
    ) -> Result<Option<(Loaded, S)>> {
        entries.retain(|entry| !entry.pending);
        if let [only] = &entries[..] {
            return self.load(dirs, only, wanted).await;
        }
        let scored = entries.into_iter().filter_map(|entry| {
            let (index, _) = dirs.index.read(&entry.name).ok()??;
            Some(((wanted.score)(&Metadata::read(&index).ok()?)?, entry))
        });
        let mut scored: Vec<_> = scored.collect();
        scored.sort_by(|(a, x), (b, y)| {
            let age = |entry: &Entry| Reverse((entry.born, number_of(&entry.name)));
            b.cmp(a).then(age(x).cmp(&age(y)))
        });
        for (_, entry) in scored {
            if let Some(found) = self.load(dirs, &entry, wanted).await? {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    /// Loads an entry if it is wanted and sound, and removes it if nobody can use it.
    pub async fn load<S>(
        &self,
        dirs: &Dirs,
        entry: &Entry,
        wanted: &Wanted<'_, S>,
    ) -> Result<Option<(Loaded, S)>> {
        let name = &entry.name;
        let id = ResultName::parse(name.as_bytes()).filter(|id| id.corpus() == self.corpus);
        let (Some(id), Ok(Some(pin))) = (id, Pin::take(dirs, name)) else {
            return Ok(None);
        };
        // What counts is what the file says now that it is pinned.
        let metadata = Metadata::read(&pin.file).ok();
        let Some((score, metadata)) =
            metadata.and_then(|lines| Some(((wanted.score)(&lines)?, lines)))
        else {
            return Ok(None);
        };
        let (data, seal) = match self.examine(dirs, entry, &pin, &metadata) {
            Ok(Some(sound)) => sound,
            Ok(None) => return Ok(None),
            Err(verdict) => {
                drop(pin);
                self.discard(dirs, name, &verdict).await;
                return Ok(None);
            }
        };
        let spelling = data.summary.as_ref().map(|summary| summary.spelling);
        if wanted
            .spelling
            .zip(spelling)
            .is_some_and(|(wanted, found)| wanted != found)
        {
            return Ok(None);
        }
        self.store.touch(&pin.file, &pin.stat);

        let placed = self.is_private().then(|| {
            self.cache
                .handouts(|handouts| handouts.place(self.store, dirs, name, &data, self.reloaded))
        });
        let directory = match placed {
            Some(Ok(private)) => private,
            Some(Err(_)) if self.reloaded.is_some() => return Ok(None),
            _ => self.cache.shared_directory(),
        };
        let size = self.load_from(&directory, &id).await?.filter(|size| {
            data.summary
                .as_ref()
                .is_none_or(|summary| summary.matches == as_count(size))
        });
        let is_new = entry.seal.as_ref() != Some(&seal) && !metadata.as_bytes().is_empty();
        Ok(size.map(|size| {
            let loaded = Loaded {
                id,
                size,
                cost: entry.cost,
                pin: pin.file,
                seal: is_new.then_some(seal),
            };
            (loaded, score)
        }))
    }

    /// `size` makes CQP read the file. It fails only if someone who ignores pins has removed that.
    async fn load_from(&self, directory: &Path, id: &ResultName) -> Result<Option<Text>> {
        if self.is_private() && self.is_real() {
            // Round trips are most of a hit. In `shared` mode they stay as the original has them.
            let set = self.command_to_set("DataDirectory", directory.as_os_str().as_bytes())?;
            let rest = format!("; {}; size {id}", self.corpus);
            let lines = self
                .cqp
                .exec(set.like(&[&set.bytes, rest.as_bytes()]))
                .await;
            return Ok(lines.ok().and_then(|mut lines| lines.pop()));
        }
        self.set_data_directory(directory).await?;
        Ok(self.size(id).await.ok())
    }

    /// The data file and the seal of a sound entry, or `None` for one to leave alone.
    fn examine(
        &self,
        dirs: &Dirs,
        entry: &Entry,
        pin: &Pin,
        metadata: &Metadata,
    ) -> Result<Option<(DataFile, Vec<u8>)>, Verdict> {
        if self.store.has_expired(&pin.stat) {
            return Err(Verdict::Stale);
        }
        let damaged = |cause| {
            let is_young = self.store.clock.now().since(pin.stat.modified) < WRITING_TIME;
            let is_being_written = entry.seal.is_none() && pin.stat.size == 0 && is_young;
            if is_being_written {
                Ok(None)
            } else {
                Err(Verdict::Damaged(cause))
            }
        };
        let data = match DataFile::read(&dirs.data, &entry.name) {
            Ok(data) => data,
            Err(Error::Damaged { cause, .. }) => return damaged(cause),
            Err(_) => return Ok(None),
        };
        if data
            .summary
            .as_ref()
            .is_some_and(|s| s.header.corpus != self.corpus.as_str().as_bytes())
        {
            return damaged("it is a result of another corpus".into());
        }
        let Some(corpus) = self.corpus_in(data.registry()) else {
            return Ok(None);
        };
        match data.judge(
            metadata,
            entry.seal.as_deref(),
            corpus.as_deref(),
            self.is_real(),
        ) {
            Verdict::Sound => {
                let seal = data.seal(metadata, corpus.as_deref());
                Ok(Some((data, seal)))
            }
            Verdict::Damaged(cause) => damaged(cause),
            Verdict::Stale => Err(Verdict::Stale),
        }
    }

    /// An entry that can't be removed is judged the same way next time, so failing is harmless.
    async fn discard(&self, dirs: &Dirs, name: &str, verdict: &Verdict) {
        self.cache
            .handouts(|handouts| handouts.release(|kept, _| kept == name));
        let removal = self.store.write(dirs, |writer| {
            match verdict {
                Verdict::Damaged(_) => writer.remove(name)?,
                _ => drop(writer.remove_unless_in_use(name)?),
            }
            writer.expire()
        });
        let _ = removal.await;
    }

    pub fn is_private(&self) -> bool {
        self.store.settings.datadir == DataDir::Private || self.reloaded.is_some()
    }

    /// Counts the hit, and keeps the id usable.
    pub fn hand_out(&self, loaded: Loaded) -> ResultName {
        let name = loaded.id.to_string();
        self.store.note_hits(&name, 1, loaded.seal);
        self.cache
            .handouts(|handouts| handouts.keep(name, loaded.pin));
        loaded.id
    }
}
