//! Keeps what is in use from a cleaner that removes files by age, such as systemd-tmpfiles.

use std::fs::File;
use std::time::Duration;

use super::{Store, touch};
use crate::stat::Stat;

/// Cleaners count in days.
const MAX_AGE: Duration = Duration::from_secs(3600);

/// Without a catalogue, a data file's time says when its corpus was known to be unchanged.
/// So it is set to a time before the entry was checked.
const CHECKING_TIME: Duration = Duration::from_secs(2);

impl Store {
    /// Renews the time of a sound entry's `data` file now and then.
    pub fn keep_fresh(&self, data: &File, stat: &Stat) {
        let checked = self.clock.now() - CHECKING_TIME;
        if !self.is_operators && checked.since(stat.modified) >= self.max_file_age() {
            touch(data, checked);
        }
    }

    fn max_file_age(&self) -> Duration {
        MAX_AGE.min(self.settings.max_idle() / 100)
    }
}
