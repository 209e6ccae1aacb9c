//! A line on the terminal that says how far long work has come.

use std::io::{IsTerminal, Write};
use std::time::{Duration, Instant};

const UPDATE_EVERY: Duration = Duration::from_millis(200);

pub struct Progress {
    activity: &'static str,
    done: usize,
    total: usize,
    /// `None` unless stderr is a terminal.
    last_update: Option<Instant>,
    is_shown: bool,
}

impl Progress {
    pub fn new(activity: &'static str, total: usize) -> Self {
        Self {
            activity,
            done: 0,
            total,
            last_update: std::io::stderr().is_terminal().then(Instant::now),
            is_shown: false,
        }
    }

    /// For one step of unknown length.
    pub fn busy(activity: &'static str) -> Self {
        let mut progress = Self::new(activity, 0);
        progress.is_shown =
            progress.last_update.is_some() && write!(std::io::stderr(), "\r{activity}...").is_ok();
        progress
    }

    /// For work of which only the rest is known.
    pub fn set_left(&mut self, steps: usize) {
        self.total = self.total.max(steps);
        self.done = self.total - steps;
        self.advance(0);
    }

    pub fn advance(&mut self, steps: usize) {
        self.done += steps;
        let is_due = |time: Instant| time.elapsed() >= UPDATE_EVERY;
        if self.last_update.is_some_and(is_due) {
            let (activity, done, total) = (self.activity, self.done, self.total);
            let _ = write!(std::io::stderr(), "\r{activity} {done} of {total}");
            (self.last_update, self.is_shown) = (Some(Instant::now()), true);
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.is_shown {
            let _ = write!(std::io::stderr(), "\r\x1b[K");
        }
    }
}
