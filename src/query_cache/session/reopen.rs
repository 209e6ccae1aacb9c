//! Has CQP open a changed corpus afresh, and leaves the other corpora as they are.
//!
//! A new spelling of the registry makes CQP open every corpus again, and `union` and the like fail
//! in silence between a result from before and one from after. But a result's file names the
//! registry too, and loading one takes CQP back to the corpus under that spelling.

use std::collections::HashMap;

use super::corpus_view::{CorpusView, Touched};
use super::named_results::NamedResults;
use super::respelling::respell;
use super::{Checks, Session, built_in, definitions};
use crate::Time;
use crate::corpus::{Effort, path_of};
use crate::cqp::result_file::empty_result;
use crate::cqp::{CorpusName, Registry};

/// A corpus that is to keep a spelling, with its registry directory in the plain one.
type Kept = (CorpusName, Vec<u8>, Option<Time>);

impl Session<'_> {
    /// Reads the corpus's state, and has CQP open the corpus again if it knows an older one.
    /// This is for a miss, which also does its share of reading a large corpus.
    pub async fn check_corpus(&mut self) {
        self.check_corpus_with(Effort::Advance).await;
    }

    pub(super) async fn check_corpus_with(&mut self, effort: Effort) {
        if let Checks::Files(view) = &mut self.checks
            && view.update(self.store, effort)
        {
            self.reopen(true).await;
        }
    }

    /// For when a result may not be one of the corpus on disk.
    pub async fn reopen_corpus(&mut self) {
        match self.view().and_then(CorpusView::touched) {
            // CQP does not read it during a query, and `check_corpus` will see if its text is new.
            Some(Touched::RegistryEntry) => {}
            // Other files may have been there for a moment, and CQP may have opened those.
            Some(Touched::Data) => self.reopen(false).await,
            None => self.reopen(true).await,
        }
    }

    /// CQP complains here about any broken entry in the registry, which is no concern of this
    /// call. Whether the corpus was reopened shows in the header of the next result.
    async fn reopen(&mut self, goes_by_content: bool) {
        let Some(view) = self.view() else {
            return;
        };
        let reopened = view.reopened_now();
        let setting = reopened.setting();
        let keeps_corpora = self.options.registry != Registry::BuiltIn
            || built_in::has_all_corpora(self, path_of(&setting)).await;
        self.checks = match self.with_path("set Registry ", path_of(&setting)) {
            Ok(command) if keeps_corpora => {
                let (active, results) = (self.active().await, NamedResults::read(self).await);
                let unchanged = results.corpora.iter().filter_map(|name| {
                    let directory = view.find_unchanged(name, self.store, goes_by_content)?;
                    Some((name.clone(), directory, view.spelling_of(name)))
                });
                let unchanged: Vec<_> = unchanged.collect();
                self.link.check(command).await;
                let kept = self.go_back_to(unchanged, &results).await;
                self.process.known().spellings = (reopened.reopened().unwrap_or_default(), kept);
                self.link.check(active).await;
                definitions::forget_lexicon_ids(self).await;
                reopened.remember();
                Checks::Files(reopened)
            }
            _ => Checks::Impossible(
                "its corpus has changed, and CQP can't reopen it; start a new CQP",
            ),
        };
        if self
            .view()
            .is_none_or(|view| view.spelling_of(self.corpus) == view.reopened())
        {
            self.directory()
                .release(|id, _| id.split(':').next() == Some(self.corpus.as_str()));
        }
    }

    /// Loads an empty result of each corpus. Returns those for which that worked.
    async fn go_back_to(
        &self,
        corpora: Vec<Kept>,
        results: &NamedResults,
    ) -> HashMap<CorpusName, Option<Time>> {
        let mut kept = HashMap::new();
        let write_results = |directory: &std::path::Path| {
            corpora.iter().try_for_each(|(name, plain, spelling)| {
                let registry = spelling.map_or(plain.clone(), |time| respell(plain, time));
                let file = directory.join(format!("{name}:{}", built_in::PROBE));
                std::fs::write(file, empty_result(registry, name))
            })
        };
        if !corpora.is_empty()
            && let Some(directory) = (self.store.work().temporaries())
                .find(|directory| write_results(directory.dir().path()).is_ok())
            && let Ok(command) = self.to_set_directory(directory.dir().path())
        {
            self.link.check(command).await;
            for (name, _, spelling) in corpora {
                let reply = self
                    .link
                    .check(format!("size {name}:{}", built_in::PROBE))
                    .await;
                kept.extend(reply.output().is_ok().then_some((name, spelling)));
            }
            results.restore(self).await;
        }
        kept
    }
}
