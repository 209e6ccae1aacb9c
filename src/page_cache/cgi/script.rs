//! The child of the fork, which goes on as the script and tells the relay what it does.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use rustix::process::{self, Pid};

use super::journal::{JournalWriter, Message};
use crate::file_cache::FileCache;
use crate::file_cache::dependencies::{Notice, Start, broadcast};
use crate::page_cache::draft::{Draft, reject_pages, warn_of};
use crate::page_cache::variables::{Class, NAMES};
use crate::page_cache::{Cause, PageOptions};

/// The process that builds the page.
pub struct Script {
    cache: Rc<FileCache>,
    journal: Rc<JournalWriter>,
    start: Start,
    /// The one that it was started in.
    directory: PathBuf,
    process: Pid,
}

impl Script {
    pub(super) fn new(cache: Rc<FileCache>, draft: Draft, journal: JournalWriter) -> Self {
        let journal = Rc::new(journal);
        let writer = journal.clone();
        let forward = move |notice: &Notice| writer.send(&Message::Notice(notice.clone()));
        Self {
            cache,
            journal,
            start: draft.forward(Box::new(forward)),
            directory: std::env::current_dir().unwrap_or_default(),
            process: process::getpid(),
        }
    }

    /// As [`Build::read`](crate::page_cache::Build::read).
    pub fn read(&self, name: &str) {
        if name == NAMES || matches!(Class::of(name), Class::Visitor | Class::Request) {
            self.journal.send(&Message::Read(name.into()));
        }
    }

    pub fn read_all(&self, cause: Cause) {
        self.journal.send(&Message::ReadAll(cause));
    }

    /// For a script that takes back the site's `-post`.
    pub fn reject_post(&self) {
        if std::env::var_os("REQUEST_METHOD").is_some_and(|method| method == "POST") {
            self.reject(Cause::Post);
        }
    }

    pub(super) fn reject(&self, cause: Cause) {
        self.journal.send(&Message::Reject(cause));
    }

    /// Adds sources to the page. `is_asking` has it stored even if it uses no cache.
    pub fn depend_on(&self, options: &PageOptions, is_asking: bool) {
        let own = self.cache.store.path();
        let real = |files: &Path| files.canonicalize().ok();
        if let Some(other) = &options.cachedir
            && real(&other.join("files")) != real(&own)
        {
            // Its tags would be invalidated in the one cache, and looked up in the other.
            let (other, own) = (other.display(), own.display());
            warn_of(format_args!(
                "-cachedir names {other}, but the page is kept in {own}"
            ));
            reject_pages();
        }
        match self.cache.tracker.observe_late(&options.terms, self.start) {
            Ok(more) if is_asking || options.always => broadcast(&Notice::Used(more)),
            Ok(more) => broadcast(&Notice::Implied(more)),
            Err(fault) => {
                warn_of(fault);
                reject_pages();
            }
        }
        match options.notice_of_definitions() {
            Ok(notice) => notice.iter().for_each(broadcast),
            Err(cause) => self.reject(cause),
        }
    }

    /// Call after the script's own `END` blocks, with the modules that it has loaded since
    /// [`begin`](super::begin). A process that it has forked adds its own.
    pub fn depend_on_code(&self, loaded: &[PathBuf]) {
        // A relative path starts at the directory that the script was in at the time.
        let now = std::env::current_dir().unwrap_or_default();
        let both =
            |file: &PathBuf| [&self.directory, &now].map(|from| from.join(file).into_os_string());
        let is_lost = |file: &PathBuf| {
            // Perl's `%INC` also has values that name no file, such as 1.
            let is_code = file
                .extension()
                .is_some_and(|end| end == "pm" || end == "pl");
            (file.starts_with(".") || file.starts_with("..") || file.is_relative() && is_code)
                && !both(file).iter().any(|path| Path::new(path).exists())
        };
        if loaded.iter().any(is_lost) {
            reject_pages();
        }
        let files = loaded.iter().flat_map(both).collect();
        // The relay examines them, while this process runs its destructors.
        self.journal.send(&Message::Loaded(files));
    }

    /// Call last of all, if the script meant to end well. Otherwise the page is not stored.
    pub fn ended_well(&self) {
        if process::getpid() == self.process {
            self.journal.send(&Message::Ended);
        }
    }
}
