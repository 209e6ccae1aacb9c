//! From the sources that a call names to dependencies.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::corpora::built_in_registry;
use super::dependencies::Dependencies;
use super::frames::{self, Start};
use super::source::{Source, absolute};
use super::stamps::{Slot, Stamps};
use super::{FileCache, Registry, Terms};
use crate::warning::warn;
use crate::{Error, Result, Time};

impl FileCache {
    /// For a computation that is about to begin.
    pub(super) fn observe(&self, terms: &Terms, stamps: &Stamps) -> Result<Dependencies> {
        let ttl = terms.ttl.unwrap_or(self.store.settings.max_idle());
        watch(terms, self.store.clock.now() + ttl, None, stamps)
    }

    /// Adds sources, or a shorter life, to the innermost computation.
    pub fn depend_on(&self, terms: &Terms) -> Result<()> {
        if let Some(start) = frames::with_innermost(|frame| frame.start) {
            frames::report(&self.path, &self.observe_late(terms, start)?);
        }
        Ok(())
    }

    /// For a computation under way. It is not stored if a source may have changed since `start`.
    pub(crate) fn observe_late(&self, terms: &Terms, start: Start) -> Result<Dependencies> {
        let stamps = self.writable_stamps();
        let deadline = terms
            .ttl
            .map_or(Time(i64::MAX), |ttl| self.store.clock.now() + ttl);
        let mut dependencies = watch(terms, deadline, Some(start.time), &stamps)?;
        if !terms.tags.is_empty() && !stamps.holds(Slot::ANY_TAG, start.any_tag) {
            dependencies.spoil();
        }
        Ok(dependencies)
    }
}

/// A source that can't be checked is no error: the value is computed, and is not stored.
fn watch(
    terms: &Terms,
    deadline: Time,
    since: Option<Time>,
    stamps: &Stamps,
) -> Result<Dependencies> {
    let mut dependencies = Dependencies::until(deadline);
    let mut watch_all = || {
        let mut sources = Source::of(terms)?;
        // Only a miss asks CQP. The answer holds for as long as the program is the same.
        if let Some((Registry::BuiltInto(cqp), name)) = &terms.corpus {
            let cqp = on_path(cqp);
            sources.push(Source::corpus_in(built_in_registry(&cqp, name)?, name));
            sources.push(Source::File(absolute(&cqp)?));
        }
        dependencies.watch(sources, since, stamps)
    };
    match watch_all() {
        Ok(()) => {}
        Err(mistake @ Error::Invalid(_)) => return Err(mistake),
        Err(fault) => {
            warn_once(format!("the value is not cached: {fault}"));
            dependencies.spoil();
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
