//! What building a page adds to computing any other entry.

use std::cell::{Cell, OnceCell};
use std::fmt::Display;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use rustix::fs::FileType;

use super::reason::{Cause, Reason};
use super::report::Report;
use crate::Time;
use crate::file_cache::dependencies::collector::{Collector, Observer};
use crate::file_cache::dependencies::{
    Dependencies, Notice, Source, Start, Versions, absolute, broadcast, stat_unless_missing,
};
use crate::file_cache::{Computation, Form};
use crate::store::Hint;
use crate::warning::warn;

/// Keeps the pages under way from being stored, because something has failed.
pub fn reject_pages() {
    broadcast(&Notice::Failed);
}

pub(super) fn warn_of(fault: impl Display) {
    warn(format_args!("the page is not cached: {fault}"));
}

/// What the code of a page has done.
#[derive(Default)]
struct Conduct {
    has_used_cache: Cell<bool>,
    is_vouched_for: Cell<bool>,
    /// The first reason not to store the page.
    objection: OnceCell<Reason>,
}

/// The duty to build a page. Dropping it tells those who wait for the page to build their own.
pub struct Draft {
    /// `None` once the page is stored or withdrawn.
    computation: Option<Box<Computation>>,
    conduct: Rc<Conduct>,
    paused: Option<Collector>,
    report: Option<Report>,
}

impl Draft {
    pub fn new(computation: Box<Computation>) -> Self {
        let conduct = Rc::new(Conduct::default());
        let draft = Self {
            computation: Some(computation),
            conduct: conduct.clone(),
            paused: None,
            report: None,
        };
        let observer = move |notice: &Notice| match notice {
            Notice::Used(_) => conduct.has_used_cache.set(true),
            Notice::Implied(_) => {}
            Notice::Vouched => conduct.is_vouched_for.set(true),
            Notice::Failed => drop(conduct.objection.set(Cause::Failed.into())),
            Notice::Wrote => drop(conduct.objection.set(Cause::Wrote.into())),
        };
        draft.with(|own| own.observer = Some(Box::new(observer)));
        draft
    }

    pub(super) fn reporting_to(mut self, report: Report) -> Self {
        self.report = Some(report);
        self
    }

    /// The page is not to be stored.
    pub fn reject(&self, reason: impl Into<Reason>) {
        self.conduct.objection.get_or_init(|| reason.into());
    }

    fn with<T>(&self, work: impl FnOnce(&mut Collector) -> T) -> Option<T> {
        self.computation.as_ref()?.collecting.with(work)
    }

    pub fn notify(&self, notice: &Notice) {
        self.with(|own| own.notify(notice));
    }

    /// Makes the page depend on the files of its code. They were read after the page was begun,
    /// or else from `since` on, and nothing is stored if one has changed in that time.
    pub fn depend_on_code(&self, files: &[PathBuf], since: Option<Time>) {
        let since = since.or(self.with(|own| own.start.time));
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
            code.watch(present, since, &Versions::default())
        };
        if let Err(fault) = watch() {
            warn_of(fault);
            self.reject(Cause::Failed);
        }
        self.notify(&Notice::Implied(code));
    }

    pub(super) fn now(&self) -> Time {
        (self.computation.as_ref()).map_or_else(Time::now, |own| own.tracker.store.clock.now())
    }

    pub fn has_used_cache(&self) -> bool {
        self.conduct.has_used_cache.get()
    }

    pub fn is_rejected(&self) -> bool {
        if self.with(|own| own.dependencies.deadline <= Time::now()) != Some(false) {
            self.reject(Cause::Changed);
        }
        self.conduct.objection.get().is_some()
    }

    /// Opens the catalogue, which storing the page will need, while there is nothing else to do.
    pub fn prepare(&self) {
        if let Some(store) = self.computation.as_ref().map(|own| &own.tracker.store)
            && let Ok(Some(dirs)) = store.dirs()
        {
            store.read(&dirs, |catalogue| catalogue.get(""));
        }
    }

    /// Between this and [`resume`](Self::resume), the thread may work for other requests.
    pub fn pause(&mut self) {
        self.paused = (self.computation.as_ref()).and_then(|own| own.collecting.leave());
    }

    pub fn resume(&mut self) {
        self.paused.take().into_iter().for_each(Collector::enter);
    }

    /// For a page that failed through no fault of its own: the next in line builds it for all.
    pub fn withdraw(mut self) {
        self.reject(Cause::Interrupted);
        self.computation = None;
    }

    /// In a child process: collects for the parent's draft, for as long as the process lives.
    pub fn forward(mut self, observer: Observer) -> Start {
        self.report = None;
        let collector = (self.computation.take()).and_then(|own| own.collecting.leave());
        let mut collector = collector.expect("the page is under way");
        let start = collector.start;
        collector.observer = Some(observer);
        collector.enter();
        start
    }

    /// Says whether the page was stored. `lifetime` is what the response allows.
    pub(crate) async fn store(mut self, page: &[u8], lifetime: Option<Duration>) -> bool {
        if let Some(lifetime) = lifetime {
            self.notify(&Notice::Implied(Dependencies::until(self.now() + lifetime)));
        }
        let Some(computation) = self.computation.as_ref().filter(|_| !self.is_rejected()) else {
            return false;
        };
        let (tracker, name) = (&computation.tracker, computation.name());
        let dependencies = self.with(|own| own.dependencies.clone());
        let dependencies = dependencies.expect("a page that is not rejected is under way");
        if dependencies.includes(&Source::Definitions) && !self.conduct.is_vouched_for.get() {
            if tracker.store.work().hint(&name).is_none() {
                warn_of(
                    "its queries use macros, word lists, named results or -version. \
                     Name the files that these come from with -definitions",
                );
            }
            self.reject(Cause::Definitions);
            return false;
        }
        if !computation.publish_value(Form::Bytes, page).await {
            let has_changed = !tracker.holds(&dependencies, &tracker.writable_versions());
            self.reject(if has_changed {
                Cause::Changed
            } else {
                Cause::Full
            });
            return false;
        }
        tracker.store.work().clear_hint(&name);
        self.computation = None;
        self.report.take().into_iter().for_each(Report::stored);
        true
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some(own) = &self.computation {
            (own.tracker.store.work()).set_hint(&own.name(), Hint::Unstored);
        }
        if let Some(report) = self.report.take() {
            report.not_cached(self.conduct.objection.get_or_init(|| Cause::Exit.into()));
        }
    }
}
