//! `retrieve` and `retrieve_matching`

use super::look_up::{self, LookUp};
use super::report_result;
use super::sharing::{Fetched, OtherHosts, is_unambiguous};
use crate::Result;
use crate::cqp::{Link, ResultName, Text};
use crate::query_cache::session::Session;
use crate::query_cache::{Metadata, QueryCache};
use crate::store::{Dirs, Entry, Store};
use crate::uses::{self, Use};
use crate::warning::warn;

pub enum Wanted<'a> {
    /// The name is an id.
    Id,
    /// The name is the start of an id, and at least so many of these lines have to match.
    Matching(&'a Metadata, usize),
}

/// Loads the best entry. Returns its id, its size as CQP prints it, and how many lines match.
pub async fn retrieve(
    cache: &QueryCache,
    cqp: &Link,
    name: &ResultName,
    wanted: Wanted<'_>,
) -> Result<Option<(ResultName, Text, usize)>> {
    let store = &cache.store;
    let may_be_elsewhere = store.settings.remote.is_some();
    // To the original too, a directory that can't be opened has no entries.
    let dirs = match may_be_elsewhere {
        true => store.make_dirs().ok(),
        false => store.dirs().ok().flatten(),
    };
    let mut found = None;
    if let Some(dirs) = &dirs
        && let rows = wanted.rows(store, dirs, name).await
        && (may_be_elsewhere || !rows.is_empty())
    {
        let session = &cache.session(cqp, name.corpus()).await;
        let look_up = LookUp {
            store,
            dirs,
            session,
            score: &|entry| wanted.score(entry),
            accepts: &|_, _| true,
            version: None,
        };
        session.report_corpus();
        if let Some(cause) = session.unchecked() {
            warn(format_args!("nothing is retrieved: {cause}"));
            return Ok(None);
        }
        let mut best = look_up.load_best(rows).await?;
        let score = best.as_ref().map(|best| best.score);
        if let Some(_fetched) = wanted.fetch_better(store, session, name, score).await {
            let rows = wanted.rows(store, dirs, name).await;
            best = look_up.load_best(rows).await?;
        }
        found = best.map(|loaded| {
            let (size, lines) = (loaded.size.clone(), loaded.score);
            let answer = loaded.into_answer(store, session);
            report_result(store, &answer);
            (answer.id, size, lines)
        });
    }
    if found.is_none() || matches!(wanted, Wanted::Matching(..)) {
        uses::report(|| Use::Store);
    }
    Ok(found)
}

impl Wanted<'_> {
    async fn rows(&self, store: &Store, dirs: &Dirs, name: &ResultName) -> Vec<Entry> {
        let name = name.to_string();
        let mut rows = match self {
            Self::Matching(..) => look_up::rows(store, dirs, &name).await,
            Self::Id if dirs.index.stat_of(&name).is_some() => {
                let row = store.read(dirs, |catalogue| catalogue.get(&name)).flatten();
                vec![row.unwrap_or(Entry {
                    name,
                    ..Entry::default()
                })]
            }
            Self::Id => Vec::new(),
        };
        rows.retain(|row| is_unambiguous(store, &row.name));
        rows
    }

    fn score(&self, entry: &Metadata) -> Option<usize> {
        match *self {
            Self::Id => Some(0),
            Self::Matching(lines, least) => {
                Some(lines.matching_lines(entry)).filter(|n| *n >= least)
            }
        }
    }

    /// Copies an entry from another host, if one can beat the `score` of this host's best.
    async fn fetch_better(
        &self,
        store: &Store,
        session: &Session<'_>,
        name: &ResultName,
        score: Option<usize>,
    ) -> Option<Fetched> {
        let others = OtherHosts::new(store);
        let (lines, least) = match (self, score) {
            (Self::Id, None) => return others.fetch(session, name, |_| true).await,
            (Self::Matching(lines, least), None) => (lines, *least),
            (Self::Matching(lines, _), Some(n)) if n < lines.lines().count() => (lines, n + 1),
            _ => return None,
        };
        // The server can't search for the start of an id, but scripts give the whole name.
        let stem = match name.local().ends_with('-') {
            true => &name.without_suffix(),
            false => name,
        };
        others.fetch_matching(session, stem, lines, least).await
    }
}
