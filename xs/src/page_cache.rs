//! The functions behind the Plack middleware, and those that both page caches use.

use std::path::PathBuf;
use std::time::Duration;

use cwb_cache::page_cache::{self, Answer, Build, Cause, Head, Outcome, PageOptions, Request};
use cwb_cache::{Result, Time};
use libperl_rs::{Av, IV, Sv, xs_sub};

use crate::handles::{self, Object};
use crate::step::{at_once, start};
use crate::value::{self, Value, text};

fn bytes_of(pairs: &Av) -> impl Iterator<Item = (String, Vec<u8>)> {
    value::pairs(pairs).map(|(name, text)| (name, text.bytes))
}

pub fn page_options(pairs: &Av) -> Result<PageOptions> {
    PageOptions::parse(bytes_of(pairs))
}

pub fn paths(list: &Av) -> Vec<PathBuf> {
    value::texts(list).iter().map(value::path).collect()
}

/// Gives the cache's directory, if the options are sound and name one.
#[xs_sub]
pub fn check_page_options(options: &Av) -> Sv {
    at_once(|| {
        Ok(Vec::from_iter(
            page_options(options)?.cachedir.map(Value::path),
        ))
    })
}

#[xs_sub]
pub fn reject_pages() {
    page_cache::reject_pages();
}

#[xs_sub]
pub fn take_explanations() -> Sv {
    Value::bytes(page_cache::take_explanations()).into_sv()
}

/// `started` is Perl's `$^T`. Gives the fingerprint, and the time for `finish_page`.
#[xs_sub]
pub fn fingerprint_of_code(files: &Av, traits: Sv, started: IV) -> Sv {
    at_once(|| {
        // Perl has rounded the time down.
        let started = Time(0) + Duration::from_secs(started as u64 + 1);
        let code = page_cache::fingerprint_of_code(&paths(files), &text(traits).bytes, started);
        let now = Time::now().0.to_string();
        Ok(vec![Value::bytes(code), Value::bytes(now)])
    })
}

fn request(options: &Av, variables: &Av) -> Result<(Request, PageOptions)> {
    let options = page_options(options)?;
    Ok((
        Request::new(bytes_of(variables).collect(), &options),
        options,
    ))
}

fn head_and_body(answer: Answer) -> Vec<Value> {
    let is_stored = Value::Integer(answer.is_stored.into());
    vec![
        is_stored,
        Value::bytes(answer.head),
        Value::bytes(answer.body),
    ]
}

/// Gives the number of bytes to read for `begin_page`.
#[xs_sub]
pub fn body_length(options: &Av, variables: &Av) -> Sv {
    at_once(|| {
        let length = request(options, variables)?.0.body_length();
        Ok(vec![Value::Integer(length as i64)])
    })
}

/// Gives undef and what `finish_page` would for a hit, or a page to build, or nothing.
#[xs_sub]
pub fn begin_page(cache: Sv, options: &Av, variables: &Av, body: Sv) -> Sv {
    start(|_| {
        let cache = handles::file_cache(cache)?;
        let (mut request, options) = request(options, variables)?;
        request.body = text(body).bytes;
        Ok(async move {
            Ok(match page_cache::look_up(&cache, &options, request).await {
                Outcome::Hit(answer) => {
                    Vec::from_iter([Value::Undef].into_iter().chain(head_and_body(answer)))
                }
                Outcome::Miss(build) => vec![handles::insert(Object::Page(build))],
                Outcome::Bypass => Vec::new(),
            })
        })
    })
}

#[xs_sub]
pub fn invalidate_page(cache: Sv, options: &Av, variables: &Av) -> Sv {
    at_once(|| {
        let tag = request(options, variables)?.0.outdated_tag();
        page_cache::invalidate(&*handles::file_cache(cache)?, tag.as_deref());
        Ok(Vec::new())
    })
}

fn take_build(handle: Sv) -> Result<(IV, Box<Build>)> {
    match handles::take(handle) {
        Some((id, Object::Page(build))) => Ok((id, build)),
        _ => Err(handles::unknown()),
    }
}

fn with_build<T>(handle: Sv, work: impl FnOnce(&mut Build) -> T) -> Result<T> {
    let (id, mut build) = take_build(handle)?;
    let outcome = work(&mut build);
    handles::put_back(id, Object::Page(build));
    Ok(outcome)
}

#[xs_sub]
pub fn pause_page(handle: Sv, is_paused: IV) -> Sv {
    at_once(|| {
        with_build(handle, |build| match is_paused {
            0 => build.ticket.resume(),
            _ => build.ticket.pause(),
        })?;
        Ok(Vec::new())
    })
}

/// `cause` is the name of a counter.
#[xs_sub]
pub fn reject_page(handle: Sv, cause: Sv) -> Sv {
    at_once(|| {
        let name = format!("not_stored/{}", text(cause));
        let cause = Cause::ALL.iter().find(|cause| cause.counter() == name);
        let cause = *cause.expect("the middleware names a cause");
        with_build(handle, |build| build.ticket.reject(cause))?;
        Ok(Vec::new())
    })
}

/// Gives the most bytes that a page may have, or nothing if it can't be stored with this head, or
/// with the variables as the application has left them.
#[xs_sub]
pub fn room_for_page(handle: Sv, head: Sv, options: &Av, variables: &Av) -> Sv {
    at_once(|| {
        let (head, request) = (text(head).bytes, request(options, variables)?.0);
        let head = Head::split(&head).and_then(|(head, rest)| rest.is_empty().then_some(head));
        let accepts =
            |build: &mut Build| build.accepts_head(head) && build.accepts_request(&request);
        let room = Value::Integer(page_cache::MAX_PAGE_BYTES as i64);
        Ok(Vec::from_iter(with_build(handle, accepts)?.then_some(room)))
    })
}

/// `read` has names of variables, and an empty one if any may have been read. The files of `code` were
/// loaded `since`. Gives whether the page was stored and the head and body to answer with, or nothing.
#[xs_sub]
pub fn finish_page(handle: Sv, response: Sv, read: &Av, code: &Av, since: Sv) -> Sv {
    start(|_| {
        let (mut build, response) = (take_build(handle)?.1, text(response).bytes);
        for name in value::texts(read) {
            match name.bytes.is_empty() {
                true => build.read_all(Cause::Unwatched),
                false => build.read(&name.to_string()),
            }
        }
        let since = text(since).to_string().parse().ok().map(Time);
        build.ticket.depend_on_code(&paths(code), since);
        Ok(async move { Ok((build.finish(&response).await).map_or(Vec::new(), head_and_body)) })
    })
}
