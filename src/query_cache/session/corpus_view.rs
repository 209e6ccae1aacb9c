//! Whether the corpus that CQP has open is the one that is on disk.

use std::sync::Arc;

use super::{Process, respelling};
use crate::Time;
use crate::corpus::{Corpus, Effort, Unknown, path_of};
use crate::cqp::CorpusName;
use crate::stat::Stat;
use crate::store::Store;

#[derive(Clone)]
pub struct CorpusView<'a> {
    process: &'a Process,
    name: &'a CorpusName,
    /// CQP's setting, in its plain spelling.
    registry: Vec<u8>,
    /// When the cache last made CQP open its corpora afresh.
    reopened: Option<Time>,
    state: Result<Arc<Corpus>, Unknown>,
    /// When `state` was found to hold.
    checked: Time,
}

/// Why a result that CQP has saved may not be one of the corpus on disk.
pub enum Mismatch {
    Outdated,
    /// Something happened to the corpus's files meanwhile, perhaps only a `chmod`.
    Touched,
    OtherRegistry,
}

/// What something has happened to, if only a `chmod`.
pub enum Touched {
    RegistryEntry,
    Data,
}

impl<'a> CorpusView<'a> {
    /// Starts from the state of the last call, if that still holds. This spares a hit from reading
    /// the registry and listing the corpus's directory.
    pub fn new(process: &'a Process, name: &'a CorpusName, setting: &[u8]) -> Self {
        let (registry, reopened) = respelling::split_setting(setting);
        let mut view = Self {
            process,
            name,
            registry,
            reopened,
            state: Err(Unknown::Missing),
            checked: Time::now(),
        };
        view.state = view
            .as_cqp_has_it()
            .filter(|state| state.is_current())
            .ok_or(Unknown::Missing);
        view
    }

    pub fn state(&self) -> Result<&Corpus, &Unknown> {
        self.state.as_deref()
    }

    pub fn registry(&self) -> &[u8] {
        &self.registry
    }

    pub fn reopened(&self) -> Option<Time> {
        self.reopened
    }

    /// The same, unless the corpus was given a spelling of its own: see `reopen`.
    pub fn spelling_of(&self, corpus: &CorpusName) -> Option<Time> {
        self.process.known().spellings.of(corpus, self.reopened)
    }

    /// Reads the state again, and says whether CQP may have another one open.
    pub fn update(&mut self, store: &Store, effort: Effort) -> bool {
        let mut state = self.read();
        self.checked = Time::now();
        match (&mut state, store.dirs()) {
            (Ok(state), Ok(Some(dirs))) => state.identify(&dirs.root, None, effort),
            (Ok(state), _) => state.take_as_new(),
            (Err(_), _) => {}
        }
        let is_outdated = match (&mut state, self.as_cqp_has_it()) {
            // Whatever has touched its files or directories since, it was no change to the corpus.
            (Ok(now), Some(known))
                if now.edition.fingerprint == known.edition.fingerprint
                    || now.appearance.fingerprint == known.appearance.fingerprint =>
            {
                now.appearance.changed = known.appearance.changed;
                false
            }
            (_, Some(_)) => true,
            (Ok(now), None) if self.has_only_new_time(now) => {
                now.appearance.changed = self.opened(self.reopened);
                false
            }
            (Ok(now), None) => now.appearance.changed > self.opened(self.reopened),
            (Err(_), None) => false,
        };
        self.state = state.map(Arc::new);
        if !is_outdated {
            self.remember();
        }
        is_outdated
    }

    /// Whether only the registry entry is newer than CQP's view, and its text is not. It may have
    /// named other files for a while, so CQP has to be seen to have these ones open.
    fn has_only_new_time(&self, now: &Corpus) -> bool {
        let opened = self.opened(self.reopened);
        now.appearance.changed > opened
            && now.edition.since.max(now.appearance.data_replaced) <= opened
            && self.process.id().is_some_and(|cqp| now.is_mapped_by(cqp))
    }

