//! Finds the variant of a page that fits a request.
//!
//! The first variant is kept under the page's address. It says which variables the page varies
//! with, and their values in the request lead to the slots where its own variant may be.
//! There are few slots, so a page that varies with the visitor's address can't flood the cache.

use std::rc::Rc;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::build::Build;
use super::draft::{Draft, warn_of};
use super::options::PageOptions;
use super::page::{Answer, Page};
use super::reason::{Cause, Reason};
use super::report::{HITS, Report};
use super::request::Request;
use super::variance::Variance;
use crate::file_cache::{Computation, FileCache, HitOrMiss, Record, Variant, Want};
use crate::warning::warn;

const SLOTS: u64 = 32;
/// How many slots a request tries.
const PROBES: u64 = 4;

pub enum Outcome {
    Hit(Answer),
    Miss(Box<Build>),
    /// The page has to be built, and is not to be stored.
    Bypass,
}

enum Found {
    Page(Answer),
    Room(Box<Computation>),
}

/// Waits if another process is building the page. Trouble with the cache is a warning.
pub async fn look_up(cache: &Rc<FileCache>, options: &PageOptions, request: Request) -> Outcome {
    let mut report = Report::new(Some(&cache.store), options, &request);
    match find(cache, options, &request, &mut report).await {
        Ok(Found::Page(answer)) => {
            cache.store.count_named(HITS);
            Outcome::Hit(answer)
        }
        Ok(Found::Room(computation)) => {
            let draft = Draft::new(computation).reporting_to(report);
            Outcome::Miss(Box::new(Build::new(draft, options, request)))
        }
        Err(reason) => {
            report.not_cached(&reason);
            invalidate(cache, request.outdated_tag().as_deref());
            Outcome::Bypass
        }
    }
}

/// Takes a request's [`outdated_tag`](Request::outdated_tag). Call it again once the application
/// has answered, because a page may have been stored while that was making its change.
pub fn invalidate(cache: &FileCache, tag: Option<&[u8]>) {
    // A cache that can't be opened serves no page.
    if let Some(tag) = tag.filter(|_| cache.store.dirs().is_ok())
        && let Err(fault) = cache.invalidate(tag)
    {
        warn(format_args!("the old page may still be cached: {fault}"));
    }
}

async fn find(
    cache: &FileCache,
    options: &PageOptions,
    request: &Request,
    report: &mut Report,
) -> Result<Found, Reason> {
    request.bypass.clone().map_or(Ok(()), Err)?;
    if request.body.len() != request.body_length() {
        return Err(Cause::Body.into());
    }
    let (want, mut sources) = (Want::Computed(Variant::Plain), options.terms.clone());
    sources
        .tags
        .extend((!request.is_post()).then(|| request.tag()));

    let mut slot = None;
    for probe in 0..=PROBES {
        let key = request.key(options, slot);
        let mut answer = |record: &Record| {
            let page = Page::parse(record.value())?;
            if let Some(name) = page.variance.difference(request) {
                report.differs_in(name);
                let own = Variance::of(request, page.variance.names());
                slot = Some(xxh3_64_with_seed(&own.to_bytes(), probe) % SLOTS);
                return None;
            }
            let now = cache.store.clock.now();
            Some(page.answer(request, Some(now.since(record.header.born))))
        };
        // Another visitor's variant is only looked at, which is no use of it.
        let found = cache.lookup(&key, want, &sources).find().await;
        let answer = match found.filter(|found| found.is_fresh) {
            Some(found) => answer(&found.record).inspect(|_| drop(found.serve(&cache.tracker))),
            // A script may leave out the body for HEAD, so what it prints is not stored.
            None if request.is_head() => return Err(Cause::Head.into()),
            None => match cache.begin(key, want, sources.clone()).await {
                Ok(HitOrMiss::Hit(record)) => answer(&record),
                Ok(HitOrMiss::HitAt(_)) => None,
                Ok(HitOrMiss::Miss(computation)) => return Ok(Found::Room(computation)),
                Err(fault) => {
                    warn_of(fault);
                    return Err(Cause::Unusable.into());
                }
            },
        };
        if let Some(answer) = answer {
            return Ok(Found::Page(answer));
        }
    }
    Err(Cause::Variants.named(report.difference.as_deref().unwrap_or_default()))
}
