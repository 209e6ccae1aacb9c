//! Whether a sound entry holds what this CQP would answer.
//!
//! For an entry that `query` has made or accepted, the catalogue has CQP's version. The original
//! and release 3.6 recorded none, and could store a wrong result in the cases listed here.

use super::entry::{DataFile, Pinned};
use super::request::Request;
use super::session::Process;
use crate::cqp::Clause;

pub fn is_trusted(entry: &Pinned, data: &DataFile, request: &Request, cqp: &Process) -> bool {
    // 0 is a version that was not told.
    let is_other = |then| then != cqp.version_number() && then != 0 && cqp.version().is_some();
    if entry
        .origin(data)
        .and_then(|origin| origin.version)
        .is_some_and(is_other)
    {
        return false;
    }
    if entry.is_accepted(data) {
        return true;
    }
    let Some(result) = &data.summary else {
        return true;
    };
    let has_clause = |line| !entry.metadata.line(line).trim_ascii().is_empty();
    let queries = &request.clauses[..2];
    let may_be_wrong = [
        // Another version may have computed it, and versions are known to differ on TAB.
        cqp.installed()
            .is_some_and(|time| time > data.stat.modified),
        queries.iter().any(Clause::is_tab_query),
        // With AutoSave, the matches were stored without these.
        has_clause(2) && result.matches > 0 && !result.has_keywords,
        has_clause(3) && result.matches > 1 && !result.is_sorted,
        // It was made from an entry with `-keyword`, and the query's own anchors went with that.
        !result.has_keywords
            && result.matches > 0
            && queries.iter().any(|query| query.may_set_keyword(false)),
        // After a silent failure, the result of an earlier subquery was stored.
        request.has_subquery && queries.iter().any(Clause::has_alignment),
        // A word list may have had the ids of an earlier lexicon.
        !request.version.is_empty() && !request.is_self_contained(),
    ];
    !may_be_wrong.contains(&true)
}
