//! Whether the corpus that CQP has open is the one that is on disk.

use std::rc::Rc;

use super::{Process, respelling};
use crate::Time;
use crate::corpus::{CorpusState, Unknown, path_of};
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
    state: Result<Rc<CorpusState>, Unknown>,
    /// When `state` was found to hold.
    checked: Time,
}

/// Why a result that CQP has saved may not be one of the corpus on disk.
pub enum Doubt {
    Outdated,
    /// Something happened to the corpus's files meanwhile, perhaps only a `chmod`.
    Touched,
    OtherRegistry,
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

    pub fn state(&self) -> Result<&CorpusState, &Unknown> {
        self.state.as_deref()
    }

    pub fn registry(&self) -> &[u8] {
        &self.registry
    }

    pub fn reopened(&self) -> Option<Time> {
        self.reopened
    }

    /// Reads the state again, and says whether CQP may have another one open.
    pub fn update(&mut self, store: &Store) -> bool {
        let mut state = self.read();
        self.checked = Time::now();
        if let (Ok(state), Ok(Some(dirs))) = (&mut state, store.dirs()) {
            state.recall(&dirs.root);
        }
        let is_outdated = match (&mut state, self.as_cqp_has_it()) {
            // Whatever has touched its files or directories since, it was no change to the corpus.
            (Ok(now), Some(known))
                if now.fingerprint == known.fingerprint
                    || now.stat_fingerprint == known.stat_fingerprint =>
            {
                now.changed = known.changed;
                false
            }
            (_, Some(_)) => true,
            (Ok(now), None) => now.changed > self.opened(self.reopened),
            (Err(_), None) => false,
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
    pub fn vouch_for<'r>(&self, registry: &'r [u8]) -> Result<&'r [u8], Doubt> {
        let (plain, reopened) = respelling::split(registry);
        let (Ok(before), Ok(now)) = (self.state(), self.read()) else {
            return Err(Doubt::Outdated);
        };
        if before.changed > self.opened(reopened) {
            return Err(Doubt::Outdated);
        }
        if now.replaced() > self.checked || now.stat_fingerprint != before.stat_fingerprint {
            return Err(Doubt::Touched);
        }
        self.is_in(plain)
            .then_some(plain)
            .ok_or(Doubt::OtherRegistry)
    }

    /// Whether the corpus has its content of the last [`update`](Self::update), whatever has
    /// touched its files since.
    pub fn has_same_content(&self, store: &Store) -> bool {
        let (Ok(before), Ok(mut now), Ok(Some(dirs))) = (self.state(), self.read(), store.dirs())
        else {
            return false;
        };
        now.recall(&dirs.root);
        now.fingerprint == before.fingerprint
    }

    fn read(&self) -> Result<CorpusState, Unknown> {
        CorpusState::find(&self.registry, self.name, self.process.base())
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
