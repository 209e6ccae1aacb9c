//! How an operation talks to CQP without doing any input or output.
//!
//! The operation awaits [`Link::exec`]. Its driver gets the command from
//! [`Conversation::resume`], runs it, and passes the reply to the next `resume`.

use std::cell::Cell;
use std::pin::Pin;
use std::rc::Rc;
use std::task::Poll;

use super::Text;
use crate::{Error, Result, task};

#[derive(Debug)]
pub struct Command {
    pub text: Text,
    /// To be run in query lock mode.
    pub locked: bool,
}

/// CQP's output lines, or the lines of its error message.
pub type Reply = std::result::Result<Vec<Text>, Vec<Text>>;

#[derive(Debug)]
pub enum Step<T> {
    Run(Command),
    /// The operation waits for a lock. Resume it, or drop it to give up.
    Waiting,
    Done(T),
}

#[derive(Default)]
struct Mailbox {
    command: Cell<Option<Command>>,
    reply: Cell<Option<Reply>>,
}

/// The operation's end of a conversation.
#[derive(Clone, Default)]
pub struct Link(Rc<Mailbox>);

impl Link {
    pub async fn exec(&self, command: impl Into<Text>) -> Result<Vec<Text>> {
        self.send(command.into(), false).await
    }

    pub async fn exec_query(&self, command: Text) -> Result<Vec<Text>> {
        self.send(command, true).await
    }

    async fn send(&self, text: Text, locked: bool) -> Result<Vec<Text>> {
        self.0.command.set(Some(Command { text, locked }));
        task::hand_back().await;
        let reply = self
            .0
            .reply
            .take()
            .expect("the driver replies to a command");
        reply.map_err(|lines| {
            let mut message = Text::from("CQP failed:");
            for line in lines
                .iter()
                .filter(|line| !line.bytes.trim_ascii().is_empty())
            {
                message = line.like(&[&message.bytes, b" ", line.bytes.trim_ascii()]);
            }
            Error::Cqp(message)
        })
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
    pub fn resume(&mut self, reply: Option<Reply>) -> Step<T> {
        self.link.0.reply.set(reply);
        match task::resume(self.operation.as_mut()) {
            Poll::Ready(outcome) => Step::Done(outcome),
            Poll::Pending => self.link.0.command.take().map_or(Step::Waiting, Step::Run),
        }
    }

    /// Runs the operation to its end, with `run` answering its commands.
    pub fn finish(mut self, mut run: impl FnMut(Command) -> Reply) -> T {
        let mut reply = None;
        loop {
            reply = match self.resume(reply) {
                Step::Run(command) => Some(run(command)),
                Step::Waiting => None,
                Step::Done(outcome) => return outcome,
            };
        }
    }
}
