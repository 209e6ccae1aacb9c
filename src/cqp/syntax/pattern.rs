//! The regular expression over tokens, and what follows from its shape alone.

use super::Condition;

pub const UNBOUNDED: u64 = u64::MAX;

#[derive(Debug)]
pub enum Pattern<'a> {
    Element(Element<'a>),
    Sequence(Vec<Self>),
    Choice(Vec<Self>),
    /// With the least and the greatest number of times.
    Repeat(Box<Self>, u64, u64),
}

/// A token, a lookahead or a tag.
#[derive(Debug)]
pub struct Element<'a> {
    pub condition: Condition<'a>,
    /// The condition as it would stand in brackets. Empty for `[]` and for a tag.
    pub text: Vec<u8>,
    /// The structure, if this is a tag.
    pub tag: Option<&'a str>,
    /// False for a lookahead and for a tag.
    pub takes_token: bool,
    /// Whether it has a label or an `@`.
    pub is_marked: bool,
}

/// A number of tokens, both ends included. `max` may be [`UNBOUNDED`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Distance {
    pub min: u64,
    pub max: u64,
}

impl Distance {
    pub fn plus(self, other: Self) -> Self {
        Self {
            min: self.min.saturating_add(other.min),
            max: self.max.saturating_add(other.max),
        }
    }

    /// The least that includes both.
    pub fn or(self, other: Self) -> Self {
        Self {
            min: self.min.min(other.min),
            max: self.max.max(other.max),
        }
    }

    pub fn is_fixed(self) -> bool {
        self.min == self.max
    }
}

impl<'a> Pattern<'a> {
    /// How many tokens a match has.
    pub fn length(&self) -> Distance {
        match self {
            Self::Element(element) => {
                let tokens = element.takes_token.into();
                Distance {
                    min: tokens,
                    max: tokens,
                }
            }
            Self::Sequence(all) => all
                .iter()
                .fold(Distance::default(), |sum, item| sum.plus(item.length())),
            Self::Choice(all) => {
                let lengths = all.iter().map(Self::length);
                lengths.reduce(Distance::or).unwrap_or_default()
            }
            Self::Repeat(inner, min, max) => {
                let once = inner.length();
                Distance {
                    min: once.min.saturating_mul(*min),
                    max: once.max.saturating_mul(*max),
                }
            }
        }
    }

    /// In the order of the text.
    pub fn elements(&self) -> Vec<&Element<'a>> {
        match self {
            Self::Element(element) => vec![element],
            Self::Sequence(all) | Self::Choice(all) => {
                all.iter().flat_map(Self::elements).collect()
            }
            Self::Repeat(inner, ..) => inner.elements(),
        }
    }

    /// The elements that a match can begin with. CQP makes one pass over the corpus for each.
    pub fn first_elements(&self) -> Vec<&Element<'a>> {
        match self {
            Self::Element(element) => vec![element],
            Self::Sequence(all) => {
                let optional = all.iter().take_while(|item| item.is_optional()).count();
                let leading = all.iter().take(optional + 1);
                leading.flat_map(Self::first_elements).collect()
            }
            Self::Choice(all) => all.iter().flat_map(Self::first_elements).collect(),
            Self::Repeat(inner, ..) => inner.first_elements(),
        }
    }

    /// Whether it can match without any of its elements.
    fn is_optional(&self) -> bool {
        match self {
            Self::Element(_) => false,
            Self::Sequence(all) => all.iter().all(Self::is_optional),
            Self::Choice(all) => all.iter().any(Self::is_optional),
            Self::Repeat(inner, min, _) => *min == 0 || inner.is_optional(),
        }
    }

    /// Whether all ways to match from one position to another give the same labels and anchors,
    /// in the same number of steps. CQP keeps only one way for each state of its automaton, so
    /// otherwise the outcome depends on which ways it follows together, and in what order.
    pub fn is_unambiguous(&self) -> bool {
        let items = match self {
            Self::Sequence(all) => all,
            _ => std::slice::from_ref(self),
        };
        // Before the first and after the last fork, an element has a fixed place in the match.
        let is_fork = |item: &Self| !matches!(item, Self::Element(_));
        let first = items.iter().position(is_fork).unwrap_or(0);
        let end = items.iter().rposition(is_fork).map_or(0, |last| last + 1);
        let mut between = items[first..end].iter().flat_map(Self::elements);
        between.all(|element| element.takes_token && !element.is_marked)
    }

    /// An upper bound for the stack that CQP needs to compile it.
    pub(super) fn weight(&self) -> u64 {
        let sum = |all: &[Self]| all.iter().map(Self::weight).fold(0, u64::saturating_add);
        match self {
            Self::Element(_) => 1,
            Self::Sequence(all) => sum(all),
            Self::Choice(all) => sum(all).saturating_add(all.len() as u64),
            Self::Repeat(inner, min, max) => {
                let copies = if *max == UNBOUNDED { min + 1 } else { *max };
                inner.weight().saturating_add(1).saturating_mul(copies)
            }
        }
    }
}
