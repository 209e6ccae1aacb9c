//! Faults that an operation worked around. Its driver reports them once it has ended.

use std::cell::RefCell;
use std::fmt::Display;

thread_local! {
    static PENDING: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

pub(crate) fn warn(message: impl Display) {
    // A thread that is ending has nobody left to tell.
    let _ = PENDING.try_with(|pending| pending.borrow_mut().push(message.to_string()));
}

/// This thread's warnings since the last call.
pub fn take() -> Vec<String> {
    PENDING.take()
}
