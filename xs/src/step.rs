//! Hands an operation's next step to Perl as `[KIND, WARNINGS, VALUES...]`.
//!
//! | kind | values |
//! |---|---|
//! | `done` | the results |
//! | `error` | the message |
//! | `failed` | the message, after an error in CQP |
//! | `refused` | the message, which CQP's error handler is to get too |
//! | `exec`, `check` | the command, the handle; the script never hears of a failed `check` |
//! | `evaluate`, `attempt` | `[COMMAND, METHOD, SECONDS, REPAIR]`, the handle; nor of a failed `attempt` |
//! | `wait` | undef, the handle |
//!
//! Only an operation's first step has the handle. Dropping that abandons the operation.

use std::panic::{AssertUnwindSafe, catch_unwind};

use cwb_cache::cqp::{Command, Conversation, Link, Purpose, Response, Step, Stopped, Text};
use cwb_cache::{Error, Result, warning};
use libperl_rs::{Av, IV, Sv, xs_sub};

use crate::handles::{self, Object, Operation};
use crate::value::{Value, texts};

/// A step's kind and values.
type Next = (&'static str, Vec<Value>);

/// Runs `work`, and turns its error or panic into a step like any other.
fn guard(work: impl FnOnce() -> Result<Next>) -> Sv {
    let (kind, values) = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(next)) => next,
        Ok(Err(error @ (Error::Refused { .. } | Error::Limit(_)))) => {
            ("refused", vec![Value::bytes(error.to_string())])
        }
        Ok(Err(Error::Cqp(message))) => ("failed", vec![Value::Text(message)]),
        Ok(Err(Error::Name(message))) => ("error", vec![Value::Text(message)]),
        Ok(Err(error)) => ("error", vec![Value::bytes(error.to_string())]),
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text
                .or(panic.downcast_ref::<&str>().copied())
                .unwrap_or("unknown");
            (
                "error",
                vec![Value::bytes(format!("internal error in the cache: {text}"))],
            )
        }
    };
    let warnings = match warning::take() {
        none if none.is_empty() => Value::Undef,
        some => Value::List(some.into_iter().map(Value::bytes).collect()),
    };
    Value::List(
        [Value::Word(kind), warnings]
            .into_iter()
            .chain(values)
            .collect(),
    )
    .into_sv()
}

/// For a call that never has to wait.
pub fn at_once(work: impl FnOnce() -> Result<Vec<Value>>) -> Sv {
    guard(|| Ok(("done", work()?)))
}

/// Starts the operation that `prepare` makes from the call's arguments.
pub fn start<F>(prepare: impl FnOnce(Link) -> Result<F>) -> Sv
where
    F: Future<Output = Result<Vec<Value>>> + 'static,
{
    guard(|| {
        let link = Link::default();
        let operation = Conversation::new(link.clone(), prepare(link)?);
        advance(operation, None, |operation| {
            handles::insert(Object::Operation(operation))
        })
    })
}

fn advance(
    mut operation: Operation,
    reply: Option<Response>,
    park: impl FnOnce(Operation) -> Value,
) -> Result<Next> {
    let (kind, command) = match operation.resume(reply) {
        Step::Done(outcome) => return Ok(("done", outcome?)),
        Step::Waiting => ("wait", Value::Undef),
        Step::Run(Command { text, locked }, purpose) => match purpose {
            Purpose::Step => ("exec", Value::Text(text)),
            Purpose::Check => ("check", Value::Text(text)),
            Purpose::Evaluation(how) => {
                let method = Value::Word(if locked { "exec_query" } else { "exec" });
                let seconds = how
                    .time_left
                    .map_or(Value::Undef, |time| Value::Number(time.as_secs_f64()));
                (
                    if how.is_attempt {
                        "attempt"
                    } else {
                        "evaluate"
                    },
                    Value::List(vec![
                        Value::Text(text),
                        method,
                        seconds,
                        Value::bytes(how.repair),
                    ]),
                )
            }
        },
    };
    Ok((kind, vec![command, park(operation)]))
}

/// | `status` | meaning | `lines` |
/// |---|---|---|
/// | -1 | the wait is over | |
/// | 0 | CQP had messages | their number, the messages, the output |
/// | 1 | CQP had none | the output |
/// | 2, 3 | the time was up, and CQP was interrupted or ended | |
fn reply(status: IV, mut lines: Vec<Text>) -> Option<Response> {
    let mut messages = Vec::new();
    if status == 0 {
        let count = lines.remove(0).as_count() as usize;
        messages = lines.drain(..count).collect();
        if count == 0 {
            messages.push("(no message)".into());
        }
    }
    let stopped = match status {
        2 => Some(Stopped::Interrupted),
        3 => Some(Stopped::Ended),
        _ => None,
    };
    (status >= 0).then_some(Response {
        lines,
        messages,
        stopped,
    })
}

#[xs_sub]
pub fn resume(handle: Sv, status: IV, lines: &Av) -> Sv {
    guard(|| {
        let Some((id, Object::Operation(operation))) = handles::take(handle) else {
            return Err(handles::unknown());
        };
        advance(operation, reply(status, texts(lines)), |operation| {
            handles::put_back(id, Object::Operation(operation));
            Value::Undef
        })
    })
}
