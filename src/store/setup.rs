//! What all parts of a store go by: its kind, its settings, and who has opened it.

use std::time::Duration;

use super::config::{self, CONFIG};
use super::layout::Layout;
use crate::settings::{Defaults, Settings};
use crate::stat::Stat;
use crate::{Clock, Error, Result};

/// What differs between the caches that use a store.
pub struct Kind {
    /// Where in the cache directory the store is.
    pub subdirectory: Option<&'static str>,
    /// Other files in `index/` and `data/` are left alone.
    pub is_entry: fn(&str) -> bool,
    /// Whether index files count towards the limit.
    pub counts_index: bool,
    /// How far an index file's time may lag behind the last hit.
    pub touch_slack: Duration,
    pub defaults: Defaults,
}

/// Who opens a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Script,
    /// Keeps the modes it finds, and leaves no trace in what is recorded of the scripts.
    Operator,
    /// The released name of [`Self::DRY_RUN`]. Unlike a type, a variant can have no alias.
    Rehearsal,
}

impl Access {
    /// An operator who only wants to see what would happen: nothing on disk changes.
    pub const DRY_RUN: Self = Self::Rehearsal;
}

#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub kind: &'static Kind,
    pub access: Access,
    pub layout: &'a Layout,
    pub settings: &'a Settings,
    pub clock: &'a Clock,
}

impl Setup<'_> {
    pub fn is_dry_run(&self) -> bool {
        self.access == Access::DRY_RUN
    }

    /// What an entry with these files counts towards the limit.
    pub fn size_of(&self, index: Option<&Stat>, data: Option<&Stat>) -> u64 {
        let counted = [index.filter(|_| self.kind.counts_index), data];
        counted.into_iter().flatten().map(Stat::disk_usage).sum()
    }

    /// Never so much that an entry in use could expire.
    pub fn touch_slack(&self) -> Duration {
        self.kind.touch_slack.min(self.settings.max_idle() / 100)
    }

    /// Nothing is stored under settings that may not be the site's: the mode could be too open.
    pub fn require_config(&self) -> Result<()> {
        if self.settings.is_incomplete.get() {
            if config::read(self.layout)? != self.settings.config {
                return Err(Error::Invalid(format!(
                    "the {CONFIG} for {} could not be read when this process opened the cache; \
                     restart it",
                    self.layout.path().display()
                )));
            }
            self.settings.is_incomplete.set(false);
        }
        Ok(())
    }
}
