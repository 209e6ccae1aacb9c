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
            process: cache.process.borrow().clone(),
        };
        call.state = call.corpus_as_last_seen();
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

    pub fn read_corpus(&self, registry: &[u8]) -> Option<Rc<CorpusState>> {
        CorpusState::read(registry, self.corpus, &self.process.directory).map(Rc::new)
    }

    /// Spares a hit from reading the registry and listing the corpus's directory.
    fn corpus_as_last_seen(&self) -> Option<Rc<CorpusState>> {
        let seen = self.cache.corpora_seen.borrow();
        let (opened, state) = seen.get(&(self.options.registry.clone()?, self.corpus.clone()))?;
        (*opened == self.opened(self.reloaded) && state.changed <= *opened && state.is_current())
            .then(|| state.clone())
    }

    /// Reads the corpus's state, and has CQP open the corpus again if it knows an older one.
    pub async fn look_at_corpus(&mut self) -> Result<()> {
        let Some(registry) = &self.options.registry else {
            return Ok(());
        };
        self.state = self.read_corpus(registry);
        let opened = self.opened(self.reloaded);
        let is_newer = self
            .state
            .as_ref()
            .is_some_and(|state| state.changed > opened);
        let is_other = self.remember_corpus().is_some_and(|(then, state)| {
            then == opened && Some(state.fingerprint) != self.fingerprint()
        });
        if is_newer || is_other {
            self.reload().await?;
        }
        Ok(())
    }

    pub fn fingerprint(&self) -> Option<u64> {
        self.state.as_ref().map(|state| state.fingerprint)
    }

    /// Notes what CQP knows of the corpus, and returns the last such note.
    fn remember_corpus(&self) -> Option<(Time, Rc<CorpusState>)> {
        let key = (self.options.registry.clone()?, self.corpus.clone());
        let mut seen = self.cache.corpora_seen.borrow_mut();
        match self.state.clone() {
            // Names of no corpus come from web forms, and must not pile up.
            None => seen.remove(&key),
            Some(state) => seen.insert(key, (self.opened(self.reloaded), state)),
        }
    }

    pub async fn reload(&mut self) -> Result<()> {
        let Some(registry) = &self.options.registry else {
            return Ok(());
        };
        let (_, now) = respelling::split(&respelling::respell(b"", Time::now()));
        let setting = respelling::map_setting(registry, |dir| {
            respelling::respell(dir, now.unwrap_or_default())
        });
        self.set_path("Registry", &setting).await?;
        self.reloaded = now;
        self.remember_corpus();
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
            return Some(self.read_corpus(registry));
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
        self.set_path("DataDirectory", path.as_os_str().as_bytes())
            .await?;
        self.activate().await
    }

    pub async fn activate(&self) -> Result<()> {
        self.cqp.exec(self.corpus.as_str()).await.map(drop)
    }

    async fn set_path(&self, option: &str, path: &[u8]) -> Result<()> {
        let mut quoted = Text::from_bytes(quote_path(path)?);
        // An object that encodes its commands has to be given what encodes to these bytes.
        quoted.is_characters = self.options.encodes
            && self.state.as_ref().is_some_and(|state| state.is_utf8)
            && str::from_utf8(path).is_ok();
        self.cqp
            .exec(quoted.after(&format!("set {option} ")))
            .await
            .map(drop)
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
