//! Runs a query from the starts that its plan gives. For `R = [pos="DT"] []{0,2} "garden" cut 99`:
//!
//! ```text
//! R = (?traditional) [word = "garden"] cut 500001     in query lock mode
//! dump R > 'pivots'
//! undump R-STARTS < 'starts'                          1 to 3 tokens before each pivot
//! R = <<R-STARTS/>> ([pos="DT"] []{0,2} "garden") cut 99     in query lock mode
//! discard R-STARTS
//! ```
//!
//! Whatever goes wrong, the script does not hear of it, and the plain query runs instead.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::ops::Range;

use super::lexicon::Lexicons;
use super::{Evaluator, Session};
use crate::cqp::syntax::{self, Parts, Schema};
use crate::cqp::{Clause, Limited, Response, Role, Text, Version};
use crate::query_cache::plan::{self, Frequencies, Plan, Setting};
use crate::{Error, Result};

/// What follows the result's name in that of the starts.
pub const STARTS: &str = "STARTS";
/// The first that knows `<<Name/>>`.
const OLDEST_CQP: &str = "3.4.31";
/// On a smaller corpus, hardly any query takes long enough to gain from a plan.
const LARGE_CORPUS: u64 = 500_000;

/// For tests, which treat every corpus as large and every query as dear.
pub fn is_forced() -> bool {
    std::env::var_os("CWB_CACHE_FORCE_PLANS").is_some_and(|value| value == "1")
}

pub fn has_large_corpus(session: &Session) -> bool {
    let tokens = session
        .state()
        .and_then(|state| Lexicons::new(state).tokens());
    tokens.is_some_and(|tokens| tokens >= LARGE_CORPUS)
}

enum Stop {
    GiveUp,
    TimedOut(Error),
}

impl From<io::Error> for Stop {
    fn from(_: io::Error) -> Self {
        Self::GiveUp
    }
}

fn require(holds: bool) -> Result<(), Stop> {
    holds.then_some(()).ok_or(Stop::GiveUp)
}

pub struct Planner<'a> {
    session: &'a Session<'a>,
    /// Of the result, which does not exist yet. Until the last step, it holds those of the others.
    name: &'a str,
    query: &'a Text,
    parts: Parts<'a>,
    plan: Plan<'a>,
}

impl<'a> Planner<'a> {
    /// `None` if the query is to run as it is. This sends nothing to CQP.
    pub fn new(session: &'a Session<'a>, name: &'a str, query: &'a Limited) -> Option<Self> {
        let (corpus, options, is_forced) = (session.state()?, &session.options, is_forced());
        let may_plan = session.store.settings.planner
            && session.process.version() >= Version::parse(OLDEST_CQP)
            && !session.has_hard_cut()
            && (is_forced || has_large_corpus(session));
        let schema = may_plan.then(|| Schema {
            default_attribute: options.value("DefaultNonbrackAttr"),
            structures: &corpus.structures,
        })?;
        let parsed = syntax::parse(&query.sent.bytes, schema)?;
        let setting = Setting {
            strategy: options.value("MatchingStrategy"),
            hard_boundary: options.value("HardBoundary").parse().ok()?,
            cut: query.cut,
            is_forced,
        };
        Some(Self {
            session,
            name,
            query: &query.sent,
            parts: parsed.text,
            plan: Plan::new(&parsed, setting, &Lexicons::new(corpus))?,
        })
    }

    /// Says whether the result is there. Fails only when the time is up.
    pub async fn run(&self, evaluator: &Evaluator<'_>) -> Result<bool> {
        let outcome = match self.make_starts(evaluator).await {
            Ok(count) => self.run_from_starts(evaluator, count).await,
            Err(stop) => Err(stop),
        };
        match outcome {
            Ok(()) => Ok(true),
            Err(Stop::TimedOut(error)) => Err(error),
            Err(Stop::GiveUp) => {
                evaluator.discard_partial_result().await;
                Ok(false)
            }
        }
    }

