//! Looking at entries without a CQP, for an operator.

use std::collections::HashMap;
use std::path::Path;

use super::data_file::DataFile;
use super::load::WRITING_TIME;
use super::request::PARTS;
use super::{Arguments, Metadata, Request, identity};
use crate::corpus::CorpusState;
use crate::cqp::{Clause, CorpusName, ResultName, SessionOptions, Text};
use crate::store::{Dirs, Entry, Pin};
use crate::{Error, Result, Time, Verdict};

pub struct Inspection {
    pub metadata: Metadata,
    pub verdict: Verdict,
    /// Known if the data file is a whole CQP result.
    pub matches: Option<u64>,
    registry: Option<Vec<u8>>,
    corpus: Option<CorpusState>,
    has_spelling: bool,
}

/// Reads each corpus's state once.
#[derive(Default)]
pub struct Inspector(HashMap<(Vec<u8>, CorpusName), Option<CorpusState>>);

impl Inspector {
    /// `None` for an entry without an index file, or one that is being written.
    pub fn inspect(&mut self, dirs: &Dirs, entry: &Entry) -> Result<Option<Inspection>> {
        let Some(pin) = Pin::take(dirs, &entry.name)?.filter(|_| !entry.pending) else {
            return Ok(None);
        };
        let mut found = Inspection {
            metadata: Metadata::read(&pin.file).unwrap_or_default(),
            verdict: Verdict::Sound,
            matches: None,
            registry: None,
            corpus: None,
            has_spelling: false,
        };
        let data = match DataFile::read(&dirs.data, &entry.name) {
            Ok(data) => data,
            Err(Error::Damaged { cause, .. }) => {
                found.verdict = Verdict::Damaged(format!("its data file: {cause}"));
                let is_young = Time::now().since(pin.stat.modified) < WRITING_TIME;
                return Ok(
                    (entry.seal.is_some() || pin.stat.size > 0 || !is_young).then_some(found)
                );
            }
            Err(error) => return Err(error),
        };
        if let (Some(summary), Some(name)) =
            (&data.summary, CorpusName::parse(entry.corpus.as_bytes()))
        {
            let registry = &summary.header.registry;
            found.matches = Some(summary.matches);
            found.has_spelling = summary.spelling.is_some();
            // A relative path started from a script's directory, which is not known here.
            if !registry.starts_with(b"/") {
                found.verdict = match data.judge(&found.metadata, entry.seal.as_deref(), None, true)
                {
                    Verdict::Stale => Verdict::Sound,
                    other => other,
                };
                return Ok(Some(found));
            }
            let read =
                |(registry, name): &(Vec<u8>, _)| CorpusState::read(registry, name, Path::new("/"));
            found.corpus = self
                .0
                .entry((registry.clone(), name))
                .or_insert_with_key(read)
                .clone();
            found.registry = Some(registry.clone());
        }
        found.verdict = match data.judge(
            &found.metadata,
            entry.seal.as_deref(),
            found.corpus.as_ref(),
            true,
        ) {
            Verdict::Sound if found.registry.is_some() && found.corpus.is_none() => Verdict::Stale,
            verdict => verdict,
        };
        Ok(Some(found))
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
        let (registry, corpus) = self
            .registry
            .clone()
            .zip(self.corpus.as_ref())
            .ok_or("its corpus is gone")?;
        if self.has_spelling {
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
                encoding: Text::default(),
            };
            let request = Request::parse(&arguments, 0.0).map_err(|error| error.to_string())?;
            if !request.clauses.iter().all(Clause::is_self_contained) {
                return Err("it uses a macro, word list or result that its script defines".into());
            }
            if id
                .local()
                .starts_with(&format!("{}-", request.stem.local()))
            {
                return Ok(Recipe {
                    registry,
                    arguments,
                    setup,
                    is_utf8: corpus.is_utf8,
                });
            }
        }
        Err("its id does not belong to its query".into())
    }
}
