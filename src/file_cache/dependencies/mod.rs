//! What entries depend on: tags, keys, files, corpora and query results.
//!
//! A new kind of dependency is a variant of [`Source`]. [`Source::of`] makes it from a call's
//! options (`file_cache/options.rs`), or `Dependencies::of_use` from what a query has used.

mod built_in;
pub mod collector;
mod set;
mod source;
mod tracker;
mod tree;
mod versions;

pub use collector::{Notice, Start, broadcast};
pub use set::Dependencies;
pub use source::{Source, absolute};
pub use tracker::Tracker;
pub use tree::{Tree, stat_unless_missing};
pub use versions::{Slot, Versions};
