//! Guesses how long a query takes with and without a plan.
//!
//! Times are in nanoseconds, as measured on CQP 3.5.0 with a corpus of 100 million tokens. Only
//! their ratios matter much. Tokens are taken to be independent of their neighbours.

use xxhash_rust::xxh3::xxh3_64;

use super::pivot::Pivot;
use super::{Setting, reach};
use crate::cqp::syntax::{Comparison, Condition, Element, Pattern, Query, Within};

/// For each position that CQP lists for a first token, whatever the cut.
const LIST: f64 = 10.0;
/// For each element that it tries at a position.
const STEP: f64 = 100.0;
/// For finding a pivot, and reading its position back.
const PIVOT: f64 = 500.0;
/// For handing a start to CQP, and its first look at that place in the corpus.
const START: f64 = 400.0;
/// For the further round trips and the temporary files.
const OVERHEAD: f64 = 4e6;
/// A plan has to promise to be this many times as fast, because the guesses are rough.
const MARGIN: f64 = 2.0;
/// The share of tokens that fit a condition of which nothing is known. A low one keeps a query
/// that begins with it from being planned.
const UNKNOWN: f64 = 1e-4;

/// What a corpus holds. These may be rough, or `None` if they are not known.
pub trait Frequencies {
    fn tokens(&self) -> Option<u64>;
    fn regions(&self, structure: &str) -> Option<u64>;
    fn frequency(&self, comparison: &Comparison) -> Option<u64>;
}

pub struct Costs<'a> {
    corpus: &'a dyn Frequencies,
    is_forced: bool,
    tokens: f64,
    /// How many tokens a match can be expected to have room for.
    room: f64,
    cut: Option<f64>,
    /// The plain query's time before it tries the first position, and for trying them all.
    listing: f64,
    trying: f64,
    effort: Effort,
}

/// What CQP does, on average, when it tries a pattern at some position.
#[derive(Clone, Copy, Default)]
struct Effort {
    steps: f64,
    /// In how many ways it matches.
    ways: f64,
}

impl Effort {
    const NONE: Self = Self {
        steps: 0.0,
        ways: 1.0,
    };

    fn then(self, next: Self) -> Self {
        Self {
            steps: self.steps + self.ways * next.steps,
            ways: self.ways * next.ways,
        }
    }
}

impl<'a> Costs<'a> {
    /// `None` for a query that is cheap as it is. That is told from its first tokens if possible.
    pub fn new(query: &Query, setting: Setting, corpus: &'a dyn Frequencies) -> Option<Self> {
        let is_forced = setting.is_forced;
        let is_lookup = matches!(&query.pattern, Pattern::Element(only) if matches!(only.condition, Condition::Equals(_)));
        if is_lookup && !is_forced {
            return None;
        }
        let tokens = corpus.tokens().or(is_forced.then_some(1))?.max(1) as f64;
        let room = match query.within {
            Within::Region(name) => tokens / corpus.regions(name).unwrap_or(1).max(1) as f64,
            _ => reach(query, setting) as f64,
        };
        let mut costs = Self {
            corpus,
            is_forced,
            tokens,
            room: room.min(tokens),
            // CQP does not stop early where an alignment may drop matches.
            cut: setting.cut.filter(|_| !query.is_aligned).map(|n| n as f64),
            listing: 0.0,
            trying: 0.0,
            effort: Effort::NONE,
        };
        let first = query.pattern.first_elements();
        let fitting: f64 = first.iter().map(|first| costs.share(first)).sum();
        costs.listing = tokens * first.iter().map(|first| costs.listing(first)).sum::<f64>();
        let longest = costs.room.min(query.pattern.length().max as f64) + 1.0;
        if costs.listing + tokens * fitting * longest * STEP < OVERHEAD * MARGIN && !is_forced {
            return None;
        }
        costs.effort = costs.effort(&query.pattern);
        // The first step is taken only where the first token fits.
        costs.trying = tokens * (costs.effort.steps - first.len() as f64 + fitting) * STEP;
        Some(costs)
    }

    pub fn frequency(&self, comparison: &Comparison) -> Option<f64> {
        // Tests on a corpus without a lexicon are to meet pivots in all places.
        let made_up = || {
            self.is_forced
                .then(|| 1 << (xxh3_64(comparison.string) % 16))
        };
        let frequency = self.corpus.frequency(comparison).or_else(made_up);
        frequency.map(|n| n as f64)
    }

