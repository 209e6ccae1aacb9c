//! Computing an entry once across processes. The caller's code runs between
//! [`FileCache::begin`] and the end of the [`Ticket`].

use std::io::ErrorKind;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Instant;

use super::frames::{self, Collected, Frame};
use super::id_search::IdSearch;
use super::lookup::{Found, Want};
use super::publish::{Content, Publication};
use super::record::Record;
use super::stamps::Slot;
use super::{FileCache, Form, Kept, Key, Terms, Variant, data_file};
use crate::error::Context;
use crate::store::{Dir, Dirs, Pin, Scratch, Turn};
use crate::warning::warn;
use crate::{Error, Result};

const FILE: &str = "file";

pub enum Begun {
    Hit(Box<Record>),
    /// For [`Want::File`].
    HitAt(PathBuf),
    Miss(Box<Ticket>),
}

/// The duty to compute an entry. Dropping it stores nothing, and lets the next waiter go on.
pub struct Ticket {
    pub(super) cache: Rc<FileCache>,
    key: Key,
    want: Want,
    terms: Terms,
    /// The tokens of the key and of [`Slot::ANY_KEY`] before the computation.
    tokens: (u64, u64),
    /// The caller has asked for another value, so entries that used the old one are stale.
    is_change: bool,
    began: Instant,
    pub(super) frame: Frame,
    place: Option<Place>,
    _turn: Turn,
}

/// Where the caller's code writes its file.
pub(super) enum Place {
    InCache(Scratch),
    /// If the cache can't be written.
    Elsewhere(
        Dir,
        #[allow(dead_code, reason = "removed on drop")] tempfile::TempDir,
    ),
}

impl Place {
    fn dir(&self) -> &Dir {
        match self {
            Self::InCache(scratch) => &scratch.dir,
            Self::Elsewhere(dir, _) => dir,
        }
    }
}

impl FileCache {
    pub async fn begin(self: &Rc<Self>, key: Key, want: Want, terms: Terms) -> Result<Begun> {
        if terms.refresh {
            frames::spoil_pages();
        } else {
            self.note_key(&key);
        }
        let mut old = self.find_anywhere(&key, want, &terms).await?;
        if let Some(hit) = self.hit(&mut old, want, |found| found.is_fresh && !terms.refresh) {
            return Ok(hit);
        }

        let mut may_serve_old = false;
        let name = key.name(want.variant());
        let turn = self.store.turn(&name, |computing_for| {
            let now = self.store.clock.now();
            let is_usable = |old: &Found| old.is_within_grace(&terms, computing_for, now);
            may_serve_old = !terms.refresh && old.as_ref().is_some_and(is_usable);
            may_serve_old || terms.no_wait || (terms.is_page && self.is_uncacheable(&name))
        });
        let turn = turn.await;
        if let Some(hit) = self.hit(&mut old, want, |_| turn.is_none() && may_serve_old) {
            return Ok(hit);
        }
        let mut old = self.find_anywhere(&key, want, &terms).await?;
        if let Some(hit) = self.hit(&mut old, want, |found| found.is_fresh && !terms.refresh) {
            return Ok(hit);
        }

        // Tokens and a directory to write in need space too.
        let dirs_with_room = match self.store.make_dirs() {
            Ok(dirs) => self.store.require_room(&dirs, 0).await.map(|()| dirs),
            failed => failed,
        };
        // Sources are observed first, so that a change during the computation shows afterwards.
        let stamps = self.writable_stamps();
        let dependencies = self.observe(&terms, &stamps)?;
        self.store
            .note_miss(terms.corpus.as_ref().map_or("", |(_, name)| name.as_str()));
        Ok(Begun::Miss(Box::new(Ticket {
            cache: self.clone(),
            tokens: (
                stamps.token(Slot::of_key(&key)),
                stamps.token(Slot::ANY_KEY),
            ),
            is_change: terms.refresh || self.has_other_version(&key, &terms),
            place: (want == Want::File)
                .then(|| self.place(dirs_with_room))
                .transpose()?,
            frame: Frame::enter(Collected::new(
                self.path.clone(),
                dependencies,
                stamps.token(Slot::ANY_TAG),
                terms.is_page,
            )),
            began: Instant::now(),
            _turn: turn.unwrap_or_default(),
            key,
            want,
            terms,
        })))
    }

    fn has_other_version(&self, key: &Key, terms: &Terms) -> bool {
        let dirs = self.store.dirs().ok().flatten();
        let header = |variant| {
            let (dirs, name) = (dirs.as_ref()?, key.name(variant));
            Record::read(dirs, &name, dirs.index.read(&name).ok()??).map(|record| record.header)
        };
        Variant::ALL
            .into_iter()
            .filter_map(header)
            .any(|header| header.version != terms.version)
    }

    async fn find_anywhere(&self, key: &Key, want: Want, terms: &Terms) -> Result<Option<Found>> {
        match self.store.dirs() {
            Ok(Some(dirs)) => self.find(&dirs, key, want, terms).await,
            _ => Ok(None),
        }
    }

    fn hit(
        &self,
        found: &mut Option<Found>,
        want: Want,
        is_good: impl FnOnce(&Found) -> bool,
    ) -> Option<Begun> {
        let found = found.take_if(|found| is_good(found))?;
        if want != Want::File {
            return Some(Begun::Hit(Box::new(self.serve(found))));
        }
        let path = self.pin_file(&found.record.header.name)?;
        self.serve(found);
        Some(Begun::HitAt(path))
    }

    /// Keeps a file from being evicted while the caller uses its path.
    fn pin_file(&self, name: &str) -> Option<PathBuf> {
        let dirs = self.store.dirs().ok()??;
        self.keep(name, Kept::Pin(Pin::take(&dirs, name).ok()??.file));
        Some(dirs.data.path_of(name))
    }

    fn place(&self, dirs: Result<Rc<Dirs>>) -> Result<Place> {
        dirs.and_then(|dirs| self.store.new_scratch(&dirs))
            .map(Place::InCache)
            .or_else(|fault| {
                warn(format_args!("the file is not cached: {fault}"));
                let temporary =
                    tempfile::tempdir().context("create a directory in", std::env::temp_dir())?;
                Ok(Place::Elsewhere(
                    Dir::create(temporary.path(), None)?,
                    temporary,
                ))
            })
    }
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
        if matches!(place, Place::InCache(_)) {
            let mut ids = self.id_search();
            let checksum = data_file::checksum(&file, |block| ids.look_at(block));
            let content =
                Content::File(place.dir(), FILE, stat, checksum.context("read", &written)?);
            // The code dies on a full disk, so the next file of this size has to fit beforehand.
            if self.publish(content, &ids).await
                && let Ok(Some(dirs)) = self.cache.store.dirs()
            {
                self.cache.store.make_room(&dirs, stat.size).await;
            }
        }
        if place.dir().stat_of(FILE).is_some() {
            self.cache
                .keep(&written.to_string_lossy(), Kept::Place(place));
            return Ok(written);
        }
        self.cache
            .pin_file(&self.name())
            .ok_or_else(|| Error::Invalid("the file was removed as soon as it was cached.".into()))
    }

    async fn publish(&self, content: Content<'_>, ids: &IdSearch) -> bool {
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
