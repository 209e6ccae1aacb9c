//! The commands that compute a result, as the original sends them, within a time limit.

use std::time::{Duration, Instant};

use super::{Session, definitions};
use crate::cqp::{Evaluation, Purpose, ResultName, Stopped, Text, value_in};
use crate::process::CpuLimit;
use crate::query_cache::identity::Fit;
use crate::query_cache::request::Request;
use crate::{Error, Result};

/// How far past the time limit the kernel lets a CQP compute. The driver acts well before that,
/// unless its script was killed.
const CPU_MARGIN: Duration = Duration::from_secs(3);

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
}

impl<'a> Evaluator<'a> {
    pub async fn prepare(session: &'a Session<'a>, request: &'a Request) -> Result<Self> {
        session.activate().await?;
        let evaluator = Self {
            session,
            request,
            began: Instant::now(),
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

    /// Leaves the result in CQP under the request's stem, and returns its size.
    /// `start` is a loaded entry that has its matches.
    pub async fn run(&self, start: Option<(&ResultName, Fit)>) -> Result<u64> {
        let (session, request, name) = (self.session, self.request, self.request.stem.local());
        let limit = request.timeout.zip(session.process_id());
        let _limit =
            limit.and_then(|(limit, id)| CpuLimit::set(id, limit.checked_add(CPU_MARGIN)?));
        match start {
            Some((id, _)) => drop(session.link.exec(format!("{name} = {id}")).await?),
            None if request.has_subquery => self.query_and_subquery().await?,
            None => self.query(name, &request.query.sent).await?,
        }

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
            let (fit, set_keyword) = (start.map(|(_, fit)| fit), format!("set {name} keyword "));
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
        let (name, corpus) = (self.request.stem.local(), self.session.corpus);
        let clear = |ending| {
            format!("{corpus}; undump {name}{ending} < '/dev/null'; discard {name}{ending}; ")
        };
        let first = self.request.has_subquery.then(|| clear("-TEMP"));
        format!("{}{}{corpus}", clear(""), first.unwrap_or_default())
    }

    async fn query_and_subquery(&self) -> Result<()> {
        let (session, name) = (self.session, self.request.stem.local());
        let first = format!("{name}-TEMP");
        self.query(&first, &self.request.query.sent).await?;
        let outcome = if session.size(&first).await?.as_count() > 0 {
            session.link.exec(first.as_str()).await?;
            let outcome = self.query(name, &self.request.subquery.sent).await;
            // Also after an error, or the script's next query would search the first result.
            outcome.and(session.activate().await)
        } else {
            session
                .link
                .exec(format!("{name} = {first}"))
                .await
                .map(drop)
        };
        outcome.and(session.discard(first).await)
    }

    async fn query(&self, name: &str, query: &Text) -> Result<()> {
        self.evaluate(query.after(&format!("{name} = ")), true)
            .await
    }

    async fn evaluate(&self, command: Text, locked: bool) -> Result<()> {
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
        let evaluation = Purpose::Evaluation(Evaluation { time_left, repair });
        let reply = self.session.link.send(command, locked, evaluation).await;
        match reply.stopped.zip(limit) {
            None => reply.output().map(drop),
            Some((Stopped::Interrupted, limit)) => Err(timed_out(limit)),
            Some((Stopped::Ended, limit)) => Err(Error::Limit(format!(
                "{} CQP did not react to an interrupt and was ended; start a new one.",
                timed_out(limit)
            ))),
        }
    }
}
