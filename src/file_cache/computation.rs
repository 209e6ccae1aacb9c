//! Computing an entry once across processes. The caller's code runs between
//! [`Computation::begin`] and the end of the [`Computation`].

use std::fs::File;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Instant;

use super::dependencies::collector::{self, Collecting, Collector};
use super::dependencies::{Notice, Slot, Tracker, broadcast};
use super::entry::{Content, Form, Found, Lookup, Pins, Publication, Record, Want, checksum};
use super::id_search::IdSearch;
use super::key::Key;
use super::options::EntryOptions;
use crate::error::Context;
use crate::stat::Stat;
use crate::store::{ComputeLock, Dir, Hint, Store, Temporary};
use crate::uses::{self, Use};
use crate::warning::warn;
use crate::{Error, Result};

const FILE: &str = "file";

pub enum HitOrMiss {
    Hit(Box<Record>),
    /// For [`Want::File`].
    HitAt(PathBuf),
    Miss(Box<Computation>),
}

/// The duty to compute an entry. Dropping it stores nothing, and lets the next waiter go on.
pub struct Computation {
    pins: Rc<Pins>,
    pub(crate) tracker: Rc<Tracker>,
    key: Key,
    want: Want,
    options: EntryOptions,
    /// The versions of the key and of [`Slot::ANY_KEY`] before the computation.
    versions: (u64, u64),
    /// The caller has asked for another value, so entries that used the old one are stale.
    is_change: bool,
    began: Instant,
    process: u32,
    pub(crate) collecting: Collecting,
    /// Where the caller's code writes its file.
    directory: Option<Temporary>,
    _lock: ComputeLock,
}

impl Computation {
    pub(super) async fn begin(
        tracker: &Rc<Tracker>,
        pins: &Rc<Pins>,
        lookup: Lookup<'_>,
    ) -> Result<HitOrMiss> {
        let (store, key, want, options) = (&tracker.store, lookup.key, lookup.want, lookup.options);
        match options.refresh {
            true => broadcast(&Notice::Wrote),
            false => tracker.use_key(Slot::of_key(key), None),
        }
        let serve = |found: Found| {
            if want != Want::File {
                return Some(HitOrMiss::Hit(Box::new(found.serve(tracker))));
            }
            let path = pins.pin(store, &found.record.header.name)?;
            found.serve(tracker);
            Some(HitOrMiss::HitAt(path))
        };
        let find = async || lookup.find().await.filter(|_| !options.refresh);
        let mut old = find().await;
        if let Some(hit) = old.take_if(|old| old.is_fresh).and_then(serve) {
            return Ok(hit);
        }

        let (name, mut may_serve_old) = (key.name(want.variant()), false);
        let lock = store.work().compute_lock(&name, |holder| {
            let now = store.clock.now();
            let is_usable = |old: &Found| old.is_within_grace(options, holder.busy_for, now);
            may_serve_old = old.as_ref().is_some_and(is_usable);
            may_serve_old || options.no_wait || store.work().hint(&name) == Some(Hint::Unstored)
        });
        let lock = lock.await;
        let old = old.filter(|_| lock.is_none() && may_serve_old);
        if let Some(hit) = old.and_then(serve) {
            return Ok(hit);
        }
        if let Some(hit) = find().await.filter(|new| new.is_fresh).and_then(serve) {
            return Ok(hit);
        }

        // Versions and a directory to write in need space too.
        let room = async { store.require_room(&*store.make_dirs()?, 0).await }.await;
        // Sources are observed first, so that a change during the computation shows afterwards.
        let versions = tracker.writable_versions();
        let dependencies = tracker.observe(options, &versions)?;
        let [own, any_key, any_tag] =
            [Slot::of_key(key), Slot::ANY_KEY, Slot::ANY_TAG].map(|slot| versions.current(slot));
        let directory = (want == Want::File).then(|| directory(store, room));
        Ok(HitOrMiss::Miss(Box::new(Self {
            pins: pins.clone(),
            tracker: tracker.clone(),
            versions: (own, any_key),
            is_change: options.refresh || lookup.has_other_version(),
            directory: directory.transpose()?,
            collecting: Collecting::begin(tracker.path.clone(), dependencies, any_tag),
            began: Instant::now(),
            process: std::process::id(),
            _lock: lock.unwrap_or_default(),
            key: key.clone(),
            want,
            options: options.clone(),
        })))
    }

