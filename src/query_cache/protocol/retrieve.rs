//! `retrieve` and `retrieve_matching`

use super::look_up::{self, LookUp};
use super::report_result;
use crate::Result;
use crate::cqp::{Link, ResultName, Text};
use crate::query_cache::{Metadata, QueryCache};
use crate::store::Entry;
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
    let (store, corpus, name) = (&cache.store, name.corpus(), name.to_string());
    // To the original too, a directory that can't be opened has no entries.
    let dirs = store.dirs().ok().flatten();
    let rows = match (&dirs, &wanted) {
        (Some(dirs), Wanted::Matching(..)) => look_up::rows(store, dirs, &name).await,
        (Some(dirs), Wanted::Id) if dirs.index.stat_of(&name).is_some() => {
            let row = store.read(dirs, |catalogue| catalogue.get(&name)).flatten();
            vec![row.unwrap_or(Entry {
                name,
                ..Entry::default()
            })]
        }
        _ => Vec::new(),
    };
    let mut found = None;
    if let Some(dirs) = dirs.as_ref().filter(|_| !rows.is_empty()) {
        let session = &cache.session(cqp, corpus).await;
        let score = &|entry: &Metadata| match wanted {
            Wanted::Id => Some(0),
            Wanted::Matching(lines, least) => {
                Some(lines.matching_lines(entry)).filter(|n| *n >= least)
            }
        };
        let look_up = LookUp {
            store,
            dirs,
            session,
            score,
            accepts: &|_, _| true,
            version: None,
        };
        session.report_corpus();
        if let Some(cause) = session.unchecked() {
            warn(format_args!("nothing is retrieved: {cause}"));
            return Ok(None);
        }
        found = look_up.load_best(rows).await?.map(|loaded| {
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
