//! A standard query as a tree, for the planner.
//!
//! ```text
//! (?longest)  a:[pos="DT"] []{0,2} "garden"%c  :: a.word = "the" within s  cut 100
//! modifier    pattern                          constraints                 rest
//! ```
//!
//! Only a part of CQP's grammar is understood. The parser declines macros, word lists, regions,
//! anchor tags, match selectors, MU and TAB, and each condition on a token that could fail while
//! CQP evaluates it: that failure might come at a position that a planned query never visits.

mod condition;
mod cursor;
mod parser;
mod pattern;

pub use condition::{Comparison, Condition};
pub use parser::{Schema, parse};
pub use pattern::{Distance, Element, Pattern, UNBOUNDED};

#[derive(Debug)]
pub struct Query<'a> {
    /// The matching strategy in a leading `(?name)`.
    pub strategy: Option<&'a [u8]>,
    pub pattern: Pattern<'a>,
    pub within: Within<'a>,
    /// Whether a global constraint has more than comparisons of strings. It may then fail.
    pub has_opaque_constraint: bool,
    /// Whether there is a constraint on an aligned corpus.
    pub is_aligned: bool,
    /// The caller's text, in the four parts shown above.
    pub text: Parts<'a>,
}

#[derive(Clone, Copy, Debug)]
pub struct Parts<'a> {
    pub modifier: &'a [u8],
    pub pattern: &'a [u8],
    pub constraints: &'a [u8],
    pub rest: &'a [u8],
}

/// How far from its start a match may reach.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Within<'a> {
    HardBoundary,
    Tokens(u64),
    /// The region of this structure in which it starts.
    Region(&'a str),
    SeveralRegions,
}
