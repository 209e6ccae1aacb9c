//! One call's view of the CQP process and of the corpus.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::rc::Rc;

use super::process::CqpProcess;
use super::{QueryCache, respelling};
use crate::corpus::{CorpusState, path_of, registry_directories};
use crate::cqp::{CorpusName, Link, SessionOptions, Text, quote_path};
use crate::stat::Stat;
use crate::store::Store;
use crate::{Result, Time};

pub(super) struct Call<'a> {
    pub cache: &'a QueryCache,
    pub store: &'a Store,
    pub cqp: &'a Link,
    pub corpus: &'a CorpusName,
    /// With the registry in its plain spelling.
    pub options: SessionOptions,
    /// When the registry was last respelled.
    pub reloaded: Option<Time>,
    /// `None` if CQP does not tell its registry, or the corpus is not in it.
    pub state: Option<Rc<CorpusState>>,
    /// When `state` was found to hold.
    pub looked: Time,
    process: CqpProcess,
}

impl<'a> Call<'a> {
    pub async fn begin(
        cache: &'a QueryCache,
        cqp: &'a Link,
        corpus: &'a CorpusName,
    ) -> Result<Self> {
        let mut options =
            SessionOptions::parse(&cqp.exec(SessionOptions::probe()).await.unwrap_or_default());
        let mut reloaded = None;
        options.registry = options.registry.map(|setting| {
            respelling::map_setting(&setting, |directory| {
                let (plain, time) = respelling::split(directory);
                reloaded = reloaded.or(time);
                plain.to_vec()
            })
        });
        let mut call = Self {
            cache,
            store: &cache.store,
            cqp,
            corpus,
            options,
            reloaded,
            state: None,
            looked: Time::now(),
            process: cache.process.borrow().clone(),
        };
        // That spares a hit from reading the registry and listing the corpus's directory.
        call.state = call.known_corpus().filter(|state| state.is_current());
        if call.state.is_none() {
            call.look_at_corpus().await?;
        }
        Ok(call)
    }

    /// A test double may answer no probe and write files in no known format.
    pub fn is_real(&self) -> bool {
        self.options.registry.is_some()
    }

    /// When CQP opened the corpus at the earliest, given the time in its registry's spelling.
    pub fn opened(&self, reloaded: Option<Time>) -> Time {
        reloaded.unwrap_or(self.process.started)
    }

    pub fn read_corpus(&self, registry: &[u8]) -> Option<CorpusState> {
        CorpusState::read(registry, self.corpus, &self.process.directory)
    }

    /// The corpus as it was last seen, which is how this CQP knows it.
    fn known_corpus(&self) -> Option<Rc<CorpusState>> {
        let seen = self.cache.corpora_seen.borrow();
        let (opened, state) = seen.get(&(self.options.registry.clone()?, self.corpus.clone()))?;
        (*opened == self.opened(self.reloaded) && state.changed <= *opened).then(|| state.clone())
    }

    /// Reads the corpus's state, and has CQP open the corpus again if it knows an older one.
    pub async fn look_at_corpus(&mut self) -> Result<()> {
        let Some(registry) = &self.options.registry else {
            return Ok(());
        };
        let mut state = self.read_corpus(registry);
        self.looked = Time::now();
        let known = self.known_corpus();
        let is_other = known.as_ref().is_some_and(|known| {
            Some(known.fingerprint) != state.as_ref().map(|state| state.fingerprint)
        });
        if let (Some(state), Some(known), false) = (&mut state, known, is_other) {
            // Whatever has touched its directories since, it was not a change to the corpus.
            state.changed = known.changed;
        }
        self.state = state.map(Rc::new);
        if is_other
            || self
                .state
                .as_ref()
                .is_some_and(|state| state.changed > self.opened(self.reloaded))
        {
            self.reload().await?;
        }
        self.remember_corpus();
        Ok(())
    }

    pub fn fingerprint(&self) -> Option<u64> {
        self.state.as_ref().map(|state| state.fingerprint)
    }

    fn remember_corpus(&self) {
        let key = (
            self.options.registry.clone().unwrap_or_default(),
            self.corpus.clone(),
        );
        let mut seen = self.cache.corpora_seen.borrow_mut();
        match self.state.clone() {
            // Names of no corpus come from web forms, and must not pile up.
            None => seen.remove(&key),
            Some(state) => seen.insert(key, (self.opened(self.reloaded), state)),
        };
    }

    pub async fn reload(&mut self) -> Result<()> {
        let Some(registry) = &self.options.registry else {
            return Ok(());
        };
        let (_, now) = respelling::split(&respelling::respell(b"", Time::now()));
        let setting = respelling::map_setting(registry, |dir| {
            respelling::respell(dir, now.unwrap_or_default())
        });
        self.cqp
            .exec(self.command_to_set("Registry", &setting)?)
            .await?;
        self.reloaded = now;
        self.cache.handouts(|handouts| {
            handouts.release(|name, _| name.split(':').next() == Some(self.corpus.as_str()))
        });
        Ok(())
    }

    /// The state of the corpus that a result names in its header.
    /// The outer `None` says that this is not the corpus which CQP knows by that name.
    pub fn corpus_in(&self, registry: Option<&[u8]>) -> Option<Option<Rc<CorpusState>>> {
        let Some(registry) = registry else {
            return Some(self.state.clone());
        };
        let Some(setting) = &self.options.registry else {
            return Some(self.read_corpus(registry).map(Rc::new));
        };
        let stat = |directory| Stat::at(&self.process.directory.join(path_of(directory)));
        let is_same = |ours| {
            ours == registry
                || stat(ours)
                    .zip(stat(registry))
                    .is_some_and(|(a, b)| a.is_same_file(&b))
        };
        let is_ours = match &self.state {
            Some(state) => is_same(&state.registry),
            None => registry_directories(setting).any(is_same),
        };
        is_ours.then(|| self.state.clone())
    }

    /// Changing the directory deactivates the corpus, so this activates it again.
    pub async fn set_data_directory(&self, path: &Path) -> Result<()> {
        self.cqp
            .exec(self.command_to_set("DataDirectory", path.as_os_str().as_bytes())?)
            .await?;
        self.activate().await
    }

    pub async fn activate(&self) -> Result<()> {
        self.cqp.exec(self.corpus.as_str()).await.map(drop)
    }

    pub fn command_to_set(&self, option: &str, path: &[u8]) -> Result<Text> {
        let mut quoted = Text::from_bytes(quote_path(path)?);
        // An object that encodes its commands has to be given what encodes to these bytes.
        quoted.is_characters = self.options.encodes
            && self.state.as_ref().is_some_and(|state| state.is_utf8)
            && str::from_utf8(path).is_ok();
        Ok(quoted.after(&format!("set {option} ")))
    }

    /// As CQP prints it.
    pub async fn size(&self, result: impl std::fmt::Display) -> Result<Text> {
        let lines = self.cqp.exec(format!("size {result}")).await?;
        Ok(lines.into_iter().next().unwrap_or_default())
    }
}

pub(super) fn as_count(size: &Text) -> u64 {
    size.to_string().trim().parse().unwrap_or(0)
}
