//! `query`, from top to bottom.

use std::time::Instant;

use super::look_up::{Loaded, LookUp};
use super::miss::{ATTEMPTS, MissHandler};
use super::report_result;
use super::sharing::{OtherHosts, is_unambiguous};
use crate::cqp::Link;
use crate::cqp::result_file::Summary;
use crate::query_cache::QueryCache;
use crate::query_cache::answer::Answer;
use crate::query_cache::entry::DataFile;
use crate::query_cache::identity::{Fit, Identity};
use crate::query_cache::request::{Arguments, Request};
use crate::query_cache::session::{Session, transfer};
use crate::query_cache::trust::is_trusted;
use crate::store::Store;
use crate::uses::{self, Use};
use crate::{Error, Result};

pub async fn query(cache: &QueryCache, cqp: &Link, arguments: &Arguments) -> Result<Answer> {
    let (store, began) = (&cache.store, Instant::now());
    let settings = &store.settings;
    let request = &Request::parse(arguments, settings.default_cut(), settings.timeout)?;
    let mut session = cache.session(cqp, request.stem.corpus()).await;
    let answer = find_or_compute(store, &mut session, request).await;
    session.restore_options().await;
    let mut answer = answer?;
    session.report_corpus();
    report_result(store, &answer);
    if !request.is_self_contained() || !request.version.is_empty() {
        uses::report(|| Use::Definitions);
    }
    answer.reached_cut = reaches_cut(&session, request, answer.matches);
    answer.time = began.elapsed();
    let is_set_by_config = arguments.cut.is_none() && settings.has_cut_from_config();
    if is_set_by_config && answer.reached_cut != Some(false) {
        uses::report(|| Use::DefaultCut {
            cachedir: store.path(),
            megabytes: settings.config.cut_as_size(),
        });
    }
    Ok(answer)
}

/// Under `HardCut`, CQP may have stopped before the request's cut.
fn reaches_cut(session: &Session, request: &Request, matches: u64) -> Option<bool> {
    let reaches = request.reaches_cut(matches);
    reaches.filter(|reaches| *reaches || !session.has_hard_cut())
}

async fn find_or_compute(
    store: &Store,
    session: &mut Session<'_>,
    request: &Request,
) -> Result<Answer> {
    let identity = &Identity::new(request, &session.circumstances(request).await?)?;

    // A hit waits for nobody.
    if let Some(hit) = find(store, session, request, identity, Search::Quick).await? {
        return Ok(hit.into_answer(store, session));
    }
    // In a box, because a hit would otherwise have to set up the room for all that a miss holds.
    Box::pin(compute(store, session, request, identity)).await
}

async fn compute(
    store: &Store,
    session: &mut Session<'_>,
    request: &Request,
    identity: &Identity,
) -> Result<Answer> {
    // With a version, nothing has been read that would tell whether it refers to named results.
    if !request.version.is_empty() && !request.is_self_contained() {
        session.list_saved(None).await;
    }

    // Of all who miss, one goes on. The others find its entry when they get the lock.
    let others = &OtherHosts::new(store);
    let mut miss = MissHandler::new(store, others, request, identity, session);
    miss.wait_for_lock().await?;
    for attempt in 1..=ATTEMPTS {
        let mut best = find_on_any_host(store, others, session, request, identity).await?;
        // The same again among the hosts.
        let is_hit = best.as_ref().is_some_and(|best| best.score == Fit::Exact);
        if !is_hit && attempt == 1 && miss.wait_for_other_hosts(session).await {
            best = find_on_any_host(store, others, session, request, identity).await?;
        }
        let start = match best {
            Some(hit) if hit.score == Fit::Exact => return Ok(hit.into_answer(store, session)),
            start => start,
        };
        if start.is_none() {
            session.restore_results().await;
        }
        let result = miss.evaluate(session, start).await?;

        // Someone who has run the query meanwhile may have stored it.
        if miss.regain_lock(&result).await
            && let Some(hit) = find(store, session, request, identity, Search::Quick).await?
        {
            return Ok(hit.into_answer_after(result.outcome, store, session));
        }
        match miss.publish(session, &result, attempt).await? {
            Some(answer) => return Ok(answer),
            None => session.reopen_corpus().await,
        }
    }
    Err(Error::Invalid(format!(
        "corpus {} keeps changing while the query runs.",
        session.corpus
    )))
}

async fn find_on_any_host(
    store: &Store,
    others: &OtherHosts<'_>,
    session: &mut Session<'_>,
    request: &Request,
    identity: &Identity,
) -> Result<Option<Loaded<Fit>>> {
    session.check_corpus().await;
    let here = find(store, session, request, identity, Search::Thorough).await?;
    let fit = here.as_ref().map(|here| here.score);
    if fit != Some(Fit::Exact)
        && let Some(_fetched) =
            (others.fetch_for_query(session, &request.stem, identity, fit)).await
    {
        return find(store, session, request, identity, Search::AnyFit).await;
    }
    Ok(here)
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Search {
    /// For an exact fit, in the catalogue as it is.
    Quick,
    /// For any fit, after the catalogue has caught up with the files.
    Thorough,
    /// For any fit, in the catalogue as it is.
    AnyFit,
    /// The same, for a subquery to search.
    Uncut,
    /// The same again, if the cut is known to have left out no match.
    BelowCut,
}

/// A directory or a catalogue that can't be read has no entries here. Storing then names the cause.
pub(super) async fn find(
    store: &Store,
    session: &Session<'_>,
    request: &Request,
    identity: &Identity,
    search: Search,
) -> Result<Option<Loaded<Fit>>> {
    let (Ok(Some(dirs)), None) = (&store.dirs(), &identity.unreadable) else {
        return Ok(None);
    };
    let is_wanted = |fit: &Fit| *fit == Fit::Exact || search != Search::Quick;
    let has_all_matches = |data: &DataFile| {
        let is_below_cut =
            |result: &Summary| reaches_cut(session, request, result.matches) == Some(false);
        data.summary.as_ref().is_some_and(is_below_cut)
    };
    // The original loads nothing for a subquery, so that must not change how CQP has the corpus.
    let is_for_subquery = matches!(search, Search::Uncut | Search::BelowCut);
    let look_up = LookUp {
        store,
        dirs,
        session,
        score: &|entry| identity.fit(entry).filter(is_wanted),
        accepts: &|entry, data| {
            identity.has_strings_of(data)
                && is_trusted(entry, data, request, session.process)
                && (search != Search::BelowCut || has_all_matches(data))
                && !(is_for_subquery && transfer::has_other_spelling(session, data))
        },
        version: Some(session.process.version_number()),
    };
    let prefix = format!("{}-", request.stem);
    let mut rows = match search {
        Search::Thorough => super::look_up::rows(store, dirs, &prefix).await,
        _ => store
            .read(dirs, |catalogue| catalogue.starting_with(&prefix))
            .unwrap_or_default(),
    };
    rows.retain(|row| row.name[prefix.len()..].bytes().all(|b| b.is_ascii_digit()));
    rows.retain(|row| is_unambiguous(store, &row.name));
    look_up.load_best(rows).await
}
