//! Disk caches for web front ends to the IMS Corpus Workbench, shared between processes.
//! They never give a wrong result: what is damaged, stale or can't be checked is a miss.
//!
//! ```
//! # use cwb_cache::{file_cache::*, settings::Options, store::Access, task::finish};
//! # let dir = tempfile::tempdir().unwrap();
//! let cache = FileCache::open(dir.path(), Options::default(), Access::Script)?;
//! let (key, options) = (Key::new(b"top words"), Default::default());
//! finish(cache.set(&key, Form::Bytes, b"the of and", &options))?;
//! assert_eq!(finish(cache.get(&key, &options))?.unwrap().value(), b"the of and");
//! # Ok::<(), cwb_cache::Error>(())
//! ```
//!
//! **The supported interfaces are the Perl modules and the command `cwb-cache`.** This crate is
//! their engine. A name that has been released goes on compiling, and a new one is public only
//! if they need it. `docs/architecture.md` has a map and a glossary.
//!
//! - [`query_cache`] keeps CQP query results, in the directory format of `CWB::Web::Cache`.
//! - [`file_cache`] keeps values, output and files, and knows what they depend on.
//! - [`page_cache`] keeps whole web pages in the file cache, by HTTP's rules.
//! - [`store`] is under all three: entries on disk, locks, the catalogue, expiry and eviction.
//!
//! Operations are `async fn`s that need no runtime: see [`task`].

mod clock;
mod compat;
pub mod corpus;
pub mod cqp;
mod error;
pub mod file_cache;
mod fs;
pub mod page_cache;
mod process;
pub mod query_cache;
pub mod remote;
pub mod settings;
pub mod stat;
pub mod store;
pub mod task;
mod text;
pub mod uses;
pub mod warning;

pub use clock::{Clock, Time};
#[doc(hidden)]
pub use error::Context;
pub use error::{Error, Result};

/// What an entry is found to be.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    Sound,
    /// Something it was computed from has changed, or its time is up.
    Stale,
    /// With the cause.
    Damaged(String),
}

/// Stored on disk, so it has to stay the same on every machine and in every release.
fn checksum<const N: usize>(numbers: [u64; N]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(numbers.map(u64::to_le_bytes).as_flattened())
}

/// A number, never zero, that no other call in any process is likely to give.
fn unique() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    // A forked child inherits the random keys, so the process and the time go in too.
    RandomState::new().hash_one((std::process::id(), Time::now().0)) | 1
}
