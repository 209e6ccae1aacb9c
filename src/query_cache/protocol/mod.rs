//! The order of the steps. Start reading at `query.rs`.

mod look_up;
mod miss;
pub mod publish;
pub mod query;
pub mod retrieve;
pub mod sharing;
mod subquery;

use super::answer::Answer;
use crate::store::Store;
use crate::uses::{self, Use};

/// Tells a computation of the file cache that is under way which result it was given.
fn report_result(store: &Store, answer: &Answer) {
    uses::report(|| {
        let id = answer.id.to_string();
        match answer.is_stored {
            true => Use::Entry {
                index: store.path().join("index").join(&id),
                id,
            },
            false => Use::Unstored { id },
        }
    });
}
