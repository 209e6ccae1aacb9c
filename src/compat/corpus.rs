use std::path::Path;

use crate::Time;
use crate::corpus::{Corpus, Effort, Unknown};
use crate::cqp::CorpusName;
use crate::fs::Dir;

#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct CorpusState {
    pub registry: Vec<u8>,
    pub stat_fingerprint: u64,
    pub changed: Time,
    pub fingerprint: u64,
    pub since: Time,
    pub is_utf8: bool,
    pub structures: Vec<Vec<u8>>,
    corpus: Corpus,
}

#[rustfmt::skip]
impl CorpusState {
    pub fn find(registry: &[u8], corpus: &CorpusName, base: &Path) -> Result<Self, Unknown> {
        let corpus = Corpus::find(registry, corpus, base)?;
        let Corpus { registry, appearance, edition, is_utf8, structures, .. } = corpus.clone();
        let (stat_fingerprint, changed) = (appearance.fingerprint, appearance.changed);
        let (fingerprint, since) = (edition.fingerprint, edition.since);
        Ok(Self { registry, stat_fingerprint, changed, fingerprint, since, is_utf8, structures, corpus })
    }

    pub fn read(registry: &[u8], corpus: &CorpusName, base: &Path) -> Option<Self> { Self::find(registry, corpus, base).ok() }
    pub fn is_current(&self) -> bool { self.corpus.is_current() }
    pub fn replaced(&self) -> Time { self.corpus.appearance.replaced }
    pub fn recall(&mut self, root: &Dir) { self.identify(root, Effort::Record) }
    pub fn recall_only(&mut self, root: &Dir) { self.identify(root, Effort::Look) }

    fn identify(&mut self, root: &Dir, effort: Effort) {
        self.corpus.identify(root, None, effort);
        let Corpus { appearance, edition, .. } = self.corpus;
        (self.fingerprint, self.since, self.changed) = (edition.fingerprint, edition.since, appearance.changed);
    }
}
