//! What the checks on text from a web form share.

/// CQP copies names and macro arguments into buffers of 4,096 bytes.
pub(super) const MAX_NAME_BYTES: usize = 4000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// A query or subquery, which runs in query lock mode.
    Query,
    /// The rest of a `sort` or `set ... keyword` command, which runs unlocked.
    Unlocked,
}

/// The error is the cause.
pub(super) type Checked<T = ()> = Result<T, String>;

pub(super) fn refuse_if(found: bool, cause: &str) -> Checked {
    if found { Err(cause.into()) } else { Ok(()) }
}
