//! Looking at entries without a CQP, for an operator.

use std::collections::BTreeMap;
use std::path::Path;
use std::rc::Rc;

use super::entry::{Data, DataFile, Metadata, Pinned};
use super::identity;
use super::request::{Arguments, PARTS, Request};
use crate::corpus::{Corpus, Effort, Unknown, path_of};
use crate::cqp::{CorpusName, ResultName, SessionOptions, Text};
use crate::store::{Dirs, Entry};
use crate::{Result, Time, Verdict};

pub struct Inspection {
    pub metadata: Metadata,
    pub verdict: Verdict,
    /// Known if the data file is a whole CQP result.
    pub matches: Option<u64>,
    /// Why it can't be told from here whether the entry holds. Then it has to be kept.
    pub doubt: Option<String>,
    /// For a stale entry, unless its corpus is gone.
    corpus: Option<Rc<Corpus>>,
    has_exact_strings: bool,
}

/// Reads each corpus's state once.
#[derive(Default)]
pub struct Inspector(BTreeMap<(Vec<u8>, String), Result<Seen, Unknown>>);

/// A corpus, and the versions that it may turn out to be.
type Seen = (Rc<Corpus>, Vec<u64>);

impl Inspector {
    /// `None` for an entry without an index file, or one that is being written.
    pub fn inspect(&mut self, dirs: &Dirs, entry: &Entry) -> Result<Option<Inspection>> {
        let Some(pinned) = Pinned::open(dirs, entry.clone())? else {
            return Ok(None);
        };
        let mut found = Inspection {
            metadata: pinned.metadata.clone(),
            verdict: Verdict::Sound,
            matches: None,
            doubt: None,
            corpus: None,
            has_exact_strings: false,
        };
        let data = match pinned.data(dirs, Time::now(), false)? {
            Data::Whole(data) => data,
            Data::BeingWritten => return Ok(None),
            Data::Damaged(cause) => {
                found.verdict = Verdict::Damaged(cause);
                return Ok(Some(found));
            }
        };
        if let (Some(summary), Some(name)) =
            (&data.summary, CorpusName::parse(entry.corpus.as_bytes()))
        {
            found.matches = Some(summary.matches);
            found.has_exact_strings = summary.spelling.is_some();
            self.judge(dirs, &name, &pinned, &data, &mut found);
        }
        Ok(Some(found))
    }

    /// The registry directories and names of the corpora seen so far whose content is not known.
    pub fn unread_corpora(&self) -> Vec<(&Path, &str)> {
        let unread = self.0.iter().filter(|(_, seen)| {
            seen.as_ref()
                .is_ok_and(|(corpus, _)| corpus.needs_reading_ahead())
        });
        unread
            .map(|((registry, name), _)| (path_of(registry), name.as_str()))
            .collect()
    }

    fn judge(
        &mut self,
        dirs: &Dirs,
        name: &CorpusName,
        entry: &Pinned,
        data: &DataFile,
        found: &mut Inspection,
    ) {
        // A relative path started from a script's directory, which is not known here.
        let Some(registry) = data.registry().filter(|path| path.starts_with(b"/")) else {
            return;
        };
        let read = || {
            let mut corpus = Corpus::find(registry, name, Path::new("/"))?;
            corpus.identify(&dirs.root, None, Effort::Look);
            let possible = corpus.possible_versions(&dirs.root);
            corpus
                .has_files()
                .then(|| (Rc::new(corpus), possible))
                .ok_or(Unknown::Missing)
        };
        let key = (registry.to_vec(), name.to_string());
        let version = entry.origin(data).map(|origin| origin.corpus);
        match self.0.entry(key).or_insert_with(read) {
            Ok((corpus, _)) if !entry.is_stale(dirs, data, corpus) => {}
            Ok((_, possible)) if version.is_some_and(|version| possible.contains(&version)) => {
                found.doubt = Some("its corpus may be a copy; see cwb-cache identify".into());
            }
            Ok((corpus, _)) => {
                (found.verdict, found.corpus) = (Verdict::Stale, Some(corpus.clone()))
            }
            Err(Unknown::Missing) => {
                let registry = path_of(registry);
                found.doubt = Some(format!(
                    "its corpus was not found in {}",
                    registry.display()
                ));
                if registry.is_dir() {
                    found.verdict = Verdict::Stale;
                }
            }
            // What this user can't see may be sound for the scripts.
            Err(_) => {}
        }
    }
}

/// How to run an entry's query again.
#[derive(Debug)]
pub struct Recipe {
    pub registry: Vec<u8>,
    pub arguments: Arguments,
    /// Commands that set CQP's options as they were.
    pub setup: Vec<String>,
    /// If so, text that is not valid UTF-8 is Latin-1, which `CWB::CQP` had converted.
    pub is_utf8: bool,
}

impl Inspection {
    /// Index files are not trusted: the request is checked like one from a web form, and has to
    /// lead back to the entry's own id. The error is why the entry can't be computed again.
    pub fn recipe(&self, id: &str) -> Result<Recipe, String> {
        let id = ResultName::parse(id.as_bytes()).filter(|id| id.local().starts_with("PQ"));
        let id = id
            .filter(|_| self.metadata.lines().count() >= 4)
            .ok_or("it was not made by a query")?;
        let corpus = self.corpus.as_ref().ok_or("its corpus was not found")?;
        if self.has_exact_strings {
            return Err(
                "its query has non-ASCII spaces, which the index file does not keep".into(),
            );
        }

        let mut lines: Vec<_> = self.metadata.lines().take(4).map(<[u8]>::to_vec).collect();
        let (mut version, mut setup) = (Text::default(), Vec::new());
        for (key, value) in identity::details(&self.metadata) {
            let text = String::from_utf8_lossy(&value);
            match PARTS.iter().position(|part| *part == key) {
                Some(line) => lines[line] = value,
                None if key == "definitions" => {}
                None if key == "version" => version = Text::from_characters(&text),
                None => setup.push(
                    SessionOptions::command_to_set(&key, &text)
                        .ok_or(format!("it was computed with {key} = {text}"))?,
                ),
            }
        }

        if !corpus.is_utf8
            && lines
                .iter()
                .any(|line| !line.is_ascii() && str::from_utf8(line).is_ok())
        {
            return Err("the encoding in which its query was sent is not known".into());
        }

        // The file does not say whether UTF-8 was bytes or characters, but the hash does.
        for as_characters in [false, true] {
            let text = |line: &Vec<u8>| match str::from_utf8(line) {
                Ok(characters) if as_characters => Text::from_characters(characters),
                _ => Text::from_bytes(line.clone()),
            };
            let arguments = Arguments {
                corpus: id.corpus().as_str().into(),
                query: text(&lines[0]),
                subquery: text(&lines[1]),
                keyword: text(&lines[2]),
                sort: text(&lines[3]),
                // The text has its own cut.
                cut: Some("0".into()),
                version: version.clone(),
                ..Arguments::default()
            };
            let request = Request::parse(&arguments, 0, None).map_err(|error| error.to_string())?;
            if !request.is_self_contained() {
                return Err("it uses a macro, word list or result that its script defines".into());
            }
            if id
                .local()
                .starts_with(&format!("{}-", request.stem.local()))
            {
                return Ok(Recipe {
                    registry: corpus.registry.clone(),
                    arguments,
                    setup,
                    is_utf8: corpus.is_utf8,
                });
            }
        }
        Err("its id does not belong to its query".into())
    }
}
