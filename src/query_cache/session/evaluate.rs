//! The commands that compute a result, as the original sends them, within a time limit.

use std::cell::Cell;
use std::time::{Duration, Instant};

use super::planner::{Planner, STARTS};
use super::{Session, definitions};
use crate::cqp::{Evaluation, Purpose, Response, ResultName, Stopped, Text, value_in};
use crate::query_cache::identity::Fit;
use crate::query_cache::request::Request;
use crate::{Error, Result};

pub fn timed_out(limit: Duration) -> Error {
    Error::Limit(format!(
        "the query timed out after {} s.",
        limit.as_secs_f64()
    ))
}

/// CQP, made ready to compute one request.
pub struct Evaluator<'a> {
    session: &'a Session<'a>,
    request: &'a Request,
    began: Instant,
    /// Whether CQP may hold a plan's starts.
    has_starts: Cell<bool>,
    has_planned: Cell<bool>,
}

impl<'a> Evaluator<'a> {
    pub async fn prepare(session: &'a Session<'a>, request: &'a Request) -> Result<Self> {
        session.activate().await?;
        let evaluator = Self {
            session,
            request,
            began: Instant::now(),
            has_starts: Cell::new(false),
            has_planned: Cell::new(false),
        };
        if !session.is_double() {
            // With AutoSave, a file with the unsorted matches would come to hide the result. And
            // a query that fails without a message would leave an older result of its name.
            let commands = format!("set AutoSave; set AutoSave off; {}", evaluator.clearing());
            let reply = session.link.check(commands).await;
            let was_on = value_in(&reply, "AutoSave").is_some_and(|value| value.bytes == b"yes");
            session
                .has_stopped_auto_save
                .update(|already| already || was_on);
            if !request.is_self_contained() {
                definitions::forget_lexicon_ids(session).await;
            }
        }
        Ok(Self {
            began: Instant::now(),
            ..evaluator
        })
    }

    /// Takes the matches from a loaded entry. Like [`query`](Self::query) and
    /// [`subquery`](Self::subquery), this leaves them under the request's stem.
    pub async fn copy(&self, id: &ResultName) -> Result<()> {
        let name = self.request.stem.local();
        self.exec(format!("{name} = {id}")).await
    }

    /// Under [`Request::first_result`] if there is a subquery.
    pub async fn query(&self) -> Result<()> {
        let (result, query) = (self.query_result(), &self.request.query);
        if let Some(planner) = Planner::new(self.session, result.local(), query) {
            self.has_starts.set(true);
            self.has_planned.set(planner.run(self).await?);
            self.has_starts.set(false);
        }
        if self.has_planned() {
            return Ok(());
        }
        let command = query.sent.after(&format!("{} = ", result.local()));
        self.evaluate(command, true).await
    }

    pub fn has_planned(&self) -> bool {
        self.has_planned.get()
    }

    /// Returns the number of matches.
    pub async fn query_for_subquery(&self) -> Result<u64> {
        self.query().await?;
        let size = self.session.size(self.query_result().local().to_owned());
        Ok(size.await?.as_count())
    }

    /// The same from a loaded entry of the query alone.
    pub async fn copy_for_subquery(&self, id: &ResultName, fit: Fit) -> Result<u64> {
        let first = self.session.copy(id, self.query_result()).await?;
        let matches = self.session.size(&first).await?.as_count();
        if fit == Fit::OtherKeywords && matches > 0 {
            self.exec(format!("set {first} keyword NULL")).await?;
        }
        Ok(matches)
    }

    /// Searches the query's `matches`.
    pub async fn subquery(&self, matches: u64) -> Result<()> {
        let (name, first) = (self.request.stem.local(), self.query_result());
        let outcome = if matches > 0 {
            self.exec(first.local().into()).await?;
            let command = self.request.subquery.sent.after(&format!("{name} = "));
            let outcome = self.evaluate(command, true).await;
            // Also after an error, or the script's next query would search the first result.
            outcome.and(self.session.activate().await)
        } else {
            self.exec(format!("{name} = {}", first.local())).await
        };
        outcome.and(self.session.discard(first.local()).await)
    }

