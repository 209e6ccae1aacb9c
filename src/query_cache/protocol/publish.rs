//! Making an entry of a result that CQP holds: all of `store`, and the end of a miss.

use std::time::Duration;

use crate::cqp::{Link, ResultName};
use crate::query_cache::QueryCache;
use crate::query_cache::entry::{Metadata, Unfinished};
use crate::query_cache::session::{Saved, Session};
use crate::store::Store;
use crate::warning::warn;
use crate::{Error, Result};

pub async fn store(
    cache: &QueryCache,
    cqp: &Link,
    result: &ResultName,
    metadata: &Metadata,
) -> Result<ResultName> {
    let session = &cache.session(cqp, result.corpus()).await?;
    let new = NewEntry {
        result,
        metadata,
        exact_strings: None,
        cost: Duration::ZERO,
    };
    match new.publish(&cache.store, session).await? {
        Ok(id) => Ok(id),
        Err(cause) => {
            warn(format_args!("{result} is not cached: {cause}"));
            session.keep_in_memory(result, crate::unique()).await
        }
    }
}

pub struct NewEntry<'a> {
    /// The result in CQP, whose name the id starts with.
    pub result: &'a ResultName,
    pub metadata: &'a Metadata,
    pub exact_strings: Option<u64>,
    pub cost: Duration,
}

/// Why a result was not stored.
#[derive(Debug, thiserror::Error)]
pub enum Unstored {
    #[error("it is larger than the cache")]
    TooLarge,
    #[error("its corpus has changed since CQP opened it")]
    Outdated,
    #[error(transparent)]
    Fault(#[from] Error),
}

pub type Published = Result<ResultName, Unstored>;

impl NewEntry<'_> {
    /// Fails only if CQP does not have the result.
    pub async fn publish(&self, store: &Store, session: &Session<'_>) -> Result<Published> {
        let copy = session.copy_if_hidden(self.result).await?;
        let source = copy.as_ref().unwrap_or(self.result);
        let outcome = self.write(store, session, source).await;
        session.directory().tidy();
        if let Err(Unstored::Fault(error @ Error::Cqp(_))) = outcome {
            return Err(error);
        }
        if let Some(copy) = copy {
            if outcome.is_err() {
                session.copy(&copy, self.result.clone()).await?;
            }
            session.discard(copy).await?;
        }
        Ok(outcome)
    }

    async fn write(&self, store: &Store, session: &Session<'_>, source: &ResultName) -> Published {
        let dirs = store.make_dirs()?;
        let entry = Unfinished::reserve(store, &dirs, self.result).await?;
        let Saved::File(written, registry) = session.save(&dirs, source, entry.id()).await? else {
            return Err(Unstored::Outdated);
        };
        let data = entry.fill(written, registry.as_deref(), self.exact_strings)?;
        if data.stat.disk_usage() > store.settings.limit() {
            return Err(Unstored::TooLarge);
        }
        session.keep(entry.id(), entry.pin()?);
        let published = entry.publish(self.metadata, &data, session.state(), self.cost);
        Ok(published.await?)
    }
}
