//! The options of one call.

use std::path::PathBuf;
use std::time::Duration;

use crate::corpus::path_of;
use crate::cqp::CorpusName;
use crate::settings::{parse_duration, parse_flag};
use crate::{Error, Result};

#[derive(Clone, Debug)]
pub enum Registry {
    /// A setting, which may list several directories.
    Named(Vec<u8>),
    /// The one that this CQP program uses when it is given none.
    BuiltInto(PathBuf),
}

#[derive(Clone, Debug, Default)]
pub struct EntryOptions {
    pub ttl: Option<Duration>,
    pub tags: Vec<Vec<u8>>,
    pub files: Vec<PathBuf>,
    pub corpus: Option<(Registry, CorpusName)>,
    pub version: Option<Vec<u8>>,
    pub stale: Option<Duration>,
    pub refresh: bool,
    /// Compute at once, even if another process is doing the same.
    pub no_wait: bool,
    /// Has no effect. Programs for release 3.7 set it.
    #[doc(hidden)]
    pub is_page: bool,
}

impl EntryOptions {
    /// From options named as in Perl, with one pair for each tag and file.
    pub fn parse(pairs: impl Iterator<Item = (String, Vec<u8>)>) -> Result<Self> {
        let mut options = Self::default();
        let (mut registry, mut corpus, mut cqp) = (None, None, PathBuf::from("cqp"));
        for (name, value) in pairs {
            let invalid = |expected: &str| {
                let value = String::from_utf8_lossy(&value);
                Error::Invalid(format!("{name} must be {expected}, not '{value:.100}'."))
            };
            let span = || parse_duration(&value).ok_or_else(|| invalid("a number of seconds"));
            // As in Perl, any other text is true.
            let is_true = || parse_flag(&value) != Some(false);
            match name.as_str() {
                "-ttl" => options.ttl = Some(span()?),
                "-stale" => options.stale = Some(span()?),
                "-tags" | "-tag" => options.tags.push(value),
                "-files" if value.is_empty() || value.contains(&0) => return Err(invalid("paths")),
                "-files" => options.files.push(path_of(&value).to_owned()),
                "-corpus" => {
                    corpus = Some(
                        CorpusName::parse(&value)
                            .ok_or_else(|| invalid("a corpus name in upper case"))?,
                    )
                }
                "-registry" => registry = Some(Registry::Named(value)),
                "-cqp" => cqp = path_of(&value).to_owned(),
                "-version" => options.version = Some(value),
                "-refresh" => options.refresh = is_true(),
                "-wait" => options.no_wait = !is_true(),
                _ => return Err(Error::Invalid(format!("unknown option {name}."))),
            }
        }
        options.corpus = corpus.map(|name| (registry.unwrap_or(Registry::BuiltInto(cqp)), name));
        Ok(options)
    }
}
