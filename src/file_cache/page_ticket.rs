//! What building a page adds to computing any other entry.

use std::path::PathBuf;

use rustix::fs::FileType;

use super::dependencies::Dependencies;
use super::frames::{Collected, Forward, Frame, Note, Start};
use super::marks::Mark;
use super::source::{Source, absolute};
use super::stamps::Stamps;
use super::ticket::Ticket;
use super::tree::stat_unless_missing;
use super::{FileCache, Form};
use crate::Time;
use crate::warning::warn;

/// The duty to build a page. Dropping it tells those who wait for the page to build their own.
pub struct PageTicket {
    /// `None` once the page is stored or withdrawn.
    ticket: Option<Box<Ticket>>,
    paused: Option<Collected>,
}

impl PageTicket {
    pub fn new(ticket: Box<Ticket>) -> Self {
        Self {
            ticket: Some(ticket),
            paused: None,
        }
    }

    fn with<T>(&self, work: impl FnOnce(&mut Collected) -> T) -> Option<T> {
        self.ticket.as_ref()?.frame.with(work)
    }

    pub fn note(&self, note: &Note) {
        self.with(|frame| frame.note(note, &[]));
    }

    /// Makes the page depend on the files of its code. They were read after the page was begun,
    /// or else from `since` on, and nothing is stored if one has changed in that time.
    pub fn note_code(&self, files: &[PathBuf], since: Option<Time>) {
        let since = since.or(self.with(|frame| frame.start.time));
        let mut code = Dependencies::lasting();
        let mut watch = || {
            let mut present = Vec::new();
            for file in files.iter().filter(|file| file.file_name().is_some()) {
                match stat_unless_missing(file)?.map(|stat| stat.kind()) {
                    Some(FileType::Directory) => {}
                    Some(_) => present.push(Source::File(absolute(file)?)),
                    // Not all of Perl's `%INC` are files. If this one is being replaced, its return shows.
                    None => code.add(Source::File(absolute(file)?), 0),
                }
            }
            code.watch(present, since, &Stamps::default())
        };
        if let Err(fault) = watch() {
            warn(format_args!("the page is not cached: {fault}"));
            code.spoil();
        }
        self.note(&Note::Implied(code));
    }

    pub fn has_used_cache(&self) -> bool {
        self.with(|frame| frame.has_used_cache) == Some(true)
    }

    pub fn is_spoiled(&self) -> bool {
        self.with(|frame| frame.dependencies.deadline <= Time::now()) != Some(false)
    }

    /// Opens the catalogue, which storing the page will need, while there is nothing else to do.
    pub fn prepare(&self) {
        if let Some(store) = self.ticket.as_ref().map(|ticket| &ticket.cache.store)
            && let Ok(Some(dirs)) = store.dirs()
        {
            store.read(&dirs, |catalogue| catalogue.get(""));
        }
    }

    /// Between this and [`resume`](Self::resume), the thread may work for other requests.
    pub fn pause(&mut self) {
        self.paused = self.ticket.as_ref().and_then(|ticket| ticket.frame.leave());
    }

    pub fn resume(&mut self) {
        if let Some(collected) = self.paused.take() {
            Frame::push(collected);
        }
    }

    /// For a page that failed through no fault of its own: the next in line builds it for all.
    pub fn withdraw(mut self) {
        self.ticket = None;
    }

    /// In a child process: collects for the parent's ticket, for as long as the process lives.
    pub fn forward(mut self, forward: Forward) -> Start {
        let collected = self.ticket.take().and_then(|ticket| ticket.frame.leave());
        let mut collected = collected.expect("the page is under way");
        let start = collected.start;
        collected.forward = Some(forward);
        Frame::push(collected);
        start
    }

    /// `lifetime` is what the response allows.
    pub async fn finish(mut self, page: &[u8], lifetime: Option<std::time::Duration>) {
        let Some(ticket) = &self.ticket else {
            return;
        };
        let (cache, name) = (&ticket.cache, ticket.name());
        if let Some(lifetime) = lifetime {
            self.note(&Note::Implied(Dependencies::until(
                cache.store.clock.now() + lifetime,
            )));
        }
        let lacks_definitions = |frame: &mut Collected| {
            !frame.is_vouched_for && frame.dependencies.includes(&Source::Definitions)
        };
        if self.with(lacks_definitions) == Some(true) {
            if !cache.is_uncacheable(&name) {
                warn(
                    "the page is not cached: its queries use macros, word lists, named results \
                     or -version. Name the files that these come from with -definitions",
                );
            }
        } else if ticket.publish_value(Form::Bytes, page).await {
            if let Ok(Some(dirs)) = cache.store.dirs() {
                Mark::uncacheable(&name).clear(&dirs.root);
            }
            self.ticket = None;
        }
    }
}

impl Drop for PageTicket {
    fn drop(&mut self) {
        if let Some(ticket) = &self.ticket
            && let Ok(Some(dirs)) = ticket.cache.store.dirs()
        {
            Mark::uncacheable(&ticket.name()).set(&dirs.root);
        }
    }
}

impl FileCache {
    pub(super) fn is_uncacheable(&self, name: &str) -> bool {
        matches!(self.store.dirs(), Ok(Some(dirs)) if Mark::uncacheable(name).is_set(&dirs.root))
    }
}
