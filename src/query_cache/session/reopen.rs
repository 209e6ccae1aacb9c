//! Has CQP open a changed corpus afresh, and leaves the other corpora as they are.
//!
//! A new spelling of the registry makes CQP open every corpus again, and `union` and the like fail
//! in silence between a result from before and one from after. But a result's file names the
//! registry too. Loading one makes CQP use the corpus under that spelling from then on, unless it
//! has it in its list already. So an empty result is loaded for each spelling that a corpus has had,
//! the one that is to count last. The script's older files then can't take CQP back either.

use std::collections::HashMap;

use super::corpus_view::{CorpusView, Touched};
use super::named_results::NamedResults;
use super::respelling::{self, respell};
use super::{Checks, Session, built_in, definitions};
use crate::Time;
use crate::corpus::{Effort, path_of};
use crate::cqp::result_file::empty_result;
use crate::cqp::{CorpusName, Registry};
use crate::store::Temporary;

/// A corpus of which CQP has results.
struct InUse {
    name: CorpusName,
    /// Its registry directory, in the plain spelling.
    directory: Vec<u8>,
    is_unchanged: bool,
    /// All that it has had, and then the one that it is to have.
    spellings: Vec<Option<Time>>,
}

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
        let command = self.with_path("set Registry ", path_of(&setting));
        let (Ok(command), true, Some(time)) = (command, keeps_corpora, reopened.reopened()) else {
            self.checks = Checks::Impossible(
                "its corpus has changed, and CQP can't reopen it; start a new CQP",
            );
            return self.release_ids();
        };
        let (active, results) = (self.active().await, NamedResults::read(self).await);
        let in_use = results.corpora.iter().filter_map(|name| {
            let (directory, is_unchanged) = view.examine(name, self.store, goes_by_content)?;
            let mut spellings = (self.process.known().spellings).all_of(name, view.reopened());
            // The registry's own is in the list before the old ones.
            spellings.extend((!is_unchanged).then_some(Some(respelling::next(time))));
            Some(InUse {
                name: name.clone(),
                directory,
                is_unchanged,
                spellings,
            })
        });
        let in_use: Vec<_> = in_use.collect();
        self.link.check(command).await;
        let loaded = self.load_spellings(&in_use, &results).await;
        self.process.known().spellings.record(time, loaded);
        self.link.check(active).await;
        definitions::forget_lexicon_ids(self).await;

        reopened.remember();
        let unchanged = || in_use.iter().filter(|corpus| corpus.is_unchanged);
        unchanged().for_each(|corpus| reopened.carry_over(&corpus.name, self.store));
        if !unchanged().any(|corpus| corpus.name == *self.corpus) {
            self.release_ids();
        }
        self.checks = Checks::Files(reopened);
    }

    fn release_ids(&self) {
        let is_ours = |id: &str| id.split(':').next() == Some(self.corpus.as_str());
        self.directory().release(|id, _| is_ours(id));
    }

    /// Returns those that CQP has taken.
    async fn load_spellings(
        &self,
        corpora: &[InUse],
        results: &NamedResults,
    ) -> HashMap<CorpusName, Vec<Option<Time>>> {
        let files = || {
            corpora.iter().flat_map(|corpus| {
                corpus
                    .spellings
                    .iter()
                    .enumerate()
                    .map(move |(number, spelling)| {
                        (
                            format!("{}:CacheSpelling{number}", corpus.name),
                            corpus,
                            *spelling,
                        )
                    })
            })
        };
        let write_files = |directory: &Temporary| {
            files().try_for_each(|(file, corpus, spelling)| {
                let plain = &corpus.directory;
                let registry = spelling.map_or(plain.clone(), |time| respell(plain, time));
                std::fs::write(
                    directory.dir().path_of(&file),
                    empty_result(registry, &corpus.name),
                )
            })
        };
        let mut loaded: HashMap<_, Vec<_>> = HashMap::new();
        if !corpora.is_empty()
            && let Some(directory) =
                (self.store.work().temporaries()).find(|it| write_files(it).is_ok())
            && let Ok(command) = self.to_set_directory(directory.dir().path())
        {
            self.link.check(command).await;
            for (file, corpus, spelling) in files() {
                let reply = self.link.check(format!("size {file}")).await;
                if reply.output().is_ok() {
                    loaded
                        .entry(corpus.name.clone())
                        .or_default()
                        .push(spelling);
                }
            }
            results.restore(self).await;
        }
        loaded
    }
}
