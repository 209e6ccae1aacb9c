//! Has the kernel end a CQP if this process dies, so that no query runs on for nobody.
//!
//! Linux can signal any process when one end of a pipe is closed. This process holds both ends, and
//! the signal is `SIGKILL`. It needs no timer and no second process, and cannot be blocked.

use std::io::{self, PipeReader, PipeWriter};
use std::os::fd::AsRawFd;

use libc::c_int;
use libperl_rs::{IV, Sv, xs_sub};

use crate::handles::{self, Object};
use crate::step::at_once;

/// From `<fcntl.h>`. The libc crate lacks it.
const F_SETSIG: c_int = 10;

/// Dropping it leaves CQP alone.
pub struct Lifeline {
    ends: (PipeReader, PipeWriter),
    /// A forked child shares the pipe, and must leave it to its parent.
    owner: u32,
}

impl Lifeline {
    fn tie(cqp: c_int) -> io::Result<Self> {
        let lifeline = Self {
            ends: io::pipe()?,
            owner: std::process::id(),
        };
        lifeline.set(libc::F_SETOWN, cqp)?;
        lifeline.set(F_SETSIG, libc::SIGKILL)?;
        lifeline.set(libc::F_SETFL, libc::O_ASYNC)?;
        Ok(lifeline)
    }

    /// On both ends, because either may be closed first.
    fn set(&self, command: c_int, value: c_int) -> io::Result<()> {
        for end in [self.ends.0.as_raw_fd(), self.ends.1.as_raw_fd()] {
            // SAFETY: the descriptor is open, and each command used here takes one integer.
            if unsafe { libc::fcntl(end, command, value) } < 0 {
                return Err(io::Error::last_os_error());
            }
        }
        Ok(())
    }
}

impl Drop for Lifeline {
    fn drop(&mut self) {
        if self.owner == std::process::id() {
            let _ = self.set(libc::F_SETFL, 0);
        }
    }
}

/// Gives a handle, or nothing where the system has no way to do this.
#[xs_sub]
pub fn lifeline(cqp: IV) -> Sv {
    at_once(|| {
        // A negative number would name a process group.
        let cqp = c_int::try_from(cqp).ok().filter(|id| *id > 0);
        let tied = cqp.filter(|_| cfg!(target_os = "linux")).map(Lifeline::tie);
        let object = tied.and_then(Result::ok).map(Object::Lifeline);
        Ok(object.map(handles::insert).into_iter().collect())
    })
}
