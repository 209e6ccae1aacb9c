//! One running CQP: its options, the state of the corpus that it has open, and its data directory.
//! Test doubles and old versions end here. Nothing here knows of the catalogue or of eviction.

mod corpus_view;
mod data_directory;
mod evaluate;
mod process;
mod respelling;

use std::cell::RefMut;
use std::fmt::Display;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

pub use evaluate::evaluate;
pub use process::Process;

use super::entry::DataFile;
use super::request::Request;
use crate::corpus::CorpusState;
use crate::cqp::{CorpusName, Link, ResultName, SessionOptions, Text, quote_path};
use crate::settings::DataDir;
use crate::store::{Dirs, Store};
use crate::{Error, Result};
use corpus_view::CorpusView;
use data_directory::DataDirectory;

/// One call's dealings with CQP, about one corpus.
pub struct Session<'a> {
    link: &'a Link,
    process: &'a Process,
    store: &'a Store,
    pub corpus: &'a CorpusName,
    pub options: SessionOptions,
    /// `None` for a test double, which answers no probe and writes files in no known format.
    view: Option<CorpusView<'a>>,
}

/// What became of [`Session::save`].
pub enum Saved {
    /// The file, and the registry directory that its header should name.
    File(DataFile, Option<Vec<u8>>),
    /// The result may be from before the corpus last changed.
    Outdated,
}

impl<'a> Session<'a> {
    pub async fn begin(
        link: &'a Link,
        process: &'a Process,
        store: &'a Store,
        corpus: &'a CorpusName,
    ) -> Result<Self> {
        let options =
            SessionOptions::parse(&link.exec(SessionOptions::probe()).await.unwrap_or_default());
        let view = options
            .registry
            .as_ref()
            .map(|setting| CorpusView::new(process, corpus, setting));
        let mut session = Self {
            link,
            process,
            store,
            corpus,
            options,
            view,
        };
        if session.state().is_none() {
            session.check_corpus().await?;
        }
        Ok(session)
    }

    /// The corpus as it is on disk, and as CQP has it open.
    pub fn state(&self) -> Option<&CorpusState> {
        self.view.as_ref()?.state()
    }

    pub fn reads_any_format(&self) -> bool {
        self.view.is_none()
    }

    /// Whether `data` is a result of the corpus that CQP knows by this name.
    pub fn can_load(&self, data: &DataFile) -> bool {
        self.view
            .as_ref()
            .is_none_or(|view| data.registry().is_none_or(|registry| view.is_in(registry)))
    }

    /// Reads the corpus's state, and has CQP open the corpus again if it knows an older one.
    pub async fn check_corpus(&mut self) -> Result<()> {
        match self
            .view
            .as_mut()
            .is_some_and(|view| view.update(self.store))
        {
            true => self.reopen_corpus().await,
            false => Ok(()),
        }
    }

    pub async fn reopen_corpus(&mut self) -> Result<()> {
        if let Some(view) = &self.view {
            let reopened = view.reopened_now();
            self.link
                .exec(self.command_to_set("Registry", &reopened.setting())?)
                .await?;
            reopened.remember();
            self.view = Some(reopened);
            self.directory()
                .release(|id, _| id.split(':').next() == Some(self.corpus.as_str()));
        }
        Ok(())
    }

    /// Whether `CWB::CQP` sends non-ASCII text in another encoding than the corpus has. It encodes
    /// for the corpus last given to `activate`, and before that sends wide characters as UTF-8.
    pub fn sends_wrong_encoding(&self, request: &Request) -> bool {
        let is_wide =
            |text: &&Text| text.is_characters && text.characters().any(|(code, _)| code > 0xff);
        self.state()
            .is_some_and(|corpus| match &request.encoding.bytes[..] {
                [] => {
                    !corpus.is_utf8
                        && !self.options.encodes
                        && request.recorded().iter().any(is_wide)
                }
                name => name.starts_with(b"utf") != corpus.is_utf8,
            })
    }

    /// Has CQP load an entry, and returns its size as CQP prints it. `None` if CQP can't, which
    /// takes someone who ignores pins.
    pub async fn load(
        &self,
        dirs: &Dirs,
        id: &ResultName,
        data: &DataFile,
    ) -> Result<Option<Text>> {
        let reopened = self.view.as_ref().and_then(CorpusView::reopened);
        let place = || {
            self.directory()
                .place(self.store, dirs, &id.to_string(), data, reopened)
        };
        let directory = match self.is_private().then(place) {
            Some(Ok(private)) => private,
            Some(Err(_)) if reopened.is_some() => return Ok(None),
            _ => data_directory::shared(self.store),
        };
        let size = if self.is_private() && self.view.is_some() {
            // Round trips are most of a hit. In `shared` mode they stay as the original has them.
            let set = self.command_to_set("DataDirectory", directory.as_os_str().as_bytes())?;
            let rest = format!("; {}; size {id}", self.corpus);
            let lines = self
                .link
                .exec(set.like(&[&set.bytes, rest.as_bytes()]))
                .await;
            lines.ok().and_then(|mut lines| lines.pop())
        } else {
            self.set_data_directory(&directory).await?;
            self.size(id).await.ok()
        };
        let matches = data.summary.as_ref().map(|summary| summary.matches);
        Ok(size.filter(|size| matches.is_none_or(|matches| matches == size.as_count())))
    }