    /// Applies what the query could not carry: a cut, the keyword and the order. `fit` is that of
    /// the entry that was copied. Returns the result's size.
    pub async fn finish(&self, fit: Option<Fit>) -> Result<u64> {
        let (session, request, name) = (self.session, self.request, self.request.stem.local());
        let mut matches = session.size(name).await?.as_count();
        if let Some(cut) = request
            .last_query()
            .cut_afterwards
            .filter(|cut| matches > *cut)
        {
            session.link.exec(format!("cut {name} {cut}")).await?;
            matches = cut;
        }
        if matches > 0 {
            let set_keyword = format!("set {name} keyword ");
            if fit == Some(Fit::OtherKeywords) {
                session.link.exec(format!("{set_keyword}NULL")).await?;
            }
            if fit != Some(Fit::Keywords) && !request.keyword().without_semicolons().is_blank() {
                self.evaluate(request.keyword().text().after(&set_keyword), false)
                    .await?;
            }
            // Without a clause, this restores corpus order.
            self.evaluate(request.sort().text().after(&format!("sort {name} ")), false)
                .await?;
        }
        Ok(matches)
    }

    /// What a failed run has left may be large.
    pub async fn discard_partial_result(&self) {
        if !self.session.is_double() {
            self.session.link.check(self.clearing()).await;
        }
    }

    /// Commands that remove the request's results and activate its corpus. `undump` makes sure
    /// that there is a result to discard.
    fn clearing(&self) -> String {
        let (request, corpus) = (self.request, self.session.corpus);
        let first = request.has_subquery.then(|| request.first_result());
        let starts = self.has_starts.get();
        let starts = starts.then(|| self.query_result().with_suffix(STARTS));
        let results = [Some(request.stem.clone()), first, starts];
        let clear = |result: &ResultName| {
            let name = result.local();
            format!("{corpus}; undump {name} < '/dev/null'; discard {name}; ")
        };
        results.iter().flatten().map(clear).collect::<String>() + corpus.as_str()
    }

    fn query_result(&self) -> ResultName {
        match self.request.has_subquery {
            true => self.request.first_result(),
            false => self.request.stem.clone(),
        }
    }

    async fn exec(&self, command: String) -> Result<()> {
        self.session.link.exec(command).await.map(drop)
    }

    async fn evaluate(&self, command: Text, locked: bool) -> Result<()> {
        self.send(command, locked, false).await?.output().map(drop)
    }

    /// Runs a query of whose failure the script is not told.
    pub(super) async fn attempt(&self, query: Text) -> Result<Response> {
        self.send(query, true, true).await
    }

    /// Fails only when the time is up.
    async fn send(&self, command: Text, locked: bool, is_attempt: bool) -> Result<Response> {
        let limit = self.request.timeout;
        let repair = match (
            self.session.is_double(),
            self.session.has_stopped_auto_save.get(),
        ) {
            (true, _) => String::new(),
            (false, true) => self.clearing() + "; set AutoSave on",
            (false, false) => self.clearing(),
        };
        let time_left = limit.map(|limit| limit.saturating_sub(self.began.elapsed()));
        let evaluation = Purpose::Evaluation(Evaluation {
            time_left,
            repair,
            is_attempt,
        });
        let reply = self.session.link.send(command, locked, evaluation).await;
        match reply.stopped.zip(limit) {
            None => Ok(reply),
            Some((Stopped::Interrupted, limit)) => Err(timed_out(limit)),
            Some((Stopped::Ended, limit)) => Err(Error::Limit(format!(
                "{} CQP did not react to an interrupt and was ended; start a new one.",
                timed_out(limit)
            ))),
        }
    }
}
