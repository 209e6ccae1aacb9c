//! The spellings of the registry under which one CQP has opened its corpora. Each is the time in
//! a [respelled](super::respelling) directory, or `None` for the plain one.

use std::collections::HashMap;

use crate::Time;
use crate::cqp::CorpusName;

/// Of a corpus, apart from the plain one. A file with an older one costs a query a second run.
const PAST_SPELLINGS: usize = 16;

#[derive(Default)]
pub(super) struct Spellings {
    /// The last that the cache has given to the registry.
    registry: Option<Time>,
    histories: HashMap<CorpusName, History>,
}

/// The spellings that were loaded for a corpus when the registry was `respelled`. The last counts.
struct History {
    respelled: Time,
    loaded: Vec<Option<Time>>,
}

impl Spellings {
    /// The one that `corpus` has while the `registry` is spelled so.
    pub fn of(&self, corpus: &CorpusName, registry: Option<Time>) -> Option<Time> {
        (self.histories.get(corpus))
            .filter(|history| registry == Some(history.respelled) && registry == self.registry)
            .and_then(|history| history.loaded.last().copied())
            .unwrap_or(registry)
    }

    /// All that `corpus` has had, ending in the one that it has while the `registry` is spelled so.
    pub fn all_of(&self, corpus: &CorpusName, registry: Option<Time>) -> Vec<Option<Time>> {
        let loaded = self.histories.get(corpus).map(|it| it.loaded.clone());
        let mut all = loaded.unwrap_or_default();
        // These two differ if the script has set `Registry` itself.
        for spelling in [self.of(corpus, self.registry), self.of(corpus, registry)] {
            all.retain(|older| *older != spelling);
            all.push(spelling);
        }
        all.drain(..all.len().saturating_sub(PAST_SPELLINGS + 1));
        if !all.contains(&None) {
            all.insert(0, None);
        }
        all
    }

    /// Records that the registry was `respelled`, and what was then `loaded` for some corpora.
    pub fn record(&mut self, respelled: Time, loaded: HashMap<CorpusName, Vec<Option<Time>>>) {
        self.registry = Some(respelled);
        for (corpus, loaded) in loaded {
            self.histories.insert(corpus, History { respelled, loaded });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(time: i64) -> Option<Time> {
        Some(Time(time))
    }

    fn corpus(name: &str) -> CorpusName {
        CorpusName::parse(name.as_bytes()).unwrap()
    }

    /// Corpus A gets the next spelling, and B keeps its own.
    fn reopen(spellings: &mut Spellings, time: i64) {
        let [mut a, b] = ["A", "B"].map(|name| spellings.all_of(&corpus(name), spellings.registry));
        a.push(at(time + 1));
        spellings.record(Time(time), [(corpus("A"), a), (corpus("B"), b)].into());
    }

    #[test]
    fn a_corpus_has_the_spelling_loaded_last_or_else_the_registrys() {
        let mut spellings = Spellings::default();
        reopen(&mut spellings, 10);
        let present = ["A", "B", "C"].map(|name| spellings.of(&corpus(name), at(10)));
        assert_eq!(present, [at(11), None, at(10)]);

        spellings.record(Time(20), HashMap::new());
        let all = spellings.all_of(&corpus("A"), at(20));
        assert_eq!(all, [None, at(11), at(20)]);
    }

    #[test]
    fn the_scripts_own_setting_counts_and_the_caches_is_not_forgotten() {
        let mut spellings = Spellings::default();
        reopen(&mut spellings, 10);
        assert_eq!(spellings.all_of(&corpus("A"), None), [at(11), None]);
        assert_eq!(spellings.all_of(&corpus("C"), None), [at(10), None]);
    }

    #[test]
    fn a_history_is_bounded_and_keeps_the_plain_spelling() {
        let mut spellings = Spellings::default();
        (1..=40).for_each(|round| reopen(&mut spellings, round * 10));
        let all = spellings.all_of(&corpus("A"), at(400));
        assert_eq!(all.len(), PAST_SPELLINGS + 2);
        assert_eq!((all[0], all[PAST_SPELLINGS + 1]), (None, at(401)));
    }
}
