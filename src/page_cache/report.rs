//! Counts what became of each request, and explains it to the operator.

use std::cell::RefCell;
use std::fmt::Display;
use std::rc::Rc;

use super::options::PageOptions;
use super::reason::{Reason, printable};
use super::request::Request;
use super::variables::NAMES;
use crate::store::Store;
use crate::task;

/// The names of two counters. [`Cause::counter`](super::Cause::counter) has the others.
pub const HITS: &str = "hits";
pub const STORED: &str = "stored";

thread_local! {
    static LINES: RefCell<String> = const { RefCell::new(String::new()) };
}

/// What `-explain` has for the server's log since the last call.
pub fn take_explanations() -> String {
    LINES.take()
}

/// The report on one request.
pub(super) struct Report {
    /// `None` if the cache can't be opened.
    store: Option<Rc<Store>>,
    /// The page's path, under `-explain`.
    path: Option<String>,
    /// The variable in which the request differs from a page that is there.
    pub difference: Option<String>,
}

impl Report {
    pub fn new(store: Option<&Rc<Store>>, options: &PageOptions, request: &Request) -> Self {
        Self {
            store: store.cloned(),
            path: options.explain.then(|| printable(&request.path())),
            difference: None,
        }
    }

    pub fn stored(self) {
        self.count(STORED);
        if let Some(name) = &self.difference {
            let name = printable(name.as_bytes());
            self.explain(format_args!("stored as a variant: it differs in {name}"));
        }
    }

    pub fn not_cached(self, reason: &Reason) {
        self.count(reason.cause.counter());
        self.explain(reason);
    }

    pub fn differs_in(&mut self, name: &str) {
        let name = if name == NAMES {
            "the list of headers"
        } else {
            name
        };
        self.difference.get_or_insert_with(|| name.into());
    }

    fn count(&self, counter: &str) {
        let Some(store) = &self.store else { return };
        // The operator most needs the counts of a site that has yet to store its first page.
        if matches!(store.dirs_to_look_up(), Ok(None))
            && let Ok(dirs) = store.make_dirs()
        {
            let _ = task::finish(store.write(&dirs, |_| Ok(())));
        }
        store.count_named(counter);
    }

    fn explain(&self, outcome: impl Display) {
        if let Some(path) = &self.path {
            let line = format!("page cache: {path}: {outcome}\n");
            let _ = LINES.try_with(|lines| lines.borrow_mut().push_str(&line));
        }
    }
}
