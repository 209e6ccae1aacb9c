//! The parent of a CGI script: passes its output on as it comes, and stores it as a page.

use std::cell::RefCell;
use std::fs::File;
use std::io::PipeReader;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::process::{Pid, Signal, WaitOptions, getpid, kill_process, waitpid};
use rustix::stdio::{dup2_stderr, dup2_stdout, stdout};

use super::journal::{JournalReader, Message, read_some};
use super::{Build, Head, MAX_PAGE_BYTES};
use crate::Time;
use crate::task::hand_back;

/// A pipe that is ready takes this much without blocking.
const WRITE_BYTES: usize = 4096;
/// A web server refuses a longer head.
const MAX_HEAD_BYTES: usize = 64 << 10;
const SHORTEST_WAIT: Duration = Duration::from_micros(50);
/// The longest delay for a signal that comes just before a wait.
const LONGEST_WAIT: Duration = Duration::from_millis(100);

/// A script that is still running this long after its output has ended has closed that itself.
const TIME_TO_EXIT: Duration = Duration::from_millis(100);

const PASSED_ON: [(&str, Signal); 7] = [
    ("HUP", Signal::HUP),
    ("INT", Signal::INT),
    ("QUIT", Signal::QUIT),
    ("TERM", Signal::TERM),
    ("ALRM", Signal::ALARM),
    ("USR1", Signal::USR1),
    ("USR2", Signal::USR2),
];

thread_local! {
    static SIGNALS: RefCell<Vec<Signal>> = const { RefCell::new(Vec::new()) };
}

/// Has the relay send the script the signal of this name, which was meant for it.
pub fn pass_on(name: &str) {
    let signal = PASSED_ON.iter().filter(|(own, _)| *own == name);
    SIGNALS.with_borrow_mut(|signals| signals.extend(signal.map(|(_, signal)| *signal)));
}

/// How the script has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Status(i32),
    Signal(i32),
}

impl Exit {
    /// Ends this process in the same way.
    pub fn repeat(self) -> ! {
        std::process::exit(match self {
            Self::Status(status) => status,
            Self::Signal(number) => {
                Signal::from_named_raw(number).map(|signal| kill_process(getpid(), signal));
                128 + number
            }
        })
    }
}

pub struct Relay {
    script: Pid,
    exit: Option<Exit>,
    /// `None` at its end, and once the visitor has left.
    output: Option<PipeReader>,
    journal: JournalReader,
    /// `None` once it is clear that there is no page to store.
    build: Option<Build>,
    has_good_head: bool,
    has_run_end_blocks: bool,
    /// All of the output while it is recorded, and otherwise what is still to be sent.
    bytes: Vec<u8>,
    sent: usize,
}

impl Relay {
    pub(super) fn new(
        script: Pid,
        output: PipeReader,
        journal: JournalReader,
        build: Build,
    ) -> Self {
        Self {
            script,
            exit: None,
            output: Some(output),
            journal,
            build: Some(build),
            has_good_head: false,
            has_run_end_blocks: false,
            bytes: Vec::new(),
            sent: 0,
        }
    }

    /// Hands back control now and then, so that signals can be passed on to the script.
    pub async fn run(mut self) -> Exit {
        self.build.iter().for_each(|build| build.ticket.prepare());
        while self.output.is_some() {
            self.step(LONGEST_WAIT).await;
        }
        let closed = Instant::now();
        while !self.reap() {
            if closed.elapsed() > TIME_TO_EXIT && self.sent == self.bytes.len() {
                release_visitor();
            }
            self.step((closed.elapsed() / 2).clamp(SHORTEST_WAIT, LONGEST_WAIT))
                .await;
        }
        while self.step(Duration::ZERO).await {}

        // A slow visitor does not hold up the others who wait for this page.
        self.store().await;
        while self.sent < self.bytes.len() {
            self.step(LONGEST_WAIT).await;
        }
        self.exit.unwrap_or(Exit::Status(1))
    }

    fn reap(&mut self) -> bool {
        self.exit = match waitpid(Some(self.script), WaitOptions::NOHANG) {
            Ok(None) | Err(Errno::INTR) => return false,
            Ok(Some((_, status))) => Some(match status.terminating_signal() {
                Some(signal) => Exit::Signal(signal),
                None => Exit::Status(status.exit_status().unwrap_or(1)),
            }),
            Err(_) => Some(Exit::Status(1)),
        };
        true
    }

