//! Whole web pages, kept in the file cache.
//!
//! [`Request`] and [`Head`] hold all rules for what may be cached. The Plack middleware uses them
//! through [`look_up`] and [`Build`], and so does [`cgi`].

pub mod cgi;
mod draft;
mod head;
mod journal;
mod options;
mod page;
mod relay;
mod request;

use std::rc::Rc;

pub use draft::{Draft, reject_pages};
pub use head::Head;
pub use options::PageOptions;
pub use page::Answer;
pub use request::{Request, Variables};

use crate::file_cache::{FileCache, HitOrMiss, Variant, Want};
use crate::warning::warn;
use crate::{Error, Result};
use page::Page;

/// A larger response may be a download of any size, and is not cached.
pub const MAX_PAGE_BYTES: usize = 4 << 20;

pub enum Outcome {
    Hit(Answer),
    Miss(Box<Build>),
    /// The page has to be built, and is not to be stored.
    Bypass,
}

/// Waits if another process is building the page. Trouble with the cache is a warning.
pub async fn look_up(cache: &Rc<FileCache>, options: &PageOptions, request: Request) -> Outcome {
    let outcome = try_look_up(cache, options, request).await;
    outcome.unwrap_or_else(|fault| {
        warn_of(&fault);
        Outcome::Bypass
    })
}

fn warn_of(fault: &Error) {
    warn(format_args!("the page is not cached: {fault}"));
}

async fn try_look_up(
    cache: &Rc<FileCache>,
    options: &PageOptions,
    request: Request,
) -> Result<Outcome> {
    // The first variant of a page is kept under its address, and tells how to find the others.
    let mut varying = Vec::new();
    for _ in 0..2 {
        let (key, terms) = (request.key(&varying), options.terms.clone());
        let record = if request.is_head() {
            // A script may leave out the body for HEAD, so what it prints is not stored.
            cache.get(&key, &terms).await?
        } else {
            let want = Want::Computed(Variant::Plain);
            match cache.begin(key, want, terms).await? {
                HitOrMiss::Hit(record) => Some(*record),
                HitOrMiss::HitAt(_) => None,
                HitOrMiss::Miss(ticket) => {
                    let build = Build::new(Draft::new(ticket), options, request);
                    return Ok(Outcome::Miss(Box::new(build)));
                }
            }
        };
        let Some(record) = record else { break };
        let Some(page) = Page::parse(record.value()) else {
            break;
        };
        varying = request.values_of(page.head.vary());
        if varying == page.varying {
            let age = cache.store.clock.now().since(record.header.born);
            return Ok(Outcome::Hit(page.answer(&request, Some(age))));
        }
    }
    Ok(Outcome::Bypass)
}

/// A page under way. Dropping it tells those who wait for the page to build their own.
pub struct Build {
    pub ticket: Draft,
    request: Request,
    always: bool,
}

impl Build {
    fn new(ticket: Draft, options: &PageOptions, request: Request) -> Self {
        if let Some(notice) = options.notice_of_definitions() {
            ticket.notify(&notice);
        }
        Self {
            ticket,
            request,
            always: options.always,
        }
    }

    /// Takes a response in CGI's form, and stores it if it may be.
    /// Returns what to answer, or `None` if the response is not one for the cache.
    pub async fn finish(self, response: &[u8]) -> Option<Answer> {
        let (head, body) = Head::split(response)?;
        let now = self.ticket.now();
        let is_wanted = self.always || self.ticket.has_used_cache();
        if !is_wanted || !head.is_storable(now) || !head.fits(body) {
            return None;
        }
        let page = Page {
            varying: self.request.values_of(head.vary()),
            head,
            body,
        };
        self.ticket
            .finish(&page.to_bytes(), head.lifetime(now))
            .await;
        Some(page.answer(&self.request, None))
    }
}
