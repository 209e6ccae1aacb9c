//! A subquery searches all matches of its query. Those are taken from an entry where one is known
//! to have them, and kept as an entry where they were dear, so that the next subquery finds them.

use std::time::{Duration, Instant};

use super::look_up::Loaded;
use super::publish::NewEntry;
use super::query::{Search, find};
use super::sharing::OtherHosts;
use crate::Result;
use crate::query_cache::identity::{Fit, Identity};
use crate::query_cache::request::Request;
use crate::query_cache::session::{Evaluator, Session, has_large_corpus, is_forced};
use crate::store::{Entry, Store};

/// Storing and loading a result take less than this.
const DEAR: Duration = Duration::from_millis(20);
/// On a small corpus, a shorter time is more likely to come from a busy machine.
const DEAR_ON_SMALL_CORPUS: Duration = Duration::from_secs(1);
/// With targets and keywords.
const BYTES_PER_MATCH: u64 = 16;

/// Leaves the subquery's result in CQP. Returns the entry that had the matches, if one did.
pub async fn evaluate(
    store: &Store,
    others: &OtherHosts<'_>,
    session: &Session<'_>,
    request: &Request,
    evaluator: &Evaluator<'_>,
) -> Result<Option<Entry>> {
    // Loading and saving make CQP read its results again, which a request may refer to.
    // A TAB query's entry has had its cut taken off, and so need not fail where the query does.
    let may_share = session.state().is_some()
        && request.is_self_contained()
        && !request.clauses[0].is_tab_query();
    let (uncut, cut) = request.without_subquery();
    if may_share && let Some(entry) = find_matches(store, others, session, &uncut, &cut).await? {
        let matches = evaluator.copy_for_subquery(&entry.id, entry.score).await?;
        evaluator.subquery(matches).await?;
        return Ok(Some(entry.entry.row));
    }

    let began = Instant::now();
    let matches = evaluator.query_for_subquery().await?;
    let cost = began.elapsed();
    let is_dear =
        cost >= DEAR_ON_SMALL_CORPUS || cost >= DEAR && has_large_corpus(session) || is_forced();
    // Half the cache stays for the results that visitors have asked for.
    if may_share && is_dear && matches * BYTES_PER_MATCH <= store.settings.limit() / 2 {
        keep(store, others, session, request, &uncut, matches, cost).await?;
    }
    evaluator.subquery(matches).await?;
    Ok(None)
}

async fn find_matches(
    store: &Store,
    others: &OtherHosts<'_>,
    session: &Session<'_>,
    uncut: &Request,
    cut: &Request,
) -> Result<Option<Loaded<Fit>>> {
    for (request, search) in [(uncut, Search::Uncut), (cut, Search::BelowCut)] {
        let identity = &Identity::new(request, &session.circumstances(request).await?)?;
        if let Some(entry) = find(store, session, request, identity, search).await? {
            return Ok(Some(entry));
        }
        if let Some(_fetched) =
            (others.fetch_for_query(session, &request.stem, identity, None)).await
            && let Some(entry) = find(store, session, request, identity, search).await?
        {
            return Ok(Some(entry));
        }
    }
    Ok(None)
}

/// Makes the entry that `-cut => 0` would, unless someone else has it or is making it.
async fn keep(
    store: &Store,
    others: &OtherHosts<'_>,
    session: &Session<'_>,
    request: &Request,
    uncut: &Request,
    matches: u64,
    cost: Duration,
) -> Result<()> {
    let identity = &Identity::new(uncut, &session.circumstances(uncut).await?)?;
    let key = identity.key(uncut, session.state());
    let Some(lock) = store.work().compute_lock(&key, |_| true).await else {
        return Ok(());
    };
    let found = find(store, session, uncut, identity, Search::Uncut).await?;
    if found.is_some() {
        return Ok(());
    }
    let result = &uncut.stem;
    session
        .copy(&request.first_result(), result.clone())
        .await?;
    if matches > 0 {
        session.restore_corpus_order(result).await?;
    }
    let new = NewEntry {
        result,
        metadata: &identity.metadata,
        exact_strings: identity.exact_strings,
        matches,
        cost,
        born: None,
        version: Some(session.process.version_number()),
        lock: Some(&lock),
        others,
    };
    if let Ok(id) = new.publish(store, session).await? {
        // The script has not been given this id.
        let id = id.to_string();
        session.directory().release(|kept, _| kept == id);
    }
    session.discard(result).await
}
