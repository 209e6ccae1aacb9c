//! One running CQP: its options and definitions, the state of the corpus that it has open, and its
//! data directory. Test doubles and old versions end here. Nothing here knows of the catalogue.

mod built_in;
mod corpus_view;
mod data_directory;
mod definitions;
mod evaluate;
mod lexicon;
mod memory;
mod named_results;
mod planner;
mod process;
mod reopen;
mod respelling;
mod spellings;
pub mod transfer;

use std::cell::{Cell, OnceCell, RefCell};
use std::fmt::Display;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::MutexGuard;

pub use corpus_view::Mismatch;
pub use evaluate::{Evaluator, timed_out};
pub use memory::CqpMemory;
pub use planner::{has_large_corpus, is_forced};
pub use process::{Cqp, Process};

use super::identity::Circumstances;
use super::request::Request;
use crate::Result;
use crate::corpus::{Corpus, Effort};
use crate::cqp::{
    CorpusName, Link, Registry, ResultName, SessionOptions, Text, quote_path, value_in,
};
use crate::store::Store;
use crate::uses::{self, Use};
use corpus_view::CorpusView;
use data_directory::DataDirectory;
use named_results::NamedResults;

/// One call's dealings with CQP, about one corpus.
pub struct Session<'a> {
    pub corpus: &'a CorpusName,
    pub process: &'a Process,
    link: &'a Link,
    store: &'a Store,
    options: SessionOptions,
    checks: Checks<'a>,
    has_stopped_auto_save: Cell<bool>,
    /// As the query is to see them, if it may refer to any.
    results: RefCell<Option<NamedResults>>,
    /// Since those were read or restored.
    has_set_directory: Cell<bool>,
    /// The same before the script's own data directory was listed again.
    before_call: OnceCell<NamedResults>,
}

