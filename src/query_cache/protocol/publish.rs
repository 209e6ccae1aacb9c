//! Making an entry of a result that CQP holds: all of `store`, and the end of a miss.

use std::time::Duration;

use super::sharing::OtherHosts;
use crate::cqp::{Link, ResultName};
use crate::query_cache::QueryCache;
use crate::query_cache::entry::{Metadata, Origin, Unfinished};
use crate::query_cache::session::{Mismatch, Session, transfer};
use crate::store::{ComputeLock, Dirs, Event, Store};
use crate::uses::{self, Use};
use crate::warning::warn;
use crate::{Error, Result, Time};

/// A result file has 8 bytes for each match, and 4 more for each of order, target and keyword.
const BYTES_PER_MATCH: [u64; 4] = [8, 12, 16, 20];

/// False if a result with so many matches is sure to be larger than the cache.
pub fn may_fit(store: &Store, matches: u64) -> bool {
    matches * BYTES_PER_MATCH[0] <= store.settings.limit()
}

pub async fn store(
    cache: &QueryCache,
    cqp: &Link,
    result: &ResultName,
    metadata: &Metadata,
) -> Result<ResultName> {
    uses::report(|| Use::Store);
    let session = &mut cache.session(cqp, result.corpus()).await;
    // A new cache has no record of the corpus's content yet. `publish` reports a failure here.
    if cache.store.make_dirs().is_ok() {
        session.check_corpus().await;
    }
    session.report_corpus();
    let new = NewEntry {
        result,
        metadata,
        exact_strings: None,
        matches: 0,
        cost: Duration::ZERO,
        born: None,
        version: None,
        lock: None,
        others: &OtherHosts::new(&cache.store),
    };
    match new.publish(&cache.store, session).await? {
        Ok(id) => Ok(id),
        Err(cause) => {
            let id = session.keep_in_memory(result, crate::unique()).await?;
            let matches = session.size(&id).await?.as_count();
            session.drop_oldest_unstored(&id, matches).await;
            warn(format_args!("{result} is not cached: {cause}"));
            Ok(id)
        }
    }
}

pub struct NewEntry<'a, 'b> {
    /// The result in CQP, whose name the id starts with.
    pub result: &'a ResultName,
    pub metadata: &'a Metadata,
    pub exact_strings: Option<u64>,
    /// 0 if that is not known.
    pub matches: u64,
    pub cost: Duration,
    /// Among hosts, an entry is as old as its matches, so that a new order does not undo a `clear`.
    pub born: Option<Time>,
    /// See [`Origin::version`].
    pub version: Option<u64>,
    /// Nothing is stored once this is lost.
    pub lock: Option<&'a ComputeLock>,
    pub others: &'a OtherHosts<'b>,
}

/// Why a result was not stored.
#[derive(Debug, thiserror::Error)]
pub enum Unstored {
    #[error("it is larger than the cache; raise cachesize, or lower -cut")]
    TooLarge,
    #[error("its corpus has changed since CQP opened it")]
    Outdated,
    #[error("the files of its corpus have changed meanwhile, if only in permissions or times")]
    Touched,
    #[error(
        "CQP has its corpus from another registry directory than the first one that has an entry for it; remove one of the entries"
    )]
    OtherRegistry,
    #[error("{0}")]
    Unchecked(String),
    #[error(transparent)]
    Fault(#[from] Error),
}

pub type Published = Result<ResultName, Unstored>;

impl NewEntry<'_, '_> {
    /// Fails only if CQP does not have the result.
    pub async fn publish(&self, store: &Store, session: &Session<'_>) -> Result<Published> {
        if let Some(cause) = session.unchecked() {
            return Ok(Err(Unstored::Unchecked(cause)));
        }
        let copy = transfer::copy_if_hidden(session, self.result).await?;
        let outcome = self
            .make_room_and_write(store, session, copy.as_ref().unwrap_or(self.result))
            .await;
        session.directory().tidy();
        match outcome {
            Err(Unstored::Fault(error @ Error::Cqp(_))) => return Err(error),
            Err(Unstored::TooLarge) => store.count_event(session.corpus.as_str(), Event::TooLarge),
            _ => {}
        }
        if let Some(copy) = copy {
            if outcome.is_err() {
                session.copy(&copy, self.result.clone()).await?;
            }
            session.discard(copy).await?;
        }
        Ok(outcome)
    }

    async fn make_room_and_write(
        &self,
        store: &Store,
        session: &Session<'_>,
        source: &ResultName,
    ) -> Published {
        let ([.., most], mut matches) = (BYTES_PER_MATCH, self.matches);
        if !may_fit(store, matches) {
            return Err(Unstored::TooLarge);
        }
        let dirs = store.make_dirs()?;
        let mut fault = None;
        for bytes in BYTES_PER_MATCH {
            if !store.make_room(&dirs, matches * bytes).await && fault.is_some() {
                break;
            }
            match self.write(store, &dirs, session, source).await {
                Err(Unstored::Fault(error)) if !matches!(error, Error::Cqp(_)) => {
                    matches = session.size(source).await?.as_count();
                    // CQP does not say why its file is short.
                    fault = Some(store.shortage(&dirs, matches * most).ok_or(error)?);
                }
                outcome => return outcome,
            }
        }
        Err(fault.expect("only a fault leads here").into())
    }

    async fn write(
        &self,
        store: &Store,
        dirs: &Dirs,
        session: &Session<'_>,
        source: &ResultName,
    ) -> Published {
        let entry = Unfinished::reserve(store, dirs, self.result, self.born).await?;
        let (written, registry) = transfer::save(session, dirs, source, entry.id())
            .await?
            .map_err(|mismatch| match mismatch {
                Mismatch::Outdated => Unstored::Outdated,
                Mismatch::Touched => Unstored::Touched,
                Mismatch::OtherRegistry => Unstored::OtherRegistry,
            })?;
        let data = entry.fill(written, registry.as_deref(), self.exact_strings)?;
        if data.stat.disk_usage() > store.settings.limit() {
            return Err(Unstored::TooLarge);
        }
        store.require_room(dirs, 0).await?;
        session
            .directory()
            .keep(&entry.id().to_string(), entry.pin()?);
        let origin = Origin::new(session.state(), self.version);
        let id = entry
            .publish(self.metadata, &data, origin, self.cost, self.lock)
            .await?;
        self.others.offer(session, self, &id, &data);
        Ok(id)
    }
}
