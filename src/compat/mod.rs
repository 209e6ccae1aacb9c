//! The names of release 3.7 that have been replaced, so that programs which use them still compile.
//!
//! No code of ours uses them, and the docs hide them. Each file here belongs to the public module
//! of its name, which re-exports it. `tests/released_names.rs` names them all.

pub mod cgi;
pub mod corpus;
pub mod file_cache;
pub mod store;