    pub fn planned(&self, pivot: &Pivot) -> f64 {
        OVERHEAD + pivot.frequency * self.width(pivot) * self.per_start(pivot)
    }

    /// With how many starts the plan would still be faster. `None` if it does not promise enough,
    /// or if it is likely to be given up for more than `max_matches`.
    pub fn affordable_starts(&self, pivot: &Pivot, max_matches: Option<u64>) -> Option<u64> {
        // People search for words that go together, so chance alone gives too few matches.
        let by_chance = (self.tokens * self.effort.ways).min(pivot.frequency);
        let matches = (by_chance * pivot.frequency).sqrt().max(1.0);
        let searched = self.cut.map_or(1.0, |cut| (cut / matches).min(1.0));
        let plain = self.listing + searched * self.trying;
        let pays = self.planned(pivot) * MARGIN <= plain
            && pivot.frequency * self.width(pivot) <= super::MAX_STARTS as f64
            && max_matches.is_none_or(|most| matches <= most as f64);
        pays.then(|| (plain / self.per_start(pivot)) as u64)
    }

    /// How many starts there are for each occurrence.
    fn width(&self, pivot: &Pivot) -> f64 {
        ((pivot.distance.max - pivot.distance.min) as f64).min(self.room) + 1.0
    }

    fn per_start(&self, pivot: &Pivot) -> f64 {
        PIVOT / self.width(pivot) + START + self.effort.steps * STEP
    }

    fn effort(&self, pattern: &Pattern) -> Effort {
        match pattern {
            Pattern::Element(element) => Effort {
                steps: 1.0,
                ways: self.share(element),
            },
            Pattern::Sequence(all) => all
                .iter()
                .fold(Effort::NONE, |sum, item| sum.then(self.effort(item))),
            Pattern::Choice(all) => all.iter().fold(Effort::default(), |sum, item| {
                let effort = self.effort(item);
                Effort {
                    steps: sum.steps + effort.steps,
                    ways: sum.ways + effort.ways,
                }
            }),
            Pattern::Repeat(inner, min, max) => {
                let mut once = self.effort(inner);
                once.ways = once.ways.min(1.0);
                // On average a match starts in the middle of its room.
                let most = (*max).min((self.room / 2.0).min(1000.0) as u64).max(*min);
                let (mut so_far, mut ways) = (Effort::NONE, f64::from(*min == 0));
                for times in 1..=most.max(1) {
                    so_far = so_far.then(once);
                    ways += if times >= *min { so_far.ways } else { 0.0 };
                }
                Effort { ways, ..so_far }
            }
        }
    }

    /// Of all positions, those at which `element` matches.
    fn share(&self, element: &Element) -> f64 {
        match element.tag {
            Some(name) => self.corpus.regions(name).unwrap_or(0) as f64 / self.tokens,
            None => self.share_of(&element.condition),
        }
    }

    fn share_of(&self, condition: &Condition) -> f64 {
        let share = match condition {
            Condition::Any => 1.0,
            Condition::Equals(comparison) => self
                .frequency(comparison)
                .map_or(UNKNOWN, |frequency| frequency / self.tokens),
            Condition::Not(inner) => 1.0 - self.share_of(inner),
            Condition::And(all) => all.iter().map(|part| self.share_of(part)).product(),
            Condition::Or(all) => all.iter().map(|part| self.share_of(part)).sum(),
            Condition::Labelled | Condition::Other => UNKNOWN,
        };
        share.min(1.0)
    }

    /// The time for listing a first element's positions, per token of the corpus.
    fn listing(&self, element: &Element) -> f64 {
        match element.tag {
            Some(_) => self.share(element) * LIST,
            None => self.listing_of(&element.condition),
        }
    }

    fn listing_of(&self, condition: &Condition) -> f64 {
        match condition {
            // CQP lists the left side, and tries the others on each position.
            Condition::And(all) => self.listing_of(&all[0]) + self.share_of(&all[0]) * STEP / 2.0,
            Condition::Or(all) => all.iter().map(|part| self.listing_of(part)).sum(),
            Condition::Not(_) => LIST,
            _ => self.share_of(condition) * LIST,
        }
    }
}
