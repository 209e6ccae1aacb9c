//! Computing an entry once across processes. The caller's code runs between
//! [`FileCache::begin`] and the end of the [`Ticket`].

use std::path::PathBuf;
use std::rc::Rc;
use std::time::Instant;

use super::frames::{self, Collected, Frame};
use super::lookup::{Found, Want};
use super::record::Record;
use super::stamps::Slot;
use super::ticket::Ticket;
use super::{FileCache, Kept, Key, Terms, Variant};
use crate::Result;
use crate::store::{Pin, Temporary};
use crate::uses::{self, Use};
use crate::warning::warn;

pub enum Begun {
    Hit(Box<Record>),
    /// For [`Want::File`].
    HitAt(PathBuf),
    Miss(Box<Ticket>),
}

impl FileCache {
    pub async fn begin(self: &Rc<Self>, key: Key, want: Want, terms: Terms) -> Result<Begun> {
        if terms.refresh {
            frames::spoil_pages();
        } else {
            self.note_key(&key);
        }
        let mut old = self.find_anywhere(&key, want, &terms).await;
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
        let mut old = self.find_anywhere(&key, want, &terms).await;
        if let Some(hit) = self.hit(&mut old, want, |found| found.is_fresh && !terms.refresh) {
            return Ok(hit);
        }

        // Tokens and a directory to write in need space too.
        let room = match self.store.make_dirs() {
            Ok(dirs) => self.store.require_room(&dirs, 0).await,
            Err(fault) => Err(fault),
        };
        // Sources are observed first, so that a change during the computation shows afterwards.
        let stamps = self.writable_stamps();
        let dependencies = self.observe(&terms, &stamps)?;
        Ok(Begun::Miss(Box::new(Ticket {
            cache: self.clone(),
            tokens: (
                stamps.token(Slot::of_key(&key)),
                stamps.token(Slot::ANY_KEY),
            ),
            is_change: terms.refresh || self.has_other_version(&key, &terms),
            place: (want == Want::File).then(|| self.place(room)).transpose()?,
            frame: Frame::enter(Collected::new(
                self.path.clone(),
                dependencies,
                stamps.token(Slot::ANY_TAG),
                terms.is_page,
            )),
            began: Instant::now(),
            process: std::process::id(),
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

    async fn find_anywhere(&self, key: &Key, want: Want, terms: &Terms) -> Option<Found> {
        // The attempt to store will say what is wrong with the directories.
        let dirs = self.store.dirs().ok()??;
        self.find(&dirs, key, want, terms).await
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
    pub(super) fn pin_file(&self, name: &str) -> Option<PathBuf> {
        let dirs = self.store.dirs().ok()??;
        self.keep(name, Kept::Pin(Pin::take(&dirs, name).ok()??.file));
        uses::report(|| Use::Entry {
            id: name.into(),
            index: dirs.index.path_of(name),
        });
        Some(dirs.data.path_of(name))
    }

    fn place(&self, room: Result<()>) -> Result<Temporary> {
        let in_cache = room.and_then(|()| Temporary::in_cache(&self.store));
        in_cache.or_else(|fault| {
            warn(format_args!("the file is not cached: {fault}"));
            Temporary::elsewhere()
        })
    }
}
