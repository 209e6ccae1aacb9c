//! Hands an operation's next step to as `[KIND, WARNINGS, VALUES...]`.
//!
//! | kind                 | values                      |
//! |----------------------|-----------------------------|
//! | `done`               | the results                 |
//! | `error`, `refused`   | the message                 |
//! | `exec`, `exec_query` | the CQP command, the handle |
//! | `wait`               | undef, the handle           |
//!
//! Only an operation's first step has the handle. Dropping that abandons the operation.

use std::panic::{AssertUnwindSafe, catch_unwind};

use cwb_cache::cqp::{Conversation, Link, Reply, Step};
use cwb_cache::{Error, Result, warning};
use libperl_rs::{Av, IV, Sv, xs_sub};

use crate::handles::{self, Object};
use crate::value::{Value, texts};

pub type Operation = Conversation<'static, Result<Vec<Value>>>;

/// A step's kind and values.
type Next = (&'static str, Vec<Value>);

/// Runs `work`, and turns its error or panic into a step like any other.
fn guard(work: impl FnOnce() -> Result<Next>) -> Sv {
    let (kind, values) = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(next)) => next,
        Ok(Err(error @ Error::Refused { .. })) => {
            ("refused", vec![Value::bytes(error.to_string())])
        }
        Ok(Err(Error::Cqp(message) | Error::Name(message))) => {
            ("error", vec![Value::Text(message)])
        }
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
            Value::Object(Object::Operation(operation))
        })
    })
}

fn advance(
    mut operation: Operation,
    reply: Option<Reply>,
    park: impl FnOnce(Operation) -> Value,
) -> Result<Next> {
    let (kind, command) = match operation.resume(reply) {
        Step::Done(outcome) => return Ok(("done", outcome?)),
        Step::Waiting => ("wait", Value::Undef),
        Step::Run(command) if command.locked => ("exec_query", Value::Text(command.text)),
        Step::Run(command) => ("exec", Value::Text(command.text)),
    };
    Ok((kind, vec![command, park(operation)]))
}

/// `status` is 1 with CQP's output in `lines`, 0 with its error message, and -1 after a wait.
#[xs_sub]
pub fn resume(handle: Sv, status: IV, lines: &Av) -> Sv {
    guard(|| {
        let Some((id, Object::Operation(operation))) = handles::take(handle) else {
            return Err(handles::unknown());
        };
        let lines = texts(lines);
        let reply = (status >= 0).then_some(if status == 1 { Ok(lines) } else { Err(lines) });
        advance(operation, reply, |operation| {
            handles::put_back(id, Object::Operation(operation));
            Value::Undef
        })
    })
}
