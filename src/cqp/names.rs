//! Names that are safe both in a CQP command and as a file name.

use std::fmt;

/// With the numeric suffix of an entry, a name still fits a file name of 255 bytes.
const MAX_NAME_BYTES: usize = 200;
const MAX_ID_BYTES: usize = 220;

/// `[A-Z0-9_-]+`
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct CorpusName(String);

impl CorpusName {
    pub fn parse(name: &[u8]) -> Option<Self> {
        let upper_case = !name.iter().any(u8::is_ascii_lowercase);
        let fits = name.len() <= MAX_NAME_BYTES / 2;
        identifier(name).filter(|_| upper_case && fits).map(Self)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The result `local` of this corpus. The caller vouches for its characters.
    pub(crate) fn result(&self, local: String) -> ResultName {
        ResultName {
            corpus: self.clone(),
            local,
        }
    }
}

/// `CORPUS:Name`: a named query result, and the id of a cache entry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ResultName {
    corpus: CorpusName,
    local: String,
}

impl ResultName {
    pub fn parse(name: &[u8]) -> Option<Self> {
        let colon = name.iter().take(MAX_ID_BYTES).position(|&b| b == b':')?;
        let local = identifier(&name[colon + 1..]).filter(|_| name.len() <= MAX_ID_BYTES)?;
        Some(CorpusName::parse(&name[..colon])?.result(local))
    }

    /// A name that leaves room for a suffix.
    pub fn parse_stem(name: &[u8]) -> Option<Self> {
        Self::parse(name).filter(|_| name.len() <= MAX_NAME_BYTES)
    }

    pub fn corpus(&self) -> &CorpusName {
        &self.corpus
    }

    pub fn local(&self) -> &str {
        &self.local
    }

    pub(crate) fn with_suffix(&self, suffix: impl fmt::Display) -> Self {
        self.corpus.result(format!("{}-{suffix}", self.local))
    }

    pub(crate) fn without_suffix(&self) -> Self {
        let (stem, _) = self.local.rsplit_once('-').unwrap_or((&self.local, ""));
        self.corpus.result(stem.into())
    }
}

fn identifier(name: &[u8]) -> Option<String> {
    let allowed = |b: &u8| b.is_ascii_alphanumeric() || b"_-".contains(b);
    (!name.is_empty() && name.iter().all(allowed)).then(|| String::from_utf8_lossy(name).into())
}

impl fmt::Display for CorpusName {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.0)
    }
}

impl fmt::Display for ResultName {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}:{}", self.corpus, self.local)
    }
}