    /// Waits until something can be read or written, does that, and says whether it did.
    async fn step(&mut self, timeout: Duration) -> bool {
        let has_unsent = self.sent < self.bytes.len();
        // Unless the output is kept anyway, a slow visitor slows down the script.
        let output = self
            .output
            .as_ref()
            .filter(|_| self.build.is_some() || !has_unsent);
        let wanted = [
            output.map(|pipe| (pipe.as_fd(), PollFlags::IN)),
            self.journal
                .socket
                .as_ref()
                .map(|socket| (socket.as_fd(), PollFlags::IN)),
            has_unsent.then(|| (stdout(), PollFlags::OUT)),
        ];
        let to_poll = |&(fd, flags)| PollFd::from_borrowed_fd(fd, flags);
        let mut polled: Vec<_> = wanted.iter().flatten().map(to_poll).collect();
        let outcome = poll(&mut polled, Timespec::try_from(timeout).ok().as_ref());
        let mut events = polled.iter().map(|fd| !fd.revents().is_empty());
        let [can_read, has_messages, can_write] =
            wanted.map(|wish| wish.is_some() && events.next() == Some(true));

        if can_read {
            self.read_output();
        }
        if has_messages {
            self.read_journal();
        }
        if can_write {
            self.send();
        }
        hand_back().await;
        SIGNALS
            .take()
            .into_iter()
            .for_each(|signal| self.pass_on(signal));
        outcome == Err(Errno::INTR) || can_read || has_messages || can_write
    }

    fn pass_on(&mut self, signal: Signal) {
        // The script may catch it, and end with half a page and status 0.
        self.withdraw();
        if self.exit.is_none() {
            let _ = kill_process(self.script, signal);
        } else {
            self.sent = self.bytes.len();
        }
    }

    fn read_output(&mut self) {
        if self.build.is_none() {
            self.bytes.drain(..std::mem::take(&mut self.sent));
        }
        read_some(&mut self.output, &mut self.bytes);
        if self.build.is_some() && !self.may_be_a_page() {
            self.build = None;
        }
    }

    fn may_be_a_page(&mut self) -> bool {
        if !self.has_good_head {
            let Some((head, _)) = Head::split(&self.bytes) else {
                return self.bytes.len() <= MAX_HEAD_BYTES;
            };
            self.has_good_head =
                head.is_storable(Time::now()) && head.get("Content-Type").is_some();
        }
        self.has_good_head && self.bytes.len() <= MAX_PAGE_BYTES
    }

    fn read_journal(&mut self) {
        self.journal.read();
        while let Some(message) = self.journal.next_message() {
            match (message, &self.build) {
                (Message::Notice(notice), Some(build)) => build.ticket.notify(&notice),
                (Message::Loaded(files), Some(build)) => {
                    let files: Vec<_> = files.into_iter().map(Into::into).collect();
                    build.ticket.depend_on_code(&files, None);
                }
                (Message::Notice(_) | Message::Loaded(_), None) => {}
                (Message::Ended, _) => self.has_run_end_blocks = true,
            }
        }
        self.build.take_if(|build| build.ticket.is_rejected());
    }

    fn send(&mut self) {
        let unsent = &self.bytes[self.sent..];
        match rustix::io::write(stdout(), &unsent[..unsent.len().min(WRITE_BYTES)]) {
            Ok(length) => self.sent += length,
            Err(Errno::INTR | Errno::AGAIN) => {}
            // The visitor has left. The script finds that out as it would without the cache.
            Err(_) => {
                self.sent = self.bytes.len();
                if self.output.take().is_some() {
                    self.withdraw();
                }
            }
        }
    }

    fn withdraw(&mut self) {
        if let Some(build) = self.build.take() {
            build.ticket.withdraw();
        }
    }

    async fn store(&mut self) {
        if matches!(self.exit, Some(Exit::Signal(_))) {
            self.withdraw();
        }
        if let Some(build) = self.build.take()
            && self.exit == Some(Exit::Status(0))
            && self.has_run_end_blocks
            && self.journal.is_whole()
        {
            build.finish(&self.bytes).await;
        }
    }
}

/// A web server ends the response when both of these are closed.
fn release_visitor() {
    if let Ok(null) = File::options().read(true).write(true).open("/dev/null") {
        // Under mod_cgid, the input is the same socket as the output.
        let _ = rustix::stdio::dup2_stdin(&null);
        let _ = dup2_stdout(&null).and(dup2_stderr(&null));
    }
}
