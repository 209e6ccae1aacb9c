//! Puts a limit on the number of matches where CQP's grammar wants it.
//!
//! ```text
//! standard query   ... [cut N] [!] [sort ...] [expand ...]
//! MU query         ... [!] [cut N] [sort ...] [expand ...]
//! TAB query        ...             [sort ...] [expand ...]
//! ```
//!
//! The original appends ` cut N`, and moves a subquery's final `!` behind it. Where that gave a
//! valid query, the text here is the same to the byte, because ids and metadata come from it.

use super::lexer::{Kind, Token};
use super::{Clause, Text};

/// The most matches to keep; 0 is no limit.
#[derive(Clone, Debug)]
pub struct Cut {
    /// As the caller wrote it.
    spelling: Vec<u8>,
    matches: u64,
}

/// A query with its limit.
#[derive(Clone, Debug, Default)]
pub struct Limited {
    /// What ids and metadata are made from.
    pub recorded: Text,
    /// What CQP runs.
    pub sent: Text,
    /// A limit that has to be applied to the result, because the query can't carry it.
    pub cut_afterwards: Option<u64>,
    /// The limit, which is the query's own if that is lower.
    pub cut: Option<u64>,
}

impl Limited {
    pub fn unlimited(text: Text) -> Self {
        Self {
            recorded: text.clone(),
            sent: text,
            cut_afterwards: None,
            cut: None,
        }
    }
}

impl Cut {
    pub fn parse(spelling: &[u8]) -> Result<Self, String> {
        let digits = str::from_utf8(spelling.trim_ascii()).unwrap_or_default();
        match digits.parse() {
            Ok(matches) if spelling.len() <= 32 => Ok(Self {
                spelling: spelling.to_vec(),
                matches,
            }),
            _ => Err("expected a whole number of matches, 0 or more".into()),
        }
    }

    pub(crate) fn none() -> Self {
        Self {
            spelling: "0".into(),
            matches: 0,
        }
    }

    pub fn apply(&self, query: &Clause) -> Limited {
        let query = query.without_semicolons();
        let (text, words) = (query.text(), query.words());
        let kind = words.first().map(|first| first.bytes);
        let slot = match kind {
            Some(b"TAB") => Slot::at_end(text, &words),
            _ => Slot::find(text, &words, kind == Some(b"MU")),
        };
        let (matches, spelling) = match slot.own_cut {
            Some(own) if own > 0 && (self.matches == 0 || own <= self.matches) => {
                (own, own.to_string().into_bytes())
            }
            _ => (self.matches, self.spelling.clone()),
        };
        let fill = |number: &[u8]| text.like(&[&slot.before, number, &slot.after]);
        // CQP counts in 32 bits: no result is longer than that, and a higher number would wrap.
        let is_in_range = matches <= i32::MAX as u64;
        let (sent, cut_afterwards) = match kind {
            Some(b"TAB") => {
                let query = &slot.before[..slot.before.len() - "cut ".len()];
                (
                    text.like(&[query]),
                    Some(matches).filter(|&n| n > 0 && is_in_range),
                )
            }
            _ => (fill(if is_in_range { &spelling } else { b"0" }), None),
        };
        Limited {
            recorded: fill(&spelling),
            sent,
            cut_afterwards,
            cut: Some(matches).filter(|&n| n > 0),
        }
    }
}

/// A query's text around the number of its `cut` clause.
struct Slot {
    before: Vec<u8>,
    after: Vec<u8>,
    own_cut: Option<u64>,
}

impl Slot {
    fn find(text: &Text, words: &[Token], is_mu: bool) -> Self {
        let is_tail = |word: &Token| ["cut", "sort", "expand"].iter().any(|tail| word.is(tail));
        let (pattern, tail) = words.split_at(words.iter().position(is_tail).unwrap_or(words.len()));
        Self::existing(text, tail).unwrap_or_else(|| match (pattern, tail) {
            ([.., last, keep], _) if keep.is("!") && !is_mu => {
                let would_glue = last.span.end == keep.span.start
                    && matches!(last.kind, Kind::Word | Kind::Marked);
                let slot = Self::new(
                    text,
                    keep.span.start,
                    if would_glue { " cut " } else { "cut " },
                    " ",
                );
                match tail {
                    [] => Self {
                        after: b" !".into(),
                        ..slot
                    },
                    _ => slot,
                }
            }
            (_, [first, ..]) => Self::new(text, first.span.start, " cut ", " "),
            (_, []) => Self::new(text, text.bytes.len(), " cut ", ""),
        })
    }

    fn at_end(text: &Text, words: &[Token]) -> Self {
        Self::existing(text, &words[words.len().saturating_sub(2)..])
            .unwrap_or_else(|| Self::new(text, text.bytes.len(), " cut ", ""))
    }

    fn new(text: &Text, at: usize, before: &str, after: &str) -> Self {
        Self {
            before: [&text.bytes[..at], before.as_bytes()].concat(),
            after: [after.as_bytes(), &text.bytes[at..]].concat(),
            own_cut: None,
        }
    }

    /// The query's own clause, if `words` start with one.
    fn existing(text: &Text, words: &[Token]) -> Option<Self> {
        let [cut, number, ..] = words else {
            return None;
        };
        (cut.is("cut") && number.kind == Kind::Number).then(|| Self {
            before: [&text.bytes[..cut.span.end], b" "].concat(),
            after: text.bytes[number.span.end..].to_vec(),
            own_cut: String::from_utf8_lossy(number.bytes).parse().ok(),
        })
    }
}
