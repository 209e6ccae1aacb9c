//! Chooses where a query is to start. Nothing here reads a file or talks to CQP.
//!
//! CQP tries a query at each position that fits its first token. In
//!
//! ```text
//! [pos="DT"] []{0,2} "wilderness"
//! ```
//!
//! that is half the corpus. But each match contains "wilderness", the *pivot*, 1 to 3 tokens after
//! its start. So the plan is to look the pivot up, and to try only those three starts for each.
//!
//! Frequencies decide which pivot is taken, and whether to plan at all. Whatever they are, the
//! starts include that of every match.

mod cost;
mod pivot;
mod starts;
#[cfg(test)]
mod tests;

pub use cost::Frequencies;
pub use starts::starts;

use crate::cqp::syntax::{Distance, Element, Query, UNBOUNDED, Within};
use cost::Costs;
use pivot::Pivot;

/// Each takes about 25 bytes in CQP, and 20 in a temporary file.
pub const MAX_STARTS: u64 = 2_000_000;
/// CQP orders the states of its automaton by the elements' numbers, as text. The prefix adds one
/// to each number, which changes that order once one of them gets a second digit.
const MAX_ELEMENTS_IN_ORDER: usize = 9;
/// The test of whether two first tokens overlap grows with the square of their number.
const MAX_FIRST_TOKENS: usize = 12;
/// Over a shorter distance, finding the pivot's region costs more than it saves.
const LONG_DISTANCE: u64 = 8;

/// What in CQP and in the request decides how a query runs.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub strategy: &'a str,
    pub hard_boundary: u64,
    pub cut: Option<u64>,
    /// For tests: plan whatever it costs.
    pub is_forced: bool,
}

#[derive(Debug, PartialEq)]
pub struct Plan<'a> {
    /// The token to look up, as CQP text.
    pub pivot: Vec<u8>,
    /// From a match's start to that token.
    pub distance: Distance,
    /// The structure in one region of which both are, if that helps.
    pub region: Option<&'a str>,
    /// With more starts than this, the plain query is faster.
    pub max_starts: u64,
    /// A token that must not be found at any start: see [`Plan::new`].
    pub overlap: Option<Vec<u8>>,
    /// At most so many starts may lead to a match: see [`Plan::new`].
    pub max_matches: Option<u64>,
}

impl<'a> Plan<'a> {
    /// `None` if the plain query is about as fast, or could give other rows.
    ///
    /// Where a match can begin with several elements, the plain query makes a pass for each, and
    /// the planned one follows them all at once. That comes to the same if the pattern is
    /// unambiguous, or if no start fits two of them (`overlap`). But each pass also has a cut of
    /// its own, so matches of several lengths have to stay below that (`max_matches`).
    pub fn new(query: &Query<'a>, setting: Setting, corpus: &impl Frequencies) -> Option<Self> {
        let pattern = &query.pattern;
        let (first, is_unambiguous) = (pattern.first_elements(), pattern.is_unambiguous());
        let has_passes = first.len() > 1;
        if has_passes && query.has_opaque_constraint
            || !is_unambiguous && pattern.elements().len() > MAX_ELEMENTS_IN_ORDER
        {
            return None;
        }
        // These would see a longer match that another pass has found at the same start.
        let strategy = query.strategy.unwrap_or(setting.strategy.as_bytes());
        let drops_longer = matches!(strategy, b"standard" | b"shortest" | b"longest");
        let is_fixed = pattern.length().is_fixed();
        let passes_agree = is_unambiguous && (is_fixed || drops_longer && !query.is_aligned);
        let overlap = match has_passes && !passes_agree {
            true => Some(overlap(query)?),
            false => None,
        };

        let costs = Costs::new(query, setting, corpus)?;
        let pivot = Pivot::cheapest(pattern, Distance::default(), &costs)?;
        let max_matches = setting.cut.filter(|_| has_passes && !is_fixed);
        let max_starts = match setting.is_forced {
            true => MAX_STARTS,
            false => costs
                .affordable_starts(&pivot, max_matches)?
                .min(MAX_STARTS),
        };
        let distance = Distance {
            max: pivot.distance.max.min(reach(query, setting)),
            ..pivot.distance
        };
        let region = match query.within {
            Within::Region(name) if distance.max > LONG_DISTANCE => Some(name),
            _ => None,
        };
        (distance.max < UNBOUNDED || region.is_some()).then(|| Self {
            pivot: pivot.text(),
            distance,
            region,
            max_starts,
            overlap,
            max_matches,
        })
    }
}

/// How many tokens a match may have after its first.
fn reach(query: &Query, setting: Setting) -> u64 {
    match query.within {
        Within::HardBoundary => setting.hard_boundary,
        Within::Tokens(count) => count,
        Within::Region(_) | Within::SeveralRegions => UNBOUNDED,
    }
}

/// A token that fits two of the query's first tokens.
fn overlap(query: &Query) -> Option<Vec<u8>> {
    let first = query.pattern.first_elements();
    let is_test = |element: &&Element| !element.text.is_empty();
    if first.len() > MAX_FIRST_TOKENS || !first.iter().all(is_test) {
        return None;
    }
    let pairs = (1..first.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
    let both =
        pairs.map(|(a, b)| [b"(", &first[a].text[..], b") & (", &first[b].text, b")"].concat());
    Some([b"[", &both.collect::<Vec<_>>().join(&b" | "[..])[..], b"]"].concat())
}
