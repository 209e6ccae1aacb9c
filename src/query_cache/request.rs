//! The arguments of `query`, checked, and put in the form that is recorded and sent.

use std::time::Duration;

use super::hash::hash;
use crate::cqp::{Clause, CorpusName, Cut, Limited, MAX_CLAUSE_BYTES, ResultName, Role, Text};
use crate::settings::{Limit, Options};
use crate::{Error, Result};

/// As the caller passed them. What was left out is empty.
#[derive(Clone, Debug, Default)]
pub struct Arguments {
    pub corpus: Text,
    pub query: Text,
    pub subquery: Text,
    pub keyword: Text,
    pub sort: Text,
    pub cut: Option<Text>,
    pub timeout: Option<Text>,
    pub version: Text,
    /// The name of the encoding that `CWB::CQP` applies to commands, if it does and that is known.
    pub encoding: Text,
}

#[derive(Debug)]
pub struct Request {
    /// `CORPUS:PQ<hash>`
    pub stem: ResultName,
    pub query: Limited,
    pub subquery: Limited,
    pub has_subquery: bool,
    /// The query, subquery, keyword and sort, in the order of the metadata lines.
    pub clauses: [Clause; 4],
    pub version: Text,
    pub encoding: Text,
    pub timeout: Option<Duration>,
    cut: Cut,
}

pub const PARTS: [&str; 4] = ["query", "subquery", "keyword", "sort"];

fn refused(argument: &'static str) -> impl Fn(String) -> Error {
    move |cause| Error::Refused { argument, cause }
}

impl Request {
    /// `default_cut` and `timeout` are the cache's.
    pub fn parse(
        arguments: &Arguments,
        default_cut: u64,
        timeout: Option<Duration>,
    ) -> Result<Self> {
        let corpus = CorpusName::parse(&arguments.corpus.bytes)
            .ok_or_else(|| Error::name("invalid corpus name ", &arguments.corpus, ""))?;
        let parse = |argument, text, role| Clause::parse(text, role).map_err(refused(argument));
        let query = parse("query", &arguments.query, Role::Query)?.without_semicolons();
        let subquery = parse("subquery", &arguments.subquery, Role::Query)?.without_semicolons();
        let keyword = parse("keyword", &arguments.keyword, Role::Unlocked)?;
        let sort = parse("sort", &arguments.sort, Role::Unlocked)?;
        let default_cut = Text::from(default_cut.to_string());
        let cut = Cut::parse(&arguments.cut.as_ref().unwrap_or(&default_cut).bytes)
            .map_err(refused("cut"))?;
        if arguments.version.bytes.len() > MAX_CLAUSE_BYTES {
            return Err(Error::Invalid(format!(
                "-version is longer than {MAX_CLAUSE_BYTES} bytes."
            )));
        }
        let mut own = Options::default();
        if let Some(text) = &arguments.timeout {
            own.set("timeout", &text.to_string())
                .map_err(|cause| Error::Invalid(format!("argument -{cause}.")))?;
        }

        let (version, encoding) = (arguments.version.clone(), arguments.encoding.clone());
        Ok(Self {
            version,
            encoding,
            timeout: own.timeout.map_or(timeout, Limit::value),
            ..Self::new(&corpus, [query, subquery, keyword, sort], cut)
        })
    }

    fn new(corpus: &CorpusName, clauses: [Clause; 4], cut: Cut) -> Self {
        let [query, subquery, ..] = &clauses;
        // "0" is false in Perl, so the original runs no subquery for it, but still records it.
        let has_subquery = !subquery.is_blank() && subquery.text().bytes != b"0";
        let unlimited = |clause: &Clause| Limited::unlimited(clause.text().clone());
        // Only the last step is limited, as a subquery has to see all matches of the query.
        let (first, second) = match has_subquery {
            true => (unlimited(query), cut.apply(subquery)),
            false => (cut.apply(query), unlimited(subquery)),
        };
        Self {
            stem: corpus.result(format!("PQ{}", hash(&first.recorded))),
            query: first,
            subquery: second,
            has_subquery,
            clauses,
            version: Text::default(),
            encoding: Text::default(),
            timeout: None,
            cut,
        }
    }

    /// The requests for the query alone: without a cut, and with this one's.
    pub fn without_subquery(&self) -> (Self, Self) {
        let alone = |cut| {
            let mut clauses: [Clause; 4] = Default::default();
            clauses[0] = self.clauses[0].clone();
            Self {
                version: self.version.clone(),
                encoding: self.encoding.clone(),
                ..Self::new(self.stem.corpus(), clauses, cut)
            }
        };
        (alone(Cut::none()), alone(self.cut.clone()))
    }

    /// The query's result in CQP, while the subquery runs.
    pub fn first_result(&self) -> ResultName {
        self.stem.with_suffix("TEMP")
    }

    /// Whether a result of this size may lack matches. `None` if the size does not tell.
    pub fn reaches_cut(&self, matches: u64) -> Option<bool> {
        let clause = &self.clauses[usize::from(self.has_subquery)];
        match self.last_query().cut {
            None => Some(false),
            Some(cut) if matches >= cut => Some(true),
            Some(_) if matches == 0 && !clause.may_lose_all_after_cut() => Some(false),
            Some(_) => (!clause.shrinks_after_cut()).then_some(false),
        }
    }

    /// The one that has the cut.
    pub fn last_query(&self) -> &Limited {
        if self.has_subquery {
            &self.subquery
        } else {
            &self.query
        }
    }

    /// False if it refers to what a script defines in CQP.
    pub fn is_self_contained(&self) -> bool {
        self.clauses.iter().all(Clause::is_self_contained)
    }

    pub fn keyword(&self) -> &Clause {
        &self.clauses[2]
    }

    pub fn sort(&self) -> &Clause {
        &self.clauses[3]
    }

    /// The text of the four metadata lines, before whitespace is folded.
    pub fn recorded(&self) -> [&Text; 4] {
        [
            &self.query.recorded,
            &self.subquery.recorded,
            self.keyword().text(),
            self.sort().text(),
        ]
    }

    /// See [`Clause::check_escaped_length`].
    pub fn check_escaped_lengths(&self) -> Result<()> {
        let mut clauses = PARTS.into_iter().zip(&self.clauses);
        clauses.try_for_each(|(part, clause)| clause.check_escaped_length().map_err(refused(part)))
    }
}
