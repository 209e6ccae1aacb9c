//! Runs `async fn`s without a runtime.
//!
//! Operations are `async` so that they can hand control back to Perl: to have a CQP command
//! run, or to let a signal handler fire during a wait. Rust never calls Perl, because a handler
//! that dies or exits would jump over Rust's destructors. Dropping an unfinished operation
//! releases its locks and removes its partial files.

use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

/// Runs `operation` until it ends or next hands back control.
pub fn resume<T>(operation: Pin<&mut (impl Future<Output = T> + ?Sized)>) -> Poll<T> {
    operation.poll(&mut Context::from_waker(Waker::noop()))
}

/// Runs an operation that needs no CQP to its end.
pub fn finish<T>(operation: impl Future<Output = T>) -> T {
    let mut operation = pin!(operation);
    loop {
        if let Poll::Ready(outcome) = resume(operation.as_mut()) {
            return outcome;
        }
    }
}

/// Hands control to the driver once.
pub(crate) async fn hand_back() {
    let mut resumed = false;
    std::future::poll_fn(|_| {
        if std::mem::replace(&mut resumed, true) {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    })
    .await;
}

/// Sleeps, and then lets the driver handle signals.
pub(crate) async fn nap(span: Duration) {
    std::thread::sleep(span);
    hand_back().await;
}

/// Waits for something that has to be polled, in naps that grow with the wait.
pub(crate) struct Wait {
    start: Instant,
    longest_nap: Duration,
}

impl Wait {
    pub fn start(longest_nap: Duration) -> Self {
        Self {
            start: Instant::now(),
            longest_nap,
        }
    }

    pub fn elapsed(&self) -> Duration {
        self.start.elapsed()
    }

    pub async fn nap(&self) {
        nap((self.elapsed() / 4).clamp(Duration::from_micros(50), self.longest_nap)).await;
    }
}