    /// Where to write the file, for [`Want::File`].
    pub fn path(&self) -> Option<PathBuf> {
        Some(self.directory.as_ref()?.dir().path_of(FILE))
    }

    pub async fn finish_value(self, form: Form, value: &[u8]) {
        self.publish_value(form, value).await;
    }

    pub(crate) fn name(&self) -> String {
        self.key.name(self.want.variant())
    }

    /// Says whether the value was stored.
    pub(crate) async fn publish_value(&self, form: Form, value: &[u8]) -> bool {
        let mut ids = self.id_search();
        ids.look_at(value);
        self.publish(Content::Value(form, value), &ids).await
    }

    /// At the end, when the corpus is known under which the entry's hits will be counted.
    fn count_miss(&self) {
        let corpus = |own: &mut Collector| own.dependencies.corpora().next().map(String::from);
        if let Some(corpus) = self.collecting.with(corpus)
            && self.process == std::process::id()
        {
            self.tracker.store.count_miss(&corpus.unwrap_or_default());
        }
    }

    fn id_search(&self) -> IdSearch {
        let search = |own: &mut Collector| IdSearch::new(own.dependencies.result_ids());
        self.collecting.with(search).unwrap_or_default()
    }

    /// Returns where the file is now. That stays so for a few more calls, even if it is not cached.
    pub async fn finish_file(mut self) -> Result<PathBuf> {
        let directory = self.directory.take().expect("a file was wanted");
        let (dir, written) = (directory.dir(), directory.dir().path_of(FILE));
        let missing =
            std::io::Error::new(ErrorKind::NotFound, "the code wrote no regular file there");
        let (file, stat) = dir.read(FILE)?.ok_or(missing).context("cache", &written)?;
        // One that the code has linked in from elsewhere is not the cache's to change.
        if stat.links == 1 {
            dir.adopt(&file);
        }
        if matches!(directory, Temporary::InCache(_)) {
            self.publish_file(dir, &file, stat).await;
        }
        if dir.stat_of(FILE).is_some() {
            let id = dir.path().file_name().unwrap_or_default().to_string_lossy();
            uses::report(|| Use::Unstored { id: id.into() });
            self.pins.keep(&written.to_string_lossy(), directory);
            return Ok(written);
        }
        let path = self.pins.pin(&self.tracker.store, &self.name());
        path.ok_or_else(|| Error::Invalid("the file was removed as soon as it was cached.".into()))
    }

    async fn publish_file(&self, dir: &Dir, file: &File, stat: Stat) {
        let mut ids = self.id_search();
        let sum = checksum(file, |block| ids.look_at(block));
        let content = match sum.context("read", dir.path_of(FILE)) {
            Ok(sum) => Content::File(dir, FILE, stat, sum),
            Err(fault) => return warn(format_args!("the file is not cached: {fault}")),
        };
        // The code dies on a full disk, so the next file of this size has to fit beforehand.
        if self.publish(content, &ids).await
            && let Ok(Some(dirs)) = self.tracker.store.dirs()
        {
            self.tracker.store.make_room(&dirs, stat.size).await;
        }
    }

    async fn publish(&self, content: Content<'_>, ids: &IdSearch) -> bool {
        self.count_miss();
        let Some(mut dependencies) = self.collecting.leave().map(|own| own.dependencies) else {
            return false;
        };
        dependencies.bound(self.versions.1);
        collector::report(&self.tracker.path, &dependencies);
        dependencies.keep_results(|id| ids.has_found(id));
        let publication = Publication {
            tracker: &self.tracker,
            pins: &self.pins,
            key: &self.key,
            variant: self.want.variant(),
            options: &self.options,
            dependencies,
            cost: self.began.elapsed(),
            key_version: Some(self.versions.0),
            is_change: self.is_change,
        };
        let is_stored = publication.publish(content).await;
        if self.options.refresh {
            self.tracker.use_key(Slot::of_key(&self.key), None);
        }
        is_stored
    }
}

impl Drop for Computation {
    fn drop(&mut self) {
        self.count_miss();
    }
}

fn directory(store: &Store, room: Result<()>) -> Result<Temporary> {
    let in_cache = room.and_then(|()| store.work().temporary());
    in_cache.or_else(|fault| {
        warn(format_args!("the file is not cached: {fault}"));
        Temporary::elsewhere()
    })
}
