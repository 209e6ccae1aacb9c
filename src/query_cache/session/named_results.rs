//! Keeps the script's named results as they are while the cache changes CQP's data directory.
//!
//! `set DataDirectory` forgets each result that is saved, and puts each file of the new directory
//! in front of an unsaved result of that name: of an id that the script has cut, say.

use std::collections::HashSet;

use super::Session;
use crate::corpus::{path_of, registry_directories};
use crate::cqp::{CorpusName, ResultName, as_path, value_in};

/// A data directory without files. The option can't be unset.
const NOWHERE: &[u8] = b"/dev/null";

/// The named results as the script sees them at one moment.
#[derive(Clone)]
pub struct NamedResults {
    /// The setting, which may be a list.
    pub directory: Option<Vec<u8>>,
    unsaved: Vec<ResultName>,
    /// Those that have any result.
    pub corpora: HashSet<CorpusName>,
}

impl NamedResults {
    pub async fn read(session: &Session<'_>) -> Self {
        let reply = session.link.check("show named; set DataDirectory").await;
        let mut results = Self {
            directory: value_in(&reply, "DataDirectory").and_then(as_path),
            unsaved: Vec::new(),
            corpora: HashSet::new(),
        };
        // A line is `m-* CORPUS:Name SIZE`, with a `d` if it is saved. A name means its first line.
        let mut seen = HashSet::new();
        for line in &reply.lines {
            let fields = line.bytes.split(u8::is_ascii_whitespace);
            let mut fields = fields.filter(|field| !field.is_empty());
            if let (Some(flags), Some(name)) = (fields.next(), fields.next())
                && let Some(result) = ResultName::parse(name).filter(|_| seen.insert(name))
            {
                results.corpora.insert(result.corpus().clone());
                results
                    .unsaved
                    .extend((!flags.contains(&b'd')).then_some(result));
            }
        }
        results
    }

    /// Sets the directory again, so that each name means what it did. No corpus is active then.
    pub async fn restore(&self, session: &Session<'_>) {
        let directory = self.directory.as_deref().unwrap_or(NOWHERE);
        let unsaved = self.unsaved.iter();
        let hidden: Vec<_> = unsaved
            .filter(|result| has_file(session, directory, result))
            .collect();
        if hidden.is_empty() {
            return set_directory(session, directory).await;
        }
        // With AutoSave, each copy would be written over the file of its name.
        let auto_save = session.link.check("set AutoSave; set AutoSave off").await;
        set_directory(session, NOWHERE).await;
        for (number, result) in hidden.iter().enumerate() {
            let corpus = result.corpus();
            let away = format!("{corpus}; CacheHeld{number} = {result}; discard {result}");
            session.link.check(away).await;
        }
        set_directory(session, directory).await;
        for (number, result) in hidden.iter().enumerate() {
            let (corpus, name) = (result.corpus(), result.local());
            let back = format!("{corpus}; {name} = CacheHeld{number}; discard CacheHeld{number}");
            session.link.check(back).await;
        }
        if value_in(&auto_save, "AutoSave").is_some_and(|value| value.bytes == b"yes") {
            session.link.check("set AutoSave on").await;
        }
    }
}

/// Whether a directory of this setting has the saved `result`.
pub fn has_file(session: &Session, setting: &[u8], result: &ResultName) -> bool {
    let (base, name) = (session.process.base(), result.to_string());
    registry_directories(setting).any(|dir| base.join(path_of(dir)).join(&name).is_file())
}

async fn set_directory(session: &Session<'_>, setting: &[u8]) {
    if let Ok(command) = session.to_set_directory(path_of(setting)) {
        session.link.check(command).await;
    }
}

/// What a query's regions `<<Name>>` mean has to last from the start of a call to its evaluation.
impl Session<'_> {
    /// Call this before the data directory is changed.
    pub(super) async fn remember_results(&self) {
        if self.results.borrow().is_none() && !self.is_double() {
            let results = NamedResults::read(self).await;
            self.results.replace(Some(results));
            self.has_set_directory.set(false);
        }
    }

    /// Undoes what loading or saving has done to the remembered results.
    pub async fn restore_results(&self) {
        let results = self.results.borrow().clone();
        if let Some(results) = results.filter(|_| self.has_set_directory.get()) {
            results.restore(self).await;
            self.has_set_directory.set(false);
        }
    }

    /// An earlier call may have taken the script's own data directory away. This lists it again
    /// for the present one, unless it lacks the `wanted` result. Says whether it has.
    pub async fn list_saved(&self, wanted: Option<&ResultName>) -> bool {
        self.remember_results().await;
        let own = self.process.known().set_by_script.clone();
        let own = own.filter(|own| wanted.is_none_or(|result| has_file(self, own, result)));
        match (own, self.results.borrow_mut().as_mut()) {
            (Some(mut own), Some(results)) if results.directory.as_ref() != Some(&own) => {
                self.before_call.get_or_init(|| results.clone());
                // Of two files with one name, the later counts.
                own.extend([b":", results.directory.as_deref().unwrap_or(NOWHERE)].concat());
                results.directory = Some(own);
            }
            _ => return false,
        }
        self.has_set_directory.set(true);
        self.restore_results().await;
        true
    }

    /// Ends what [`list_saved`](Self::list_saved) began: CQP can't save to a list of directories.
    pub(super) async fn unlist_saved(&self) {
        if let Some(results) = self
            .before_call
            .get()
            .filter(|_| !self.has_set_directory.get())
        {
            results.restore(self).await;
            self.link.check(self.corpus.as_str()).await;
        }
    }
}
