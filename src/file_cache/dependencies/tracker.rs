//! Turns the sources that a call names into dependencies, and tells whether those still hold.
//!
//! A computation has a corpus's appearance, which means the same in every cache. An entry
//! has its version, and so outlasts a `chmod` and holds for a copy.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::rc::{Rc, Weak};

use super::built_in::built_in_registry;
use super::collector::{self, Start};
use super::set::Dependencies;
use super::source::{Source, absolute};
use super::versions::{Slot, Versions};
use crate::corpus::{Corpus, Effort};
use crate::file_cache::options::{EntryOptions, Registry};
use crate::store::{Access, Store};
use crate::warning::warn;
use crate::{Error, Result, Time};

pub struct Tracker {
    pub store: Rc<Store>,
    /// The store's directory, by which other caches name its tags and keys.
    pub path: Vec<u8>,
    access: Access,
    shared_versions: RefCell<Weak<Versions>>,
    /// The appearances of corpora, each with a version that it was found to have.
    confirmed: RefCell<BTreeSet<(u64, u64)>>,
}

impl Tracker {
    pub fn new(store: Rc<Store>, access: Access) -> Self {
        Self {
            path: store.path().into_os_string().into_vec(),
            store,
            access,
            shared_versions: RefCell::default(),
            confirmed: RefCell::default(),
        }
    }

    /// Where the table can't be written, no version holds, and so nothing is stored under one.
    pub fn writable_versions(&self) -> Versions {
        let dirs = self.store.make_dirs();
        let versions = dirs.and_then(|dirs| Versions::create(&dirs.root));
        versions.unwrap_or_default()
    }

    /// All open entries share one descriptor of the table, while that is the same file.
    pub fn shared_versions(&self) -> Rc<Versions> {
        let dirs = self.store.dirs().ok().flatten();
        let current = dirs.and_then(|dirs| Versions::create(&dirs.root).ok());
        let (current, known) = (current.unwrap_or_default(), self.shared_versions.take());
        let known = known.upgrade().filter(|known| known.is_same_file(&current));
        let versions = known.unwrap_or_else(|| Rc::new(current));
        self.shared_versions.replace(Rc::downgrade(&versions));
        versions
    }

    /// For a computation that is about to begin.
    pub fn observe(&self, options: &EntryOptions, versions: &Versions) -> Result<Dependencies> {
        let ttl = options.ttl.unwrap_or(self.store.settings.max_idle());
        watch(options, self.store.clock.now() + ttl, None, versions)
    }

    /// For a computation under way. It is not stored if a source may have changed since `start`.
    pub fn observe_late(&self, options: &EntryOptions, start: Start) -> Result<Dependencies> {
        let (versions, now) = (self.writable_versions(), self.store.clock.now());
        let deadline = options.ttl.map_or(Time(i64::MAX), |ttl| now + ttl);
        let mut dependencies = watch(options, deadline, Some(start.time), &versions)?;
        if !options.tags.is_empty() && !versions.holds(Slot::ANY_TAG, start.any_tag) {
            dependencies.expire();
        }
        Ok(dependencies)
    }

    /// Makes the computation under way depend on a key. Call before reading the key's entry.
    pub fn use_key(&self, slot: Slot, version: Option<u64>) {
        if collector::is_computing() {
            let version = version.unwrap_or_else(|| self.writable_versions().current(slot));
            let mut dependencies = Dependencies::lasting();
            dependencies.add(Source::own(slot), version);
            collector::report(&self.path, &dependencies);
        }
    }

    /// Whether the time is not up, and all sources are as they were.
    pub fn holds(&self, dependencies: &Dependencies, versions: &Versions) -> bool {
        let is_same = |mut state: Corpus, then| self.has_content(&mut state, then);
        dependencies.hold(self.store.clock.now(), versions, is_same)
    }

    /// Why it can't be told from here whether they hold, as on a host that lacks a container's corpus.
    pub fn doubt(&self, dependencies: &Dependencies) -> Option<String> {
        let dirs = self.store.dirs().ok()??;
        let mut corpora = dependencies.corpus_versions();
        let doubt = corpora.find_map(|(source, then)| match source.corpus() {
            Ok(mut state) if state.has_files() => {
                let may_hold = !self.has_content(&mut state, then)
                    && state.possible_versions(&dirs.root).contains(&then);
                may_hold.then_some("its corpus may be a copy; see cwb-cache identify")
            }
            _ => Some("its corpus was not found"),
        });
        doubt
            .filter(|_| self.store.clock.now() < dependencies.deadline)
            .map(String::from)
    }

    /// From a computation's dependencies to an entry's.
    pub fn to_store(&self, dependencies: &mut Dependencies) {
        dependencies.restate_corpora(|mut state, then| {
            (state.appearance.fingerprint == then).then(|| {
                self.identify(&mut state, Effort::Advance);
                state.version()
            })
        });
    }

    /// Passes an entry's dependencies to the computation that uses it.
    pub fn pass_on(&self, dependencies: &Dependencies) {
        if collector::is_computing() {
            let mut dependencies = dependencies.clone();
            dependencies.restate_corpora(|mut state, then| {
                (self.has_content(&mut state, then)).then_some(state.appearance.fingerprint)
            });
            collector::report(&self.path, &dependencies);
        }
    }

    fn has_content(&self, state: &mut Corpus, then: u64) -> bool {
        let pair = (state.appearance.fingerprint, then);
        if pair.0 == then || self.confirmed.borrow().contains(&pair) {
            return true;
        }
        self.identify(state, Effort::Record);
        state.has_version(then) && self.confirmed.borrow_mut().insert(pair)
    }

    fn identify(&self, state: &mut Corpus, effort: Effort) {
        let effort = if self.access == Access::Script {
            effort
        } else {
            Effort::Look
        };
        if let Ok(Some(dirs)) = self.store.dirs() {
            // The query cache, one directory up, may have read the corpus already.
            state.identify(&dirs.root, dirs.root.path().parent(), effort);
        }
    }
}

/// A source that can't be checked is no error: the value is computed, and is not stored.
fn watch(
    options: &EntryOptions,
    deadline: Time,
    since: Option<Time>,
    versions: &Versions,
) -> Result<Dependencies> {
    let mut dependencies = Dependencies::until(deadline);
    let mut watch_all = || {
        let mut sources = Source::of(options)?;
        // Only a miss asks CQP. The answer holds for as long as the program is the same.
        if let Some((Registry::BuiltInto(cqp), name)) = &options.corpus {
            let cqp = on_path(cqp);
            sources.push(Source::corpus_in(built_in_registry(&cqp, name)?, name));
            sources.push(Source::File(absolute(&cqp)?));
        }
        dependencies.watch(sources, since, versions)
    };
    match watch_all() {
        Ok(()) => {}
        Err(mistake @ Error::Invalid(_)) => return Err(mistake),
        Err(fault) => {
            warn_once(format!("the value is not cached: {fault}"));
            dependencies.expire();
        }
    }
    Ok(dependencies)
}

fn on_path(program: &Path) -> PathBuf {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let mut candidates = std::env::split_paths(&path).map(|directory| directory.join(program));
    let found = candidates.find(|file| file.is_absolute() && file.is_file());
    found.unwrap_or_else(|| program.to_owned())
}

/// For a fault that every later call would meet again.
fn warn_once(message: String) {
    thread_local! {
        static GIVEN: RefCell<BTreeSet<String>> = const { RefCell::new(BTreeSet::new()) };
    }
    if GIVEN.with_borrow_mut(|given| given.insert(message.clone())) {
        warn(message);
    }
}
