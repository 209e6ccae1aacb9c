//! The parent of a CGI script: passes its output on as it comes, and stores it as a page.

use std::cell::RefCell;
use std::fs::File;
use std::io::PipeReader;
use std::os::fd::AsFd;
use std::rc::Rc;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::process::{Pid, Signal, WaitOptions, getpid, kill_process, waitpid};
use rustix::stdio::{dup2_stderr, dup2_stdout, stdout};

use super::journal::{JournalReader, Message, read_some};
use super::log;
use crate::file_cache::FileCache;
use crate::page_cache::{Build, Cause, Head, MAX_PAGE_BYTES, invalidate};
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

/// lighttpd sends SIGTERM as soon as it has the whole response. The script gets this long to end.
const GRACE: Duration = Duration::from_secs(2);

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
    has_head: bool,
    has_ended_well: bool,
    /// When a SIGTERM came that the script has yet to get.
    terminated: Option<Instant>,
    /// For a POST: what it has outdated, unless it turns out to be a search.
    outdated: Option<(Rc<FileCache>, Vec<u8>)>,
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
        outdated: Option<(Rc<FileCache>, Vec<u8>)>,
    ) -> Self {
        Self {
            script,
            exit: None,
            output: Some(output),
            journal,
            build: Some(build),
            has_head: false,
            has_ended_well: false,
            terminated: None,
            outdated,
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
        if !self.store().await
            && let Some((cache, tag)) = &self.outdated
        {
            invalidate(cache, Some(tag));
        }
        self.outdated = None;
        log();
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
        for signal in SIGNALS.take() {
            if signal == Signal::TERM && self.has_sent_page() {
                self.terminated.get_or_insert_with(Instant::now);
            } else {
                self.pass_on(signal);
            }
        }
        let is_due = |since: &mut Instant| since.elapsed() > GRACE || self.build.is_none();
        if self.exit.is_none() && self.terminated.take_if(is_due).is_some() {
            self.pass_on(Signal::TERM);
        }
        log();
        outcome == Err(Errno::INTR) || can_read || has_messages || can_write
    }

    /// Whether the server has all of a page that may yet be stored.
    fn has_sent_page(&self) -> bool {
        let is_whole =
            |(head, body): (Head, _)| head.get("Content-Length").is_some() && head.fits(body);
        (self.build.is_some() && self.sent == self.bytes.len())
            && (self.output.is_none() || Head::split(&self.bytes).is_some_and(is_whole))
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
        let Some(build) = &self.build else { return };
        let head = Head::split(&self.bytes).map(|(head, _)| head);
        if !self.has_head && (head.is_some() || self.bytes.len() > MAX_HEAD_BYTES) {
            self.has_head = true;
            let has_type = head.is_some_and(|head| head.get("Content-Type").is_some());
            if build.accepts_head(head) && !has_type {
                build.ticket.reject(Cause::Malformed);
            }
        }
        if self.bytes.len() > MAX_PAGE_BYTES {
            build.ticket.reject(Cause::Size);
        }
        self.build.take_if(|build| build.ticket.is_rejected());
    }

    fn read_journal(&mut self) {
        self.journal.read();
        while let Some(message) = self.journal.next_message() {
            let Some(build) = &mut self.build else {
                continue;
            };
            match message {
                Message::Notice(notice) => build.ticket.notify(&notice),
                Message::Loaded(files) => {
                    let files: Vec<_> = files.into_iter().map(Into::into).collect();
                    build.ticket.depend_on_code(&files, None);
                }
                Message::Read(name) => build.read(&name),
                Message::ReadAll(cause) => build.read_all(cause),
                Message::Reject(cause) => build.ticket.reject(cause),
                Message::Ended => self.has_ended_well = true,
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

    /// The exit status does not count, because any destructor may have changed it.
    async fn store(&mut self) -> bool {
        if matches!(self.exit, Some(Exit::Signal(_))) {
            self.withdraw();
        }
        let Some(build) =
            (self.build.take()).filter(|_| self.has_ended_well && self.journal.is_whole())
        else {
            return false;
        };
        let answer = build.finish(&self.bytes).await;
        answer.is_some_and(|answer| answer.is_stored)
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
