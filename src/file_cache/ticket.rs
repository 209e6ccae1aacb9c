//! A computation under way, and how its value or file is handed in.

use std::fs::File;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Instant;

use super::frames::{self, Collected, Frame};
use super::id_search::IdSearch;
use super::publish::{Content, Publication};
use super::{FileCache, Form, Kept, Key, Terms, Want, data_file};
use crate::error::Context;
use crate::stat::Stat;
use crate::store::{Dir, Temporary, Turn};
use crate::uses::{self, Use};
use crate::warning::warn;
use crate::{Error, Result};

const FILE: &str = "file";

/// The duty to compute an entry. Dropping it stores nothing, and lets the next waiter go on.
pub struct Ticket {
    pub(super) cache: Rc<FileCache>,
    pub(super) key: Key,
    pub(super) want: Want,
    pub(super) terms: Terms,
    /// The tokens of the key and of [`Slot::ANY_KEY`] before the computation.
    pub(super) tokens: (u64, u64),
    /// The caller has asked for another value, so entries that used the old one are stale.
    pub(super) is_change: bool,
    pub(super) began: Instant,
    pub(super) process: u32,
    pub(super) frame: Frame,
    /// Where the caller's code writes its file.
    pub(super) place: Option<Temporary>,
    pub(super) _turn: Turn,
}

impl Ticket {
    /// Where to write the file, for [`Want::File`].
    pub fn path(&self) -> Option<PathBuf> {
        self.place.as_ref().map(|place| place.dir().path_of(FILE))
    }

    pub async fn finish_value(self, form: Form, value: &[u8]) {
        self.publish_value(form, value).await;
    }

    pub(super) fn name(&self) -> String {
        self.key.name(self.want.variant())
    }

    /// Says whether the value was stored.
    pub(super) async fn publish_value(&self, form: Form, value: &[u8]) -> bool {
        let mut ids = self.id_search();
        ids.look_at(value);
        self.publish(Content::Value(form, value), &ids).await
    }

    /// At the end, when the corpus is known under which the entry's hits will be counted.
    fn count_miss(&self) {
        let corpus = |frame: &mut Collected| frame.dependencies.corpora().next().map(String::from);
        if let Some(corpus) = self.frame.with(corpus)
            && self.process == std::process::id()
        {
            self.cache.store.note_miss(&corpus.unwrap_or_default());
        }
    }

    fn id_search(&self) -> IdSearch {
        let search = |frame: &mut Collected| IdSearch::new(frame.dependencies.result_ids());
        self.frame.with(search).unwrap_or_default()
    }

    /// Returns where the file is now. That stays so for a few more calls, even if it is not cached.
    pub async fn finish_file(mut self) -> Result<PathBuf> {
        let place = self.place.take().expect("the ticket is for a file");
        let written = place.dir().path_of(FILE);
        let missing =
            std::io::Error::new(ErrorKind::NotFound, "the code wrote no regular file there");
        let (file, stat) = place
            .dir()
            .read(FILE)?
            .ok_or(missing)
            .context("cache", &written)?;
        // One that the code has linked in from elsewhere is not the cache's to change.
        if stat.links == 1 {
            place.dir().adopt(&file);
        }
        if matches!(place, Temporary::InCache(_)) {
            self.publish_file(place.dir(), &file, stat).await;
        }
        if place.dir().stat_of(FILE).is_some() {
            let directory = place.dir().path().file_name().unwrap_or_default();
            uses::report(|| Use::Unstored {
                id: directory.to_string_lossy().into(),
            });
            self.cache
                .keep(&written.to_string_lossy(), Kept::Place(place));
            return Ok(written);
        }
        self.cache
            .pin_file(&self.name())
            .ok_or_else(|| Error::Invalid("the file was removed as soon as it was cached.".into()))
    }

    async fn publish_file(&self, dir: &Dir, file: &File, stat: Stat) {
        let mut ids = self.id_search();
        let checksum = data_file::checksum(file, |block| ids.look_at(block));
        let content = match checksum.context("read", dir.path_of(FILE)) {
            Ok(checksum) => Content::File(dir, FILE, stat, checksum),
            Err(fault) => return warn(format_args!("the file is not cached: {fault}")),
        };
        // The code dies on a full disk, so the next file of this size has to fit beforehand.
        if self.publish(content, &ids).await
            && let Ok(Some(dirs)) = self.cache.store.dirs()
        {
            self.cache.store.make_room(&dirs, stat.size).await;
        }
    }

    async fn publish(&self, content: Content<'_>, ids: &IdSearch) -> bool {
        self.count_miss();
        let Some(frame) = self.frame.leave() else {
            return false;
        };
        let (cache, mut dependencies) = (&self.cache, frame.dependencies);
        dependencies.bound(self.tokens.1);
        frames::report(&cache.path, &dependencies);
        dependencies.keep_results(|id| ids.has_found(id));
        let publication = Publication {
            key: &self.key,
            variant: self.want.variant(),
            terms: &self.terms,
            dependencies,
            cost: self.began.elapsed(),
            key_token: Some(self.tokens.0),
            is_change: self.is_change,
        };
        let is_stored = cache.publish(publication, content).await;
        if self.terms.refresh {
            cache.note_key(&self.key);
        }
        is_stored
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.count_miss();
    }
}
