//! What a call of `query` did.

use std::time::Duration;

use super::request::Request;
use crate::cqp::ResultName;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Hit,
    /// The matches came from an entry with another sort or keyword clause.
    Resort,
    Miss,
}

#[derive(Clone, Debug)]
pub struct Answer {
    /// The result, which is loaded in CQP.
    pub id: ResultName,
    pub outcome: Outcome,
    pub matches: u64,
    /// If not, the id works only in this CQP.
    pub is_stored: bool,
    /// Whether there may be more matches than were kept. `None` if the size does not tell.
    pub reached_cut: Option<bool>,
    pub time: Duration,
}

impl Answer {
    pub(super) fn new(id: ResultName, outcome: Outcome, matches: u64, is_stored: bool) -> Self {
        Self {
            id,
            outcome,
            matches,
            is_stored,
            reached_cut: None,
            time: Duration::ZERO,
        }
    }

    pub(super) fn completed(self, request: &Request, time: Duration) -> Self {
        let clause = &request.clauses[usize::from(request.has_subquery)];
        let reached_cut = match request.last_query().cut {
            None => Some(false),
            Some(cut) if self.matches >= cut => Some(true),
            // Dropping nested matches leaves at least one.
            Some(_) if self.matches == 0 && !clause.has_alignment() => Some(false),
            Some(_) => (!clause.shrinks_after_cut()).then_some(false),
        };
        Self {
            reached_cut,
            time,
            ..self
        }
    }
}
