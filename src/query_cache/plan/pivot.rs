//! Finds a token that every match contains, and how far from its start.

use super::cost::Costs;
use crate::cqp::syntax::{Comparison, Condition, Distance, Pattern};

/// Every match has a token at this distance for which one of the comparisons holds.
pub struct Pivot<'a> {
    pub comparisons: Vec<Comparison<'a>>,
    pub distance: Distance,
    /// How many such tokens the corpus is thought to have.
    pub frequency: f64,
}

impl<'a> Pivot<'a> {
    /// `before` is the distance from the match's start to `pattern`.
    pub fn cheapest(pattern: &Pattern<'a>, before: Distance, costs: &Costs) -> Option<Self> {
        match pattern {
            Pattern::Element(element) if element.takes_token => {
                Self::in_condition(&element.condition, before, costs)
            }
            Pattern::Element(_) | Pattern::Repeat(_, 0, _) => None,
            // The first time round is enough.
            Pattern::Repeat(inner, ..) => Self::cheapest(inner, before, costs),
            Pattern::Choice(all) => {
                Self::any_of(all.iter().map(|item| Self::cheapest(item, before, costs)))
            }
            Pattern::Sequence(all) => {
                let mut before = before;
                let pivots = all.iter().filter_map(|item| {
                    let pivot = Self::cheapest(item, before, costs);
                    before = before.plus(item.length());
                    pivot
                });
                Self::best_of(pivots, costs)
            }
        }
    }

    fn in_condition(condition: &Condition<'a>, distance: Distance, costs: &Costs) -> Option<Self> {
        let inner = |part| Self::in_condition(part, distance, costs);
        match condition {
            Condition::Equals(comparison) => Some(Self {
                comparisons: vec![*comparison],
                distance,
                frequency: costs.frequency(comparison)?,
            }),
            Condition::And(all) => Self::best_of(all.iter().filter_map(inner), costs),
            Condition::Or(all) => Self::any_of(all.iter().map(inner)),
            Condition::Any | Condition::Not(_) | Condition::Labelled | Condition::Other => None,
        }
    }

    /// A match contains all of these.
    fn best_of(pivots: impl Iterator<Item = Self>, costs: &Costs) -> Option<Self> {
        pivots.min_by(|a, b| costs.planned(a).total_cmp(&costs.planned(b)))
    }

    /// A match contains one of these, so each has to have a pivot.
    fn any_of(mut pivots: impl Iterator<Item = Option<Self>>) -> Option<Self> {
        let first = pivots.next()??;
        pivots.try_fold(first, |mut all, pivot| {
            let pivot = pivot?;
            all.comparisons.extend(pivot.comparisons);
            all.distance = all.distance.or(pivot.distance);
            all.frequency += pivot.frequency;
            Some(all)
        })
    }

    pub fn text(&self) -> Vec<u8> {
        let comparisons: Vec<_> = self.comparisons.iter().map(Comparison::text).collect();
        [b"[", &comparisons.join(&b" | "[..])[..], b"]"].concat()
    }
}
