//! Whether the corpus that CQP has open is the one that is on disk.

use std::rc::Rc;

use super::{Process, respelling};
use crate::Time;
use crate::corpus::{CorpusState, path_of, registry_directories};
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
    /// `None` if the corpus is not in the registry.
    state: Option<Rc<CorpusState>>,
    /// When `state` was found to hold.
    checked: Time,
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
            state: None,
            checked: Time::now(),
        };
        view.state = view.as_cqp_has_it().filter(|state| state.is_current());
        view
    }

    pub fn state(&self) -> Option<&CorpusState> {
        self.state.as_deref()
    }

    pub fn reopened(&self) -> Option<Time> {
        self.reopened
    }

    /// Reads the state again, and says whether CQP may have another one open.
    pub fn update(&mut self, store: &Store) -> bool {
        let (mut state, known) = (self.read(store), self.as_cqp_has_it());
        self.checked = Time::now();
        let is_outdated = match (&mut state, known) {
            // Whatever has touched its files or directories since, it was no change to the corpus.
            (Some(state), Some(known)) if state.fingerprint == known.fingerprint => {
                state.changed = known.changed;
                false
            }
            (_, Some(_)) => true,
            (state, None) => state
                .as_ref()
                .is_some_and(|state| state.changed > self.opened(self.reopened)),
        };
        self.state = state.map(Rc::new);
        if !is_outdated {
            self.remember();
        }
        is_outdated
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
        self.process.remember(&self.registry, self.name, seen);
    }

    /// Whether `directory` is the one in which CQP finds the corpus.
    pub fn is_in(&self, directory: &[u8]) -> bool {
        let stat = |directory| Stat::at(&self.process.base().join(path_of(directory)));
        let is_same = |ours| {
            ours == directory
                || stat(ours)
                    .zip(stat(directory))
                    .is_some_and(|(a, b)| a.is_same_file(&b))
        };
        match &self.state {
            Some(state) => is_same(&state.registry),
            None => registry_directories(&self.registry).any(is_same),
        }
    }

    /// Whether a result with `registry` in its header was computed on the corpus as it is now.
    pub fn vouches_for(&self, registry: &[u8], store: &Store) -> bool {
        let (plain, reopened) = respelling::split(registry);
        self.is_in(plain)
            && match (&self.state, self.read(store)) {
                (Some(before), Some(now)) => {
                    before.changed <= self.opened(reopened)
                        && now.changed <= self.checked
                        && now.fingerprint == before.fingerprint
                }
                (before, now) => before.is_none() && now.is_none(),
            }
    }

    fn read(&self, _store: &Store) -> Option<CorpusState> {
        CorpusState::read(&self.registry, self.name, self.process.base())
    }

    /// When CQP opened the corpus at the earliest.
    fn opened(&self, reopened: Option<Time>) -> Time {
        reopened.unwrap_or(self.process.started())
    }

    fn as_cqp_has_it(&self) -> Option<Rc<CorpusState>> {
        let (opened, state) = self.process.recall(&self.registry, self.name)?;
        (opened == self.opened(self.reopened) && state.changed <= opened).then_some(state)
    }
}
