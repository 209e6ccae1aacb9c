//! What a call of `query` did.

use std::time::Duration;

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
    /// Whether CQP was told where the matches can start.
    pub is_planned: bool,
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
            is_planned: false,
        }
    }
}