    /// Has CQP save `result` under the reserved name `id`.
    /// The error is [`Error::Cqp`] only if CQP does not have the result.
    pub async fn save(&self, dirs: &Dirs, result: &ResultName, id: &ResultName) -> Result<Saved> {
        let (name, reopened) = (
            id.to_string(),
            self.view.as_ref().and_then(CorpusView::reopened),
        );
        let prepare = || self.directory().prepare(self.store, dirs, &name, reopened);
        let private = self.is_private().then(prepare).transpose()?;
        let directory = private.as_ref().map_or_else(
            || data_directory::shared(self.store),
            |dir| dir.path().into(),
        );
        self.set_data_directory(&directory).await?;
        self.link.exec(format!("{} = {result}", id.local())).await?;
        let save = self.link.exec(format!("save {name}")).await;
        save.map_err(|error| Error::Invalid(error.to_string()))?;

        // CQP reports nothing when the disk is full, so only the file can tell.
        let written = DataFile::read(private.as_ref().unwrap_or(&dirs.data), &name)?;
        let Some(view) = &self.view else {
            return Ok(Saved::File(written, None));
        };
        let Some(registry) = written.registry() else {
            let cause = format!(
                "CQP wrote nothing to {}; is the disk full?",
                directory.display()
            );
            return Err(Error::Invalid(cause));
        };
        let plain = respelling::split(registry).0.to_vec();
        Ok(match view.vouches_for(registry, self.store) {
            true => Saved::File(written, Some(plain)),
            false => Saved::Outdated,
        })
    }

    /// Keeps an id that is handed to the script usable.
    pub fn keep(&self, id: &ResultName, pin: File) {
        self.directory().keep(&id.to_string(), pin);
    }

    pub fn directory(&self) -> RefMut<'_, DataDirectory> {
        self.process.directory()
    }

    /// A script may store a result that has the name of an entry, say after reducing it. Setting
    /// the data directory would put the entry in that result's place, so this gives it a copy.
    pub async fn copy_if_hidden(&self, result: &ResultName) -> Result<Option<ResultName>> {
        let name = result.to_string();
        let is_file = |dirs: std::rc::Rc<Dirs>| dirs.data.stat_of(&name).is_some();
        if !self
            .store
            .dirs()
            .is_ok_and(|dirs| dirs.is_some_and(is_file))
            && !self.directory().is_placed(&name)
        {
            return Ok(None);
        }
        let known = self.link.exec("show named").await.unwrap_or_default();
        let mut fields = known
            .iter()
            .flat_map(|line| line.bytes.split(u8::is_ascii_whitespace));
        match fields.any(|field| field == name.as_bytes()) {
            true => self
                .copy(result, result.with_suffix("TEMP"))
                .await
                .map(Some),
            false => Ok(None),
        }
    }

    /// An id for a result that stays in CQP's memory. `tag` tells it from other such results.
    pub async fn keep_in_memory(&self, result: &ResultName, tag: u64) -> Result<ResultName> {
        let id = result.with_suffix(format_args!("x{tag:016x}"));
        self.copy(result, id).await
    }

    pub async fn copy(&self, result: &ResultName, copy: ResultName) -> Result<ResultName> {
        self.activate().await?;
        self.link
            .exec(format!("{} = {result}", copy.local()))
            .await?;
        Ok(copy)
    }

    pub async fn discard(&self, result: impl Display) -> Result<()> {
        self.link.exec(format!("discard {result}")).await.map(drop)
    }

    async fn activate(&self) -> Result<()> {
        self.link.exec(self.corpus.as_str()).await.map(drop)
    }

    /// As CQP prints it.
    async fn size(&self, result: impl Display) -> Result<Text> {
        let lines = self.link.exec(format!("size {result}")).await?;
        Ok(lines.into_iter().next().unwrap_or_default())
    }

    /// A CQP that has reopened a corpus needs copies that name the registry in its new spelling.
    fn is_private(&self) -> bool {
        self.store.settings.datadir == DataDir::Private
            || self
                .view
                .as_ref()
                .is_some_and(|view| view.reopened().is_some())
    }

    /// Changing the directory deactivates the corpus, so this activates it again.
    async fn set_data_directory(&self, path: &Path) -> Result<()> {
        self.link
            .exec(self.command_to_set("DataDirectory", path.as_os_str().as_bytes())?)
            .await?;
        self.activate().await
    }

    fn command_to_set(&self, option: &str, path: &[u8]) -> Result<Text> {
        let mut quoted = Text::from_bytes(quote_path(path)?);
        // An object that encodes its commands has to be given what encodes to these bytes.
        quoted.is_characters = self.options.encodes
            && self.state().is_some_and(|state| state.is_utf8)
            && str::from_utf8(path).is_ok();
        Ok(quoted.after(&format!("set {option} ")))
    }
}
