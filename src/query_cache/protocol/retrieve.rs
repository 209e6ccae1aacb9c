//! `retrieve` and `retrieve_matching`

use super::look_up::LookUp;
use crate::Result;
use crate::cqp::{Link, ResultName, Text};
use crate::query_cache::{Metadata, QueryCache};
use crate::store::Entry;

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
    let Ok(Some(dirs)) = &store.dirs() else {
        return Ok(None);
    };
    if matches!(wanted, Wanted::Id) && dirs.index.stat_of(&name).is_none() {
        return Ok(None);
    }
    let session = &cache.session(cqp, corpus).await?;
    let score = &|entry: &Metadata| match wanted {
        Wanted::Id => Some(0),
        Wanted::Matching(lines, least) => Some(lines.matching_lines(entry)).filter(|n| *n >= least),
    };
    let look_up = LookUp {
        store,
        dirs,
        session,
        score,
        accepts: &|_, _| true,
    };
    let rows = match wanted {
        Wanted::Matching(..) => look_up.rows(&name).await,
        Wanted::Id => {
            let row = store.read(dirs, |catalogue| catalogue.get(&name)).flatten();
            vec![row.unwrap_or(Entry {
                name,
                ..Entry::default()
            })]
        }
    };
    let found = look_up.load_best(rows).await?;
    Ok(found.map(|loaded| loaded.hand_out(store, session)))
}
