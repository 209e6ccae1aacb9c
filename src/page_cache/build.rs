//! A page under way: what its code reads of the request, and whether the response may be stored.

use std::collections::BTreeSet;

use super::draft::Draft;
use super::head::Head;
use super::options::PageOptions;
use super::page::{Answer, Page};
use super::reason::{Cause, Reason};
use super::request::Request;
use super::variables::{Class, NAMES, OBJECT};
use super::variance::Variance;

/// A larger response may be a download of any size, and is not cached.
pub const MAX_PAGE_BYTES: usize = 4 << 20;

/// Where Apache's mod_session puts a session. It is unset for a new visitor, who then gets one.
const SESSION: &str = "HTTP_SESSION";

/// Dropping it tells those who wait for the page to build their own.
pub struct Build {
    pub ticket: Draft,
    request: Request,
    options: PageOptions,
    read: BTreeSet<String>,
}

impl Build {
    pub(super) fn new(draft: Draft, options: &PageOptions, request: Request) -> Self {
        match options.notice_of_definitions() {
            Ok(notice) => notice.iter().for_each(|notice| draft.notify(notice)),
            Err(cause) => draft.reject(cause),
        }
        Self {
            ticket: draft,
            request,
            options: options.clone(),
            read: BTreeSet::new(),
        }
    }

    /// The code has read this variable, or with `*` the list of their names.
    pub fn read(&mut self, name: &str) {
        self.read_as(name, Cause::PerRequest);
    }

    /// The code may have read any variable, for this `cause`.
    pub fn read_all(&mut self, cause: Cause) {
        let all = &[Class::Server, Class::Visitor, Class::Request];
        for name in Vec::from_iter(self.request.names(all).map(String::from)) {
            self.read_as(&name, cause);
        }
        self.read(NAMES);
    }

    fn read_as(&mut self, name: &str, cause: Cause) {
        let value = self.request.get(name);
        match self.request.class(name, &self.options) {
            Class::Address | Class::Ignored => {}
            _ if value == Some(OBJECT) || name == SESSION => {
                self.ticket.reject(Cause::Session.named(name));
            }
            Class::Server if name != NAMES => {}
            Class::Request if value.is_some() => self.ticket.reject(cause.named(name)),
            _ => drop(self.read.insert(name.into())),
        }
    }

    /// Takes the request as the application has left it, and says whether it is still anonymous.
    pub fn accepts_request(&self, request: &Request) -> bool {
        self.accepts(request.login().map(|name| Cause::Session.named(name)))
    }

    /// Says whether a response with this head may be stored.
    pub fn accepts_head(&self, head: Option<Head>) -> bool {
        let head = head.ok_or_else(|| Cause::Malformed.into());
        self.accepts(head.and_then(|head| head.check(self.ticket.now())).err())
    }

    fn accepts(&self, objection: Option<Reason>) -> bool {
        objection.map(|reason| self.ticket.reject(reason)).is_none()
    }

    /// Takes a response in CGI's form, and stores it if it may be.
    /// Returns what to answer, or `None` if the response is not one for the cache.
    pub async fn finish(mut self, response: &[u8]) -> Option<Answer> {
        let parts = Head::split(response).filter(|(head, body)| head.fits(body));
        let is_wanted = self.options.always || self.ticket.has_used_cache();
        let is_good = self.accepts_head(parts.map(|(head, _)| head))
            && self.accepts((!is_wanted).then(|| Cause::Unused.into()));
        let (head, body) = parts.filter(|_| is_good)?;
        head.vary().for_each(|name| self.read(&name));

        let now = self.ticket.now();
        let page = Page {
            variance: Variance::of(&self.request, self.read.iter().map(String::as_str)),
            head,
            body,
        };
        let is_stored = self
            .ticket
            .store(&page.to_bytes(), head.lifetime(now))
            .await;
        Some(Answer {
            is_stored,
            ..page.answer(&self.request, None)
        })
    }
}
