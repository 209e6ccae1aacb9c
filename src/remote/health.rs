//! What the processes of one host know of the server. Each fact is an empty file in `remote/`, so
//! that a new CGI process knows it too.

use std::time::Duration;

use rustix::fs::{Access, AtFlags, accessat};

use crate::cqp::CorpusName;
use crate::error::Context;
use crate::fs::{Dir, touch};
use crate::{Result, Time};

const DIRECTORY: &str = "remote";
/// A warning has been given, and nothing has been put on the server since.
const FAILED: &str = "failed";
/// The server has kept a request waiting, at this file's time.
const SLOW: &str = "slow";
/// `clear` ran at this file's time. That for one corpus has `-CORPUS` after it.
const CLEARED: &str = "cleared";

/// How long a server that has been slow is left alone.
const PAUSE: Duration = Duration::from_secs(30);

pub struct Health(Dir);

impl Health {
    /// Fails where nothing can be recorded, as every request would then wait for a frozen server.
    pub fn open(root: &Dir) -> Result<Self> {
        let dir = root.create_child(DIRECTORY)?;
        accessat(&dir, ".", Access::WRITE_OK, AtFlags::EACCESS).context("write to", dir.path())?;
        Ok(Self(dir))
    }

    /// Whether this request may use the server. After a pause, one request tries it for all.
    pub fn admits_request(&self) -> bool {
        self.time_of(SLOW)
            .is_none_or(|slow| is_past_pause(slow) && self.pause())
    }

    /// Says whether the other processes can know.
    pub fn pause(&self) -> bool {
        let file = self.0.open_or_create(SLOW);
        file.map(|(file, _)| touch(&file, Time::now())).is_ok()
    }

    pub fn is_paused(&self) -> bool {
        self.time_of(SLOW).is_some()
    }

    pub fn resume(&self) {
        // Failing costs one more pause.
        let _ = self.0.remove(SLOW);
    }

    /// Says whether this is the first failure since the server last took something.
    pub fn record_failure(&self) -> bool {
        !matches!(self.0.create_file(FAILED), Ok(None))
    }

    /// Not soon after the warning: a server that is nearly full takes one result and refuses the next.
    pub fn record_recovery(&self) {
        if self.time_of(FAILED).is_some_and(is_past_pause) {
            // Failing costs a warning.
            let _ = self.0.remove(FAILED);
        }
    }

    pub fn record_clear(&self, corpus: Option<&CorpusName>) -> Result<()> {
        let file = self.0.replace_file(&clear_file(corpus))?;
        // The kernel's own time for the file may be a tick behind.
        touch(&file, Time::now());
        Ok(())
    }

    /// What was put on the server until this time counts as gone. The server may have been out of
    /// reach then, or may have gone back to a snapshot since.
    pub fn last_clear(&self, corpus: &CorpusName) -> Option<Time> {
        let of_corpus = self.time_of(&clear_file(Some(corpus)));
        self.time_of(CLEARED).max(of_corpus)
    }

    fn time_of(&self, name: &str) -> Option<Time> {
        self.0.stat_of(name).map(|stat| stat.modified)
    }
}

fn clear_file(corpus: Option<&CorpusName>) -> String {
    corpus.map_or(CLEARED.into(), |corpus| format!("{CLEARED}-{corpus}"))
}

fn is_past_pause(then: Time) -> bool {
    let now = Time::now();
    now.since(then) >= PAUSE || then.is_future(now)
}
