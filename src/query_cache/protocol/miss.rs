//! The steps of a miss, and the limits that keep a site up while many visitors miss at once.

use std::time::{Duration, Instant};

use xxhash_rust::xxh3::xxh3_64;

use super::look_up::Loaded;
use super::publish::{NewEntry, Unstored, may_fit};
use super::sharing::OtherHosts;
use super::subquery;
use crate::query_cache::answer::{Answer, Outcome};
use crate::query_cache::identity::{Fit, Identity};
use crate::query_cache::request::Request;
use crate::query_cache::session::{Evaluator, Session, timed_out};
use crate::store::{Announcement, ComputeLock, Event, Hint, Phase, Store};
use crate::warning::warn;
use crate::{Error, Result, Time};

/// How often a query is run while its corpus keeps changing.
pub const ATTEMPTS: u32 = 3;
/// A query that fails sooner keeps nobody waiting for long.
const SLOW: Duration = Duration::from_millis(100);

pub struct MissHandler<'a> {
    store: &'a Store,
    others: &'a OtherHosts<'a>,
    request: &'a Request,
    identity: &'a Identity,
    /// The same for all who would compute the same entry.
    key: String,
    began: Instant,
    /// `None` while there is no entry for others to wait for.
    lock: Option<ComputeLock>,
    /// From the first wait to the end of the evaluation.
    announcement: Option<Announcement>,
}

/// A result that CQP holds under the request's stem.
pub struct Computed {
    pub outcome: Outcome,
    matches: u64,
    is_planned: bool,
    /// What it takes from scratch.
    cost: Duration,
    /// That of the entry from which it was made.
    born: Option<Time>,
}

impl<'a> MissHandler<'a> {
    pub fn new(
        store: &'a Store,
        others: &'a OtherHosts<'a>,
        request: &'a Request,
        identity: &'a Identity,
        session: &Session,
    ) -> Self {
        Self {
            store,
            others,
            request,
            identity,
            key: identity.key(request, session.state()),
            began: Instant::now(),
            lock: None,
            announcement: None,
        }
    }

    /// A waiter with a time limit gives up once the holder's evaluation has taken that long.
    pub async fn wait_for_lock(&mut self) -> Result<()> {
        let expects_entry = self.heed_hint()?;
        if let Ok(Some(dirs)) = self.store.dirs() {
            // The lock and the hint are files too.
            self.store.make_room(&dirs, 0).await;
        }
        if expects_entry {
            self.announcement = Some(self.announce());
            let limit = self.request.timeout.unwrap_or(Duration::MAX);
            let lock = self.store.work().compute_lock_within(&self.key, limit);
            let too_late = || self.count(Event::TimedOut, timed_out(limit));
            self.lock = Some(lock.await.ok_or_else(too_late)?);
        }
        Ok(())
    }

    /// Says whether another host may have stored the entry since the last look.
    pub async fn wait_for_other_hosts(&self, session: &Session<'_>) -> bool {
        let (stem, limit) = (&self.request.stem, self.request.timeout);
        let limit = limit.unwrap_or(Duration::MAX);
        let wait = self
            .others
            .wait_for_lock(session, stem, self.identity, limit);
        self.lock.is_some() && wait.await
    }

    pub async fn evaluate(
        &mut self,
        session: &Session<'_>,
        start: Option<Loaded<Fit>>,
    ) -> Result<Computed> {
        if !self.heed_hint()? {
            self.lock = None;
        }
        let busy =
            || Error::Limit("the site is busy with other queries; try again in a moment.".into());
        let announcement = self.announcement.take().unwrap_or_else(|| self.announce());
        announcement.enter(Phase::WaitingForSlot);
        let slot = self.store.work().query_slot(self.began).await;
        let slot = slot.ok_or_else(|| self.count(Event::Refused, busy()))?;
        announcement.enter(Phase::Evaluating);
        slot.evaluate_within(session.process_id(), self.request.timeout);
        if let Some(lock) = &self.lock {
            lock.evaluate_in(session.process_id());
        }

        let began = Instant::now();
        let evaluator = Evaluator::prepare(session, self.request).await?;
        let found = async {
            let source = match &start {
                Some(start) => evaluator
                    .copy(&start.id)
                    .await
                    .map(|()| Some(start.entry.row.clone())),
                None if self.request.has_subquery => {
                    subquery::evaluate(self.store, self.others, session, self.request, &evaluator)
                        .await
                }
                None => evaluator.query().await.map(|()| None),
            }?;
            let fit = start.as_ref().map(|start| start.score);
            Ok((evaluator.finish(fit).await?, source))
        };
        let matches = found.await;
        let cost = began.elapsed();
        if matches.is_err() {
            evaluator.discard_partial_result().await;
        }
        match (matches, self.request.timeout) {
            (Ok((matches, source)), _) => Ok(Computed {
                outcome: if start.is_some() {
                    Outcome::Resort
                } else {
                    Outcome::Miss
                },
                matches,
                is_planned: evaluator.has_planned(),
                cost: cost + source.as_ref().map_or(Duration::ZERO, |row| row.cost),
                born: source.map(|row| row.born),
            }),
            (Err(error @ Error::Limit(_)), Some(limit)) => {
                // If another has taken over, it was this script that stood still.
                if !self.lock.as_ref().is_some_and(ComputeLock::is_lost) {
                    self.store
                        .work()
                        .set_timed_out(&self.key, limit, &announcement);
                }
                Err(self.count(Event::TimedOut, error))
            }
            (Err(error), _) => {
                (cost >= SLOW).then(|| self.store.work().set_hint(&self.key, Hint::Unstored));
                Err(error)
            }
        }
    }

