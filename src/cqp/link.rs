//! How an operation talks to CQP without doing any input or output.
//!
//! The operation awaits [`Link::exec`]. Its driver gets the command from
//! [`Conversation::resume`], runs it, and passes the reply to the next `resume`.

use std::cell::Cell;
use std::pin::Pin;
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

use super::Text;
use crate::{Error, Result, task};

#[derive(Debug)]
pub struct Command {
    pub text: Text,
    /// To be run in query lock mode.
    pub locked: bool,
}

#[derive(Debug)]
pub enum Purpose {
    /// One of the original's steps. The script's error handler gets CQP's messages.
    Step,
    /// One of the cache's own checks. The script never hears of its failure.
    Check,
    /// A step that may take long.
    Evaluation(Evaluation),
}

#[derive(Debug)]
pub struct Evaluation {
    /// After this the driver interrupts CQP.
    pub time_left: Option<Duration>,
    /// What puts CQP back in order if the operation is dropped from here on. May be empty.
    pub repair: String,
    /// If so, the script never hears of its failure.
    pub is_attempt: bool,
}

/// CQP's output lines, or the lines of its error message.
pub type Reply = std::result::Result<Vec<Text>, Vec<Text>>;

/// All that came of a command, which can be both output and messages.
#[derive(Debug, Default)]
pub struct Response {
    pub lines: Vec<Text>,
    /// What CQP printed on its standard error.
    pub messages: Vec<Text>,
    pub stopped: Option<Stopped>,
}

/// What the driver did when an evaluation's time was up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stopped {
    Interrupted,
    /// CQP did not react, and is gone.
    Ended,
}

impl From<Reply> for Response {
    fn from(reply: Reply) -> Self {
        let (lines, messages) =
            reply.map_or_else(|error| (Vec::new(), error), |lines| (lines, Vec::new()));
        Self {
            lines,
            messages,
            stopped: None,
        }
    }
}

impl Response {
    /// The output, unless there was an error. After `set Silent off`, CQP also prints remarks.
    /// So it does for a token that is not valid UTF-8, which it then compares as it is.
    pub fn output(self) -> Result<Vec<Text>> {
        let is_remark = |line: &Text| {
            let line = line.bytes.trim_ascii_end();
            matches!(line, b"Warning:" | b"Information:" | b"Message:")
                || memchr::memmem::find(line, b"invalid UTF8 string passed to cl_string_canonical")
                    .is_some()
                    && line.starts_with(b"CL: ")
        };
        let is_continued = |line: &Text| line.bytes.first().is_none_or(u8::is_ascii_whitespace);
        if self.messages.first().is_none_or(is_remark)
            && self
                .messages
                .iter()
                .all(|line| is_remark(line) || is_continued(line))
        {
            return Ok(self.lines);
        }
        let mut message = Text::from("CQP failed:");
        for line in self
            .messages
            .iter()
            .filter(|line| !line.bytes.trim_ascii().is_empty())
        {
            message = line.like(&[&message.bytes, b" ", line.bytes.trim_ascii()]);
        }
        Err(Error::Cqp(message))
    }
}

#[derive(Debug)]
pub enum Step<T> {
    Run(Command, Purpose),
    /// The operation waits for a lock. Resume it, or drop it to give up.
    Waiting,
    Done(T),
}

#[derive(Default)]
struct Mailbox {
    command: Cell<Option<(Command, Purpose)>>,
    reply: Cell<Option<Response>>,
}

/// The operation's end of a conversation.
#[derive(Clone, Default)]
pub struct Link(Rc<Mailbox>);

impl Link {
    pub async fn exec(&self, command: impl Into<Text>) -> Result<Vec<Text>> {
        self.send(command.into(), false, Purpose::Step)
            .await
            .output()
    }

    pub async fn check(&self, command: impl Into<Text>) -> Response {
        self.send(command.into(), false, Purpose::Check).await
    }

    pub async fn send(&self, text: Text, locked: bool, purpose: Purpose) -> Response {
        self.0
            .command
            .set(Some((Command { text, locked }, purpose)));
        task::hand_back().await;
        self.0
            .reply
            .take()
            .expect("the driver replies to a command")
    }
}

/// The driver's end of a conversation.
pub struct Conversation<'a, T> {
    link: Link,
    operation: Pin<Box<dyn Future<Output = T> + 'a>>,
}

impl<'a, T> Conversation<'a, T> {
    /// `operation` has to talk through a clone of `link`.
    pub fn new(link: Link, operation: impl Future<Output = T> + 'a) -> Self {
        Self {
            link,
            operation: Box::pin(operation),
        }
    }

    /// `reply` answers the last step, if that was a command.
    pub fn resume(&mut self, reply: Option<Response>) -> Step<T> {
        self.link.0.reply.set(reply);
        match task::resume(self.operation.as_mut()) {
            Poll::Ready(outcome) => Step::Done(outcome),
            Poll::Pending => self
                .link
                .0
                .command
                .take()
                .map_or(Step::Waiting, |(command, purpose)| {
                    Step::Run(command, purpose)
                }),
        }
    }

    /// Runs the operation to its end, with `run` answering its commands.
    pub fn finish(mut self, mut run: impl FnMut(Command, Purpose) -> Response) -> T {
        let mut reply = None;
        loop {
            reply = match self.resume(reply) {
                Step::Run(command, purpose) => Some(run(command, purpose)),
                Step::Waiting => None,
                Step::Done(outcome) => return outcome,
            };
        }
    }
}
