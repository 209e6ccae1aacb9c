//! The functions behind both page caches.

use std::cell::RefCell;
use std::path::PathBuf;

use cwb_cache::page_cache::cgi::{self, Action, Exit, Fork, Script};
use cwb_cache::page_cache::reject_pages;
use cwb_cache::page_cache::{self, Answer, Build, Head, Outcome, PageOptions, Request};
use cwb_cache::{Result, Time};
use libperl_rs::{Av, IV, Sv, xs_sub};

use crate::handles::{self, Object};
use crate::step::{at_once, start};
use crate::value::{self, Value, text};

/// A CGI process serves one request.
enum Cgi {
    BeforeFork(Box<Fork>),
    Script(Script),
}

thread_local! {
    static CGI: RefCell<Option<Cgi>> = const { RefCell::new(None) };
}

fn bytes_of(pairs: &Av) -> impl Iterator<Item = (String, Vec<u8>)> {
    value::pairs(pairs).map(|(name, text)| (name, text.bytes))
}

fn paths(list: &Av) -> Vec<PathBuf> {
    value::texts(list).iter().map(value::path).collect()
}

/// Gives the cache's directory, if the options are sound and name one.
#[xs_sub]
pub fn check_page_options(options: &Av) -> Sv {
    at_once(|| {
        let cachedir = PageOptions::parse(bytes_of(options))?.cachedir;
        Ok(cachedir.map(Value::path).into_iter().collect())
    })
}

#[xs_sub]
pub fn spoil_page() {
    reject_pages();
}

/// Gives `hit` if the page has been sent, `miss` if the caller has to fork, or `bypass`.
#[xs_sub]
pub fn begin_cgi(cachedir: Sv, options: &Av, loaded: &Av) -> Sv {
    start(|_| {
        let (cachedir, loaded) = (value::path(&text(cachedir)), paths(loaded));
        let options = PageOptions::parse(bytes_of(options))?;
        Ok(async move {
            let outcome = match cgi::begin(&cachedir, options, loaded).await {
                Action::Hit => "hit",
                Action::Bypass => "bypass",
                Action::Miss(miss) => {
                    CGI.set(Some(Cgi::BeforeFork(miss)));
                    "miss"
                }
            };
            Ok(vec![Value::Word(outcome)])
        })
    })
}

/// Takes what `fork` has returned, with -1 for a failure. In the parent, it gives the arguments
/// for `end_process` once the script has ended.
#[xs_sub]
pub fn after_fork(child: IV) -> Sv {
    start(|_| {
        let Some(Cgi::BeforeFork(miss)) = CGI.take() else {
            return Err(handles::unknown());
        };
        let mut relay = None;
        match child {
            0 => CGI.set(Some(Cgi::Script(miss.into_script()))),
            1.. => relay = miss.into_relay(child as i32),
            _ => {}
        }
        Ok(async move {
            let Some(relay) = relay else {
                return Ok(Vec::new());
            };
            let (status, signal) = match relay.run().await {
                Exit::Status(status) => (status, 0),
                Exit::Signal(signal) => (0, signal),
            };
            Ok([status, signal].map(|n| Value::Integer(n.into())).into())
        })
    })
}

#[xs_sub]
pub fn pass_on_signal(name: Sv) {
    cgi::pass_on(&text(name).to_string());
}

/// Runs no `END` block and no destructor: those belong to the script.
#[xs_sub]
pub fn end_process(status: IV, signal: IV) {
    match signal {
        0 => Exit::Status(status as i32).repeat(),
        _ => Exit::Signal(signal as i32).repeat(),
    }
}

fn with_script(work: impl FnOnce(&Script)) {
    CGI.with_borrow(|cgi| {
        if let Some(Cgi::Script(script)) = cgi {
            work(script);
        }
    });
}

/// `is_asking` is false for options that only add to those of the page.
#[xs_sub]
pub fn cgi_depends_on(options: &Av, is_asking: IV) -> Sv {
    at_once(|| {
        let options = PageOptions::parse(bytes_of(options))?;
        with_script(|script| script.depend_on(&options, is_asking != 0));
        Ok(Vec::new())
    })
}

#[xs_sub]
pub fn end_cgi(loaded: &Av) -> Sv {
    at_once(|| {
        with_script(|script| script.end(&paths(loaded)));
        Ok(Vec::new())
    })
}

fn admit(options: &Av, variables: &Av) -> Result<(PageOptions, Option<Request>)> {
    let options = PageOptions::parse(bytes_of(options))?;
    let request = Request::admit(bytes_of(variables).collect(), &options);
    Ok((options, request))
}

fn head_and_body(answer: Answer) -> Vec<Value> {
    vec![Value::bytes(answer.head), Value::bytes(answer.body)]
}

/// Gives the length of the request's body, or nothing if the request bypasses the cache.
#[xs_sub]
pub fn admit_request(options: &Av, variables: &Av) -> Sv {
    at_once(|| {
        let length = |request: Request| Value::Integer(request.body_length() as i64);
        Ok(admit(options, variables)?
            .1
            .map(length)
            .into_iter()
            .collect())
    })
}

/// Gives undef and the head and body of a hit, or a ticket, or nothing.
#[xs_sub]
pub fn begin_page(cache: Sv, options: &Av, variables: &Av, body: Sv) -> Sv {
    start(|_| {
        let cache = handles::file_cache(cache)?;
        let (options, request) = admit(options, variables)?;
        let mut request = request.ok_or_else(handles::unknown)?;
        request.body = text(body).bytes;
        Ok(async move {
            Ok(match page_cache::look_up(&cache, &options, request).await {
                Outcome::Hit(answer) => [Value::Undef]
                    .into_iter()
                    .chain(head_and_body(answer))
                    .collect(),
                Outcome::Miss(build) => vec![handles::insert(Object::Page(build))],
                Outcome::Bypass => Vec::new(),
            })
        })
    })
}

fn build(handle: Sv) -> Result<(IV, Box<Build>)> {
    match handles::take(handle) {
        Some((id, Object::Page(build))) => Ok((id, build)),
        _ => Err(handles::unknown()),
    }
}

#[xs_sub]
pub fn pause_page(handle: Sv, is_paused: IV) -> Sv {
    at_once(|| {
        let (id, mut build) = build(handle)?;
        match is_paused {
            0 => build.ticket.resume(),
            _ => build.ticket.pause(),
        }
        handles::put_back(id, Object::Page(build));
        Ok(Vec::new())
    })
}

/// Gives the most bytes that a page may have, or nothing if this head forbids caching it.
#[xs_sub]
pub fn room_for_page(head: Sv) -> Sv {
    at_once(|| {
        let is_cacheable = Head::split(&text(head).bytes)
            .is_some_and(|(head, rest)| rest.is_empty() && head.is_storable(Time::now()));
        let room = is_cacheable.then_some(Value::Integer(page_cache::MAX_PAGE_BYTES as i64));
        Ok(room.into_iter().collect())
    })
}

/// Gives the head and body to answer with, or nothing.
#[xs_sub]
pub fn finish_page(handle: Sv, response: Sv) -> Sv {
    start(|_| {
        let (build, response) = (build(handle)?.1, text(response).bytes);
        Ok(async move {
            Ok(build
                .finish(&response)
                .await
                .map_or(Vec::new(), head_and_body))
        })
    })
}