    /// Storing takes the lock. Says whether this process has been without it.
    pub async fn regain_lock(&mut self, result: &Computed) -> bool {
        let may_store = self.identity.unreadable.is_none() && may_fit(self.store, result.matches);
        let has_been_without = may_store && self.lock.as_ref().is_none_or(ComputeLock::is_lost);
        if has_been_without {
            self.lock = None;
            self.lock = self.store.work().compute_lock(&self.key, |_| false).await;
        }
        has_been_without
    }

    /// `None` if the query has to run again, on the corpus opened afresh.
    pub async fn publish(
        &self,
        session: &Session<'_>,
        result: &Computed,
        attempt: u32,
    ) -> Result<Option<Answer>> {
        let (stem, identity) = (&self.request.stem, self.identity);
        let new = NewEntry {
            result: stem,
            metadata: &identity.metadata,
            exact_strings: identity.exact_strings,
            matches: result.matches,
            cost: result.cost,
            born: result.born.filter(|_| self.store.settings.remote.is_some()),
            version: Some(session.process.version_number()),
            lock: self.lock.as_ref(),
            others: self.others,
        };
        let published = match &identity.unreadable {
            Some(cause) => Err(Unstored::Unchecked(cause.clone())),
            None => new.publish(self.store, session).await?,
        };
        let (id, is_stored) = match published {
            Ok(id) => (id, true),
            Err(Unstored::Outdated) => return Ok(None),
            Err(Unstored::Touched) if attempt < ATTEMPTS || !session.has_same_content() => {
                return Ok(None);
            }
            Err(Unstored::OtherRegistry) if attempt == 1 => return Ok(None),
            Err(cause) => {
                self.report(&cause);
                // The same request gets the same name, so that CQP holds one copy of it. Where
                // the key does not cover all that the result came from, each has its own.
                let tag = match cause {
                    Unstored::TooLarge | Unstored::Fault(_) => {
                        xxh3_64(identity.key(self.request, session.state()).as_bytes())
                    }
                    _ => crate::unique(),
                };
                let id = session.keep_in_memory(stem, tag).await?;
                session.drop_oldest_unstored(&id, result.matches).await;
                (id, false)
            }
        };
        self.store.count_miss(session.corpus.as_str());
        session.drop_working_copy(stem, result.matches).await?;
        Ok(Some(Answer {
            is_planned: result.is_planned,
            ..Answer::new(id, result.outcome, result.matches, is_stored)
        }))
    }

    fn announce(&self) -> Announcement {
        let clauses = std::array::from_fn(|line| self.identity.metadata.line(line));
        let corpus = self.request.stem.corpus();
        self.store.work().announce(corpus.as_str(), clauses)
    }

    fn report(&self, cause: &Unstored) {
        let is_known = self.store.work().hint(&self.key) == Some(Hint::Unstored);
        if matches!(cause, Unstored::TooLarge | Unstored::Fault(_)) && !is_known {
            self.store.work().set_hint(&self.key, Hint::Unstored);
        }
        if !(is_known && matches!(cause, Unstored::TooLarge)) {
            warn(format_args!("the result is not cached: {cause}"));
        }
    }

    /// Acts on what became of the same query within the last minute.
    /// Says whether an entry can be expected, which is what makes waiting worth while.
    fn heed_hint(&self) -> Result<bool> {
        match (self.store.work().hint(&self.key), self.request.timeout) {
            (Some(Hint::TimedOut(then)), Some(limit)) if limit <= then => {
                Err(self.count(Event::TimedOut, timed_out(then)))
            }
            (Some(Hint::Unstored), _) => Ok(false),
            _ => Ok(self.identity.unreadable.is_none()),
        }
    }

    fn count(&self, event: Event, error: Error) -> Error {
        self.store
            .count_event(self.request.stem.corpus().as_str(), event);
        error
    }
}