    /// Returns their number.
    async fn make_starts(&self, evaluator: &Evaluator<'_>) -> Result<u64, Stop> {
        let (session, name, plan) = (self.session, self.name, &self.plan);
        let directory = session.store.work().temporaries().next();
        let directory = directory.ok_or(Stop::GiveUp)?;
        let [pivots_file, starts_file] = ["pivots", "starts"].map(|it| directory.dir().path_of(it));
        let with_path = |command: String, path| {
            let text = session.with_path(&command, path);
            text.map_err(|_| Stop::GiveUp)
        };

        let mut limits = format!(" cut {}", plan.max_starts + 1);
        limits.extend(plan.region.map(|name| format!(" expand left to {name}")));
        let lookup = [b"(?traditional) ", &plan.pivot[..], limits.as_bytes()];
        self.attempt(evaluator, &lookup).await?;
        let found = self.size(format!("size {name}").into()).await?;
        require(found <= plan.max_starts)?;
        let dump = with_path(format!("dump {name} > "), &pivots_file)?;
        output(session.link.check(dump).await)?;
        let pivots = read_pivots(File::open(&pivots_file)?, plan.region.is_some())?;
        // CQP reports nothing when the disk is full.
        require(pivots.len() as u64 == found)?;

        let starts = plan::starts(&pivots, plan.distance);
        let count = starts.iter().map(|run| run.end - run.start).sum();
        require(count <= plan.max_starts)?;
        write_starts(File::create_new(&starts_file)?, count, starts)?;
        let undump = format!("discard {name}; undump {name}-{STARTS} < ");
        let undump = with_path(undump, &starts_file)?;
        let size = format!("; size {name}-{STARTS}");
        let loaded = self.size(undump.like(&[&undump.bytes, size.as_bytes()]));
        require(loaded.await? == count).map(|()| count)
    }

    async fn run_from_starts(&self, evaluator: &Evaluator<'_>, count: u64) -> Result<(), Stop> {
        let (name, parts) = (self.name, self.parts);
        let starts = format!("<<{name}-{STARTS}/>> ");
        // Without the parentheses, the starts would bind to one side of a `|`.
        let pattern = [b"(", parts.pattern, b") ", parts.constraints].concat();
        let has_at_most = async |most: u64, pattern: &[u8]| {
            let cut = format!(" cut {}", most + 1);
            let query = [
                b"(?traditional) ",
                starts.as_bytes(),
                pattern,
                cut.as_bytes(),
            ];
            self.attempt(evaluator, &query).await?;
            let found = self.size(format!("size {name}; discard {name}").into());
            require(found.await? <= most)
        };
        if let Some(token) = &self.plan.overlap {
            has_at_most(0, token).await?;
        }
        if let Some(most) = self.plan.max_matches.filter(|most| count > *most) {
            has_at_most(most, &pattern).await?;
        }
        let query = [parts.modifier, starts.as_bytes(), &pattern, parts.rest];
        self.attempt(evaluator, &query).await?;
        let last = format!("size {name}; discard {name}-{STARTS}");
        self.size(last.into()).await.map(drop)
    }

    /// The pieces have the visitor's text, so they run in query lock mode.
    async fn attempt(&self, evaluator: &Evaluator<'_>, pieces: &[&[u8]]) -> Result<(), Stop> {
        let query = self.query.like(pieces);
        // With the starts before it, a query that was just within CQP's limits may be past them.
        require(Clause::parse(&query, Role::Query).is_ok())?;
        let command = query.after(&format!("{} = ", self.name));
        let reply = evaluator.attempt(command).await;
        output(reply.map_err(Stop::TimedOut)?).map(drop)
    }

    /// Runs commands of which one is `size`.
    async fn size(&self, commands: Text) -> Result<u64, Stop> {
        let lines = output(self.session.link.check(commands).await)?;
        lines.last().map(Text::as_count).ok_or(Stop::GiveUp)
    }
}

/// Even a remark is left to the plain query, which passes it on to the script.
fn output(reply: Response) -> Result<Vec<Text>, Stop> {
    require(reply.messages.is_empty()).map(|()| reply.lines)
}

/// A row ends at the pivot, and begins there or where the pivot's region does.
fn read_pivots(file: File, has_regions: bool) -> io::Result<Vec<(u64, u64)>> {
    let (mut file, mut line, mut pivots) = (BufReader::new(file), String::new(), Vec::new());
    while file.read_line(&mut line)? > 0 {
        let mut fields = line.split('\t').map(|field| field.parse().ok());
        let (Some(Some(first)), Some(Some(last)), true) =
            (fields.next(), fields.next(), line.ends_with('\n'))
        else {
            return Err(io::ErrorKind::InvalidData.into());
        };
        pivots.push((if has_regions { first } else { 0 }, last));
        line.clear();
    }
    Ok(pivots)
}

fn write_starts(file: File, count: u64, starts: Vec<Range<u64>>) -> io::Result<()> {
    let mut file = BufWriter::with_capacity(1 << 16, file);
    writeln!(file, "{count}")?;
    for start in starts.into_iter().flatten() {
        writeln!(file, "{start}\t{start}")?;
    }
    file.flush()
}