/// What can be found out about the corpus.
enum Checks<'a> {
    Files(CorpusView<'a>),
    /// Results are computed, but neither looked up nor stored. With the cause and its remedy.
    Impossible(&'static str),
    /// A test double answers no probe, writes files in no known format, and is taken at its word.
    Double,
}

impl<'a> Session<'a> {
    pub async fn begin(
        link: &'a Link,
        process: &'a Process,
        store: &'a Store,
        corpus: &'a CorpusName,
    ) -> Self {
        let options = probe(link, process).await;
        let mut session = Self {
            corpus,
            process,
            link,
            store,
            checks: match options {
                Some(_) => Checks::Impossible(
                    "CQP did not tell its options; see what `set Registry` prints",
                ),
                None => Checks::Double,
            },
            has_stopped_auto_save: Cell::new(false),
            results: RefCell::default(),
            has_set_directory: Cell::new(false),
            before_call: OnceCell::new(),
            options: options.unwrap_or_default(),
        };
        process
            .known()
            .see_directory(session.options.data_directory.take());
        let setting = match &session.options.registry {
            Registry::NotTold => return session,
            Registry::Setting(setting) => Some(setting.clone()),
            Registry::BuiltIn => built_in::registry(&session).await,
        };
        session.checks = match setting {
            Some(setting) => Checks::Files(CorpusView::new(process, corpus, &setting)),
            None => {
                Checks::Impossible("CQP's built-in registry can't be found; set CORPUS_REGISTRY")
            }
        };
        if session.state().is_none() {
            session.check_corpus_with(Effort::Record).await;
        }
        session
    }

    /// The corpus as it is on disk, and as CQP has it open.
    pub fn state(&self) -> Option<&Corpus> {
        self.view()?.state().ok()
    }

    /// Why nothing may be looked up or stored, if that is so.
    pub fn unchecked(&self) -> Option<String> {
        match &self.checks {
            Checks::Files(view) => Some(format!(
                "corpus {} can't be checked: {}",
                self.corpus,
                view.state().err()?
            )),
            Checks::Impossible(cause) => Some((*cause).into()),
            Checks::Double => None,
        }
    }

    pub fn is_double(&self) -> bool {
        matches!(self.checks, Checks::Double)
    }

    /// Never a double's, which may be any number.
    pub fn process_id(&self) -> Option<u32> {
        self.process.id().filter(|_| !self.is_double())
    }

    /// True if no more than a `chmod` or the like has happened since [`check_corpus`](Self::check_corpus).
    pub fn has_same_content(&self) -> bool {
        self.view()
            .is_some_and(|view| view.has_same_content(self.store))
    }

    /// All that the answer to `request` depends on in this CQP, apart from the corpus.
    pub async fn circumstances(&self, request: &Request) -> Result<Circumstances<'_>> {
        let (encodes, is_utf8) = (
            self.options.encodes,
            self.state().map(|state| state.is_utf8),
        );
        if encodes && is_utf8 != Some(true) {
            request.check_escaped_lengths()?;
        }
        // `CWB::CQP` encodes for the corpus last given to `activate`, which may be another one.
        // Before that, it sends a string with wide characters as UTF-8.
        let is_wide =
            |text: &&Text| text.is_characters && text.characters().any(|(code, _)| code > 0xff);
        let is_misencoded = is_utf8.is_some_and(|is_utf8| match &request.encoding.bytes[..] {
            [] => !is_utf8 && !encodes && request.recorded().iter().any(is_wide),
            name => name.starts_with(b"utf") != is_utf8,
        });
        let mut found = Circumstances {
            options: &self.options,
            is_misencoded,
            external_sort: None,
            definitions: self.unchecked().map_or(Ok(None), Err),
        };
        if is_utf8.is_some() && request.version.is_empty() && !request.is_self_contained() {
            found.definitions = definitions::checksum(self, request)
                .await?
                .map_err(|cause| format!("{cause}; to vouch for it, pass -version"));
        }
        if !request.sort().is_blank()
            && self
                .options
                .unusual
                .iter()
                .any(|option| option.0 == "ExternalSort")
        {
            match value_in(
                &self.link.check("set ExternalSortCommand").await,
                "ExternalSortCommand",
            ) {
                Some(command) => {
                    found.external_sort = Some(format!("{} {command}", self.process.locale()))
                }
                None => found.definitions = Err("ExternalSortCommand can't be read back".into()),
            }
        }
        Ok(found)
    }

    /// Tells a computation of the file cache that is under way which corpus it has used.
    pub fn report_corpus(&self) {
        match (self.view(), self.state()) {
            (Some(view), Some(state)) => uses::report(|| Use::Corpus {
                registry: view.registry().to_vec(),
                name: self.corpus.clone(),
                base: self.process.base().to_owned(),
                stat_fingerprint: state.appearance.fingerprint,
            }),
            _ if self.is_double() => {}
            _ => uses::report(|| Use::Unchecked),
        }
    }

    pub fn directory(&self) -> MutexGuard<'_, DataDirectory> {
        self.process.directory()
    }

    /// An id for a result that stays in CQP's memory. `tag` tells it from other such results.
    pub async fn keep_in_memory(&self, result: &ResultName, tag: u64) -> Result<ResultName> {
        self.copy(result, result.with_suffix(format_args!("x{tag:016x}")))
            .await
    }

    /// Keeps a worker's CQP from growing with each result that can't be stored.
    pub async fn drop_oldest_unstored(&self, newest: &ResultName, matches: u64) {
        let leaving = self
            .process
            .known()
            .admit_unstored(newest.to_string(), matches);
        for oldest in leaving {
            // The script may have discarded it already.
            self.link
                .check(format!("discard {oldest}; {}", self.corpus))
                .await;
        }
    }

    /// Discards the result that a miss has copied to its id, unless CQP has room for it.
    pub async fn drop_working_copy(&self, result: &ResultName, matches: u64) -> Result<()> {
        let may_stay = self.process.known().admit_working_copy(matches);
        match may_stay {
            true => Ok(()),
            false => self.discard(result).await,
        }
    }

    pub async fn copy(&self, result: &ResultName, copy: ResultName) -> Result<ResultName> {
        self.activate().await?;
        self.link
            .exec(format!("{} = {result}", copy.local()))
            .await?;
        Ok(copy)
    }

    pub async fn restore_corpus_order(&self, result: &ResultName) -> Result<()> {
        self.link.exec(format!("sort {result}")).await.map(drop)
    }

    /// Whether CQP may stop before it reaches a query's own cut.
    pub fn has_hard_cut(&self) -> bool {
        self.options.value("HardCut") != "0"
    }

    pub async fn discard(&self, result: impl Display) -> Result<()> {
        self.link.exec(format!("discard {result}")).await.map(drop)
    }

    /// As CQP prints it.
    pub async fn size(&self, result: impl Display) -> Result<Text> {
        let lines = self.link.exec(format!("size {result}")).await?;
        Ok(lines.into_iter().next().unwrap_or_default())
    }

    async fn activate(&self) -> Result<()> {
        self.link.exec(self.corpus.as_str()).await.map(drop)
    }

    /// The command that activates again what is active now. An old CQP does not tell, and gets
    /// this call's corpus.
    async fn active(&self) -> String {
        let shown = self
            .link
            .check("show active")
            .await
            .lines
            .pop()
            .unwrap_or_default();
        let is_name =
            CorpusName::parse(&shown.bytes).is_some() || ResultName::parse(&shown.bytes).is_some();
        if is_name {
            shown.to_string()
        } else {
            self.corpus.to_string()
        }
    }

    /// Puts back the options that a query has had changed.
    pub async fn restore_options(&self) {
        self.unlist_saved().await;
        if self.has_stopped_auto_save.take() {
            self.link.check("set AutoSave on").await;
        }
    }

    fn view(&self) -> Option<&CorpusView<'a>> {
        match &self.checks {
            Checks::Files(view) => Some(view),
            _ => None,
        }
    }

    /// The command that sets the data directory. The caller has to send it.
    fn to_set_directory(&self, path: &Path) -> Result<Text> {
        self.has_set_directory.set(true);
        self.process.known().set_by_cache = path.as_os_str().as_bytes().into();
        self.with_path("set DataDirectory ", path)
    }

    /// `command`, and then `path` in quotes.
    fn with_path(&self, command: &str, path: &Path) -> Result<Text> {
        let mut quoted = Text::from_bytes(quote_path(path.as_os_str().as_bytes())?);
        // An object that encodes its commands has to be given what encodes to these bytes.
        quoted.is_characters = self.options.encodes
            && self.state().is_none_or(|state| state.is_utf8)
            && path.to_str().is_some();
        Ok(quoted.after(command))
    }
}

/// `None` from a test double. Text left over from an earlier command can spoil a probe, and is
/// gone by the second.
async fn probe(link: &Link, process: &Process) -> Option<SessionOptions> {
    for _ in 0..2 {
        let reply = link.check(SessionOptions::probe(process.version())).await;
        match SessionOptions::parse(&reply, process.version()) {
            Some(options) if options.registry != Registry::NotTold => return Some(options),
            None if reply.messages.is_empty() || process.is_anonymous() => return None,
            _ => {}
        }
    }
    Some(SessionOptions::default())
}
