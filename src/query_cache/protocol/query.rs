//! `query`, from top to bottom.

use std::time::Instant;

use xxhash_rust::xxh3::xxh3_64;

use super::look_up::{Loaded, LookUp};
use super::publish::{NewEntry, Unstored};
use crate::cqp::{Link, ResultName};
use crate::query_cache::QueryCache;
use crate::query_cache::identity::{Fit, Identity};
use crate::query_cache::request::{Arguments, Request};
use crate::query_cache::session::{Session, evaluate};
use crate::store::Store;
use crate::warning::warn;
use crate::{Error, Result};

/// How often a query is run while its corpus keeps changing.
const ATTEMPTS: u32 = 3;

pub async fn query(cache: &QueryCache, cqp: &Link, arguments: &Arguments) -> Result<ResultName> {
    let store = &cache.store;
    let request = Request::parse(arguments, store.settings.megabytes)?;
    let mut session = cache.session(cqp, request.stem.corpus()).await?;
    if session.options.encodes && !session.state().is_some_and(|state| state.is_utf8) {
        request.check_escaped_lengths()?;
    }
    let identity = Identity::new(
        &request,
        &session.options,
        session.sends_wrong_encoding(&request),
    )?;

    // A hit waits for nobody.
    if let Some(hit) = find(store, &session, &request, &identity, Search::Quick).await? {
        return Ok(hit.hand_out(store, &session).0);
    }

    // Of all who miss, one goes on. The others find its entry when their turn comes.
    let key = |session: &Session| identity.key(&request, session.state());
    let _turn = store.turn(&key(&session), |_| false).await;
    for _ in 0..ATTEMPTS {
        session.check_corpus().await?;
        let start = match find(store, &session, &request, &identity, Search::Thorough).await? {
            Some(hit) if hit.score == Fit::Exact => return Ok(hit.hand_out(store, &session).0),
            start => start,
        };
        let began = Instant::now();
        evaluate(
            &session,
            &request,
            start.as_ref().map(|start| (&start.id, start.score)),
        )
        .await?;
        let new = NewEntry {
            result: &request.stem,
            metadata: &identity.metadata,
            exact_strings: identity.exact_strings,
            cost: began.elapsed() + start.map(|start| start.entry.row.cost).unwrap_or_default(),
        };
        let id = match new.publish(store, &session).await? {
            Ok(id) => id,
            Err(Unstored::Outdated) => {
                session.reopen_corpus().await?;
                continue;
            }
            Err(cause) => {
                if let Unstored::Fault(_) = cause {
                    warn(format_args!("the result is not cached: {cause}"));
                }
                // The same request gets the same name, so that CQP holds one copy of it.
                session
                    .keep_in_memory(&request.stem, xxh3_64(key(&session).as_bytes()))
                    .await?
            }
        };
        store.note_miss(session.corpus.as_str());
        if !cache.process.has_room_for_copy() {
            session.discard(&request.stem).await?;
        }
        return Ok(id);
    }
    Err(Error::Invalid(format!(
        "corpus {} keeps changing while the query runs.",
        session.corpus
    )))
}

#[derive(Clone, Copy, PartialEq)]
enum Search {
    /// For an exact fit, in the catalogue as it is.
    Quick,
    /// For any fit, after the catalogue has caught up with the files.
    Thorough,
}

/// A directory or a catalogue that can't be read has no entries here. Storing then names the cause.
async fn find(
    store: &Store,
    session: &Session<'_>,
    request: &Request,
    identity: &Identity,
    search: Search,
) -> Result<Option<Loaded<Fit>>> {
    let Ok(Some(dirs)) = &store.dirs() else {
        return Ok(None);
    };
    let is_wanted = |fit: &Fit| *fit == Fit::Exact || search == Search::Thorough;
    let look_up = LookUp {
        store,
        dirs,
        session,
        score: &|entry| identity.fit(entry).filter(is_wanted),
        accepts: &|_, data| {
            data.summary
                .as_ref()
                .is_none_or(|found| found.spelling == identity.exact_strings)
        },
    };
    let prefix = format!("{}-", request.stem);
    let mut rows = match search {
        Search::Quick => store
            .read(dirs, |catalogue| catalogue.starting_with(&prefix))
            .unwrap_or_default(),
        Search::Thorough => look_up.rows(&prefix).await,
    };
    rows.retain(|row| row.name[prefix.len()..].bytes().all(|b| b.is_ascii_digit()));
    look_up.load_best(rows).await
}
