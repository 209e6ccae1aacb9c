//! Tells a computation of the file cache, such as a page, what its calls to the query cache used.
//! The two caches know each other only through this.

use std::cell::Cell;
use std::path::PathBuf;

use crate::cqp::CorpusName;

#[derive(Clone, Debug, PartialEq)]
pub enum Use {
    /// A result of this corpus. The fields say where it was looked for, and give the
    /// fingerprint of its files' appearance.
    Corpus {
        registry: Vec<u8>,
        name: CorpusName,
        base: PathBuf,
        stat_fingerprint: u64,
    },
    /// A result's id, or the name in a cached file's path, which works for as long as this index file exists.
    Entry { id: String, index: PathBuf },
    /// The same for one that works only in this process.
    Unstored { id: String },
    /// A result that may have been cut off at a number that follows from `CONFIG`.
    /// `megabytes` is its `cachesize`, or the size that would give its `cut`.
    DefaultCut {
        cachedir: PathBuf,
        megabytes: Option<f64>,
    },
    /// A query that refers to macros, word lists or named results, or has a `-version`.
    Definitions,
    /// A result of a corpus whose files can't be checked, or a call that failed.
    Unchecked,
    /// A call of `store`, or one whose outcome depends on what has been stored.
    Store,
}

thread_local! {
    static LISTENER: Cell<Option<fn(Use)>> = const { Cell::new(None) };
}

/// From now on, `listener` hears of this thread's uses.
pub fn listen(listener: Option<fn(Use)>) {
    let _ = LISTENER.try_with(|slot| slot.set(listener));
}

/// `used` is called only if someone listens.
pub(crate) fn report(used: impl FnOnce() -> Use) {
    if let Some(listener) = LISTENER.get() {
        listener(used());
    }
}
