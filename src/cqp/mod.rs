//! CQP's text and file formats. Nothing here opens a file or talks to a process.

mod clause;
mod cut;
pub mod lexer;
mod link;
mod macro_call;
mod names;
mod options;
mod refusal;
pub mod result_file;

pub use clause::{Clause, MAX_CLAUSE_BYTES};
pub use cut::{Cut, Limited};
pub use link::{Command, Conversation, Link, Reply, Step};
pub use names::{CorpusName, ResultName};
pub use options::{SessionOptions, quote_path};
pub use refusal::Role;

pub use crate::text::Text;
