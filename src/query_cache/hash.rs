//! The number in an entry's id.

use crate::cqp::Text;

/// The original's hash: wrapping, signed 64-bit arithmetic over Perl characters.
pub fn hash(query: &Text) -> u64 {
    let step = |hash: i64, (code, _)| hash.wrapping_mul(33) ^ (hash >> 27) ^ i64::from(code);
    query
        .fold_spaces()
        .characters()
        .fold(0, step)
        .unsigned_abs()
}
