//! Reading a corpus ahead of time, for an operator.

use std::path::Path;
use std::time::Duration;

use super::Corpus;
use super::content::{Effort, identify};
use crate::cqp::CorpusName;
use crate::fs::Dir;
use crate::{Error, Result};

const POLL_EVERY: Duration = Duration::from_millis(10);

/// Reads what is left to read of a corpus for the stores at `roots`, and returns its digest.
/// `progress` is told the bytes that are left, after each slice.
pub fn read_ahead(
    registry: &[u8],
    name: &CorpusName,
    roots: &[&Dir],
    mut progress: impl FnMut(u64),
) -> Result<Option<[u8; 32]>> {
    let invalid = |cause: &dyn std::fmt::Display| {
        Error::Invalid(format!("corpus {name} can't be read: {cause}"))
    };
    let corpus = Corpus::find(registry, name, Path::new(".")).map_err(|cause| invalid(&cause))?;
    if !corpus.has_files() {
        return Err(invalid(&"its data files were not found"));
    }
    let mut digest = None;
    for (number, root) in roots.iter().enumerate() {
        let shared = (number > 0).then_some(roots[0].path());
        digest = loop {
            let (record, outcome) = identify(&corpus.scan, root, shared, Effort::Advance);
            match outcome {
                _ if !corpus.is_current() => return Err(invalid(&"it has changed meanwhile")),
                // A script is reading a slice.
                Err(Error::Busy(_)) => std::thread::sleep(POLL_EVERY),
                Err(fault) => return Err(fault),
                Ok(()) if record.reading.bytes_left == 0 => break record.reading.digest(),
                Ok(()) => progress(record.reading.bytes_left),
            }
        };
    }
    Ok(digest)
}
