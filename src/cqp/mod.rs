//! CQP's text and file formats. Nothing here opens a file or talks to a process.

pub(crate) mod automaton;
mod clause;
mod condition;
mod cut;
pub(crate) mod expansion;
pub mod lexer;
mod link;
mod macro_call;
mod names;
mod options;
pub mod references;
mod refusal;
pub mod result_file;
pub(crate) mod syntax;

pub use clause::{Clause, MAX_CLAUSE_BYTES};
pub use cut::{Cut, Limited};
pub use link::{Command, Conversation, Evaluation, Link, Purpose, Reply, Response, Step, Stopped};
pub use names::{CorpusName, ResultName};
pub use options::{Registry, SessionOptions, Version, as_path, quote_path, value_in};
pub use refusal::Role;

pub use crate::text::Text;