    /// The registry directory of a corpus, and whether CQP has that open as it is on disk.
    /// Unless it `goes_by_content`, even a `chmod` counts as a change.
    pub fn examine(
        &self,
        name: &CorpusName,
        store: &Store,
        goes_by_content: bool,
    ) -> Option<(Vec<u8>, bool)> {
        let mut view = CorpusView {
            name,
            ..self.clone()
        };
        let (now, opened) = (view.read().ok()?, self.opened(self.reopened));
        // A change of a corpus that is aligned to it makes no difference here.
        let seen: Vec<_> = (self.process.known().corpora.iter())
            .filter(|((_, registry, _), (time, _))| (registry, *time) == (&self.registry, opened))
            .filter_map(|(_, (_, state))| state.part(name))
            .collect();
        let part = now.part(name)?;
        let looks_the_same = match &seen[..] {
            [] => part.changed <= opened,
            seen => seen.iter().all(|then| then.fingerprint == part.fingerprint),
        };
        let can_tell = goes_by_content && (seen.is_empty() || view.as_cqp_has_it().is_some());
        Some((
            now.registry,
            looks_the_same || can_tell && !view.update(store, Effort::Record),
        ))
    }

    /// Brings what is remembered of another corpus up to this view, so that a later `chmod` of it
    /// can still be told from a change.
    pub fn carry_over(&self, name: &CorpusName, store: &Store) {
        if name != self.name && self.process.recall(&self.registry, name).is_some() {
            CorpusView {
                name,
                ..self.clone()
            }
            .update(store, Effort::Record);
        }
    }

    /// Since the last [`update`](Self::update).
    pub fn touched(&self) -> Option<Touched> {
        let (before, now) = (self.state().ok()?, self.read().ok()?);
        if now.appearance.data_replaced > self.checked {
            return Some(Touched::Data);
        }
        let is_touched = now.appearance.replaced > self.checked
            || now.appearance.fingerprint != before.appearance.fingerprint;
        is_touched.then_some(Touched::RegistryEntry)
    }

    /// The view that CQP has once it is given the new view's [`setting`](Self::setting).
    pub fn reopened_now(&self) -> Self {
        Self {
            reopened: Some(respelling::now()),
            ..self.clone()
        }
    }

    pub fn setting(&self) -> Vec<u8> {
        respelling::respell_setting(&self.registry, self.reopened)
    }

    pub fn remember(&self) {
        let seen = self
            .state
            .clone()
            .map(|state| (self.opened(self.reopened), state));
        self.process.remember(&self.registry, self.name, seen.ok());
    }

    /// Whether `directory` is the one in which CQP finds the corpus.
    pub fn is_in(&self, directory: &[u8]) -> bool {
        let stat = |directory| Stat::at(&self.process.base().join(path_of(directory)));
        self.state().is_ok_and(|state| {
            state.registry == directory
                || stat(&state.registry)
                    .zip(stat(directory))
                    .is_some_and(|(a, b)| a.is_same_file(&b))
        })
    }

    /// Checks that a result with `registry` in its header was computed on the corpus as it is now.
    /// Returns that directory in its plain spelling.
    pub fn verify<'r>(&self, registry: &'r [u8]) -> Result<&'r [u8], Mismatch> {
        let (plain, spelling) = respelling::split(registry);
        let reopened = match spelling == self.spelling_of(self.name) {
            true => self.reopened,
            false => spelling,
        };
        let (Ok(before), Ok(now)) = (self.state(), self.read()) else {
            return Err(Mismatch::Outdated);
        };
        if before.appearance.changed > self.opened(reopened) {
            return Err(Mismatch::Outdated);
        }
        if now.appearance.replaced > self.checked
            || now.appearance.fingerprint != before.appearance.fingerprint
        {
            return Err(Mismatch::Touched);
        }
        self.is_in(plain)
            .then_some(plain)
            .ok_or(Mismatch::OtherRegistry)
    }

    /// Whether the corpus has its content of the last [`update`](Self::update), whatever has
    /// touched its files since.
    pub fn has_same_content(&self, store: &Store) -> bool {
        let (Ok(before), Ok(mut now), Ok(Some(dirs))) = (self.state(), self.read(), store.dirs())
        else {
            return false;
        };
        now.identify(&dirs.root, None, Effort::Record);
        now.edition.fingerprint == before.edition.fingerprint
    }

    fn read(&self) -> Result<Corpus, Unknown> {
        Corpus::find(&self.registry, self.name, self.process.base())
    }

    /// When CQP opened the corpus at the earliest.
    fn opened(&self, reopened: Option<Time>) -> Time {
        reopened.unwrap_or(self.process.started())
    }

    fn as_cqp_has_it(&self) -> Option<Arc<Corpus>> {
        let (opened, state) = self.process.recall(&self.registry, self.name)?;
        (opened == self.opened(self.reopened) && state.appearance.changed <= opened)
            .then_some(state)
    }
}
