//! The page cache of a CGI script.
//!
//! A hit is written to the standard output. On a miss the caller forks. The child goes on as the
//! script, with a pipe for its standard output, and the parent becomes its [`Relay`]. Only so can
//! the cache see every byte, whoever prints it and when, and the true exit status.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, PipeReader, PipeWriter, Read, Seek, Write};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Duration;

use rustix::process::{self, Pid};
use rustix::time::{ClockId, clock_gettime};

use super::journal::{JournalReader, JournalWriter, Message};
pub use super::relay::{Exit, Relay, pass_on};
use super::{Build, Outcome, PageOptions, Request, Variables, reject_pages, warn_of};
pub use crate::compat::cgi::*;
use crate::error::Context;
use crate::file_cache::FileCache;
use crate::file_cache::dependencies::{Notice, Start, broadcast};
use crate::store::Access;
use crate::{Error, Result, Time};

pub enum Action {
    /// The page has been sent.
    Hit,
    Miss(Box<Fork>),
    Bypass,
}

/// All that is needed on either side of the fork.
pub struct Fork {
    cache: Rc<FileCache>,
    build: Build,
    output: (PipeReader, PipeWriter),
    journal: (UnixStream, JournalWriter),
    relay: Pid,
}

/// `loaded` has the script, and then the modules that it has read so far.
/// Any trouble is a warning, and the script then runs as it would without the cache.
pub async fn begin(cachedir: &Path, options: PageOptions, loaded: Vec<PathBuf>) -> Action {
    // The process is at least as old as the processor time that it has used.
    let age = Duration::try_from(clock_gettime(ClockId::ProcessCPUTime)).unwrap_or_default();
    let started = Time::now() - age;

    let variable =
        |(name, value): (OsString, OsString)| Some((name.into_string().ok()?, value.into_vec()));
    let mut variables: Variables = std::env::vars_os().filter_map(variable).collect();
    // Not every server says which file it runs.
    let script = std::path::absolute(&loaded[0]).unwrap_or_else(|_| loaded[0].clone());
    variables.insert("SCRIPT_FILENAME".into(), script.into_os_string().into_vec());
    let Some(mut request) = Request::admit(variables, &options) else {
        return Action::Bypass;
    };
    let attempt = async move {
        if !copy_body(&mut request).context("read", "the request's body")? {
            return Ok(Action::Bypass);
        }
        look_up(cachedir, options, request, &loaded, started).await
    };
    attempt.await.unwrap_or_else(|fault: Error| {
        warn_of(&fault);
        Action::Bypass
    })
}

async fn look_up(
    cachedir: &Path,
    mut options: PageOptions,
    request: Request,
    loaded: &[PathBuf],
    started: Time,
) -> Result<Action> {
    options.terms.files.push(loaded[0].clone());
    let cache = FileCache::open(cachedir, options.store.clone(), Access::Script)?;
    let build = match super::look_up(&cache, &options, request).await {
        Outcome::Miss(build) => *build,
        Outcome::Bypass => return Ok(Action::Bypass),
        Outcome::Hit(answer) => {
            let mut output = duplicate(io::stdout()).context("use", "the standard output")?;
            // It fails if the visitor has left, and then nothing remains to be done.
            let _ = output
                .write_all(&answer.head)
                .and_then(|()| output.write_all(&answer.body));
            return Ok(Action::Hit);
        }
    };
    build.ticket.depend_on_code(loaded, Some(started));
    let pipes = || -> io::Result<_> {
        let (reader, writer) = UnixStream::pair()?;
        Ok((io::pipe()?, (reader, JournalWriter::new(writer)?)))
    };
    let (output, journal) = pipes().context("make", "a pipe")?;
    Ok(Action::Miss(Box::new(Fork {
        cache,
        build,
        output,
        journal,
        relay: process::getpid(),
    })))
}

/// Reads the request's body, and puts a copy in place of the standard input, for the script.
/// Says whether all of it came.
fn copy_body(request: &mut Request) -> io::Result<bool> {
    let length = request.body_length();
    if length > 0 {
        let mut copy = unnamed_file()?;
        let input = duplicate(io::stdin())?;
        // The script gets what came before an error, as it would have.
        let _ = input.take(length as u64).read_to_end(&mut request.body);
        copy.write_all(&request.body)?;
        copy.rewind()?;
        rustix::stdio::dup2_stdin(&copy)?;
    }
    Ok(request.body.len() == length)
}

/// The stream without Rust's buffer.
fn duplicate(stream: impl AsFd) -> io::Result<File> {
    stream.as_fd().try_clone_to_owned().map(File::from)
}

fn unnamed_file() -> io::Result<File> {
    // In memory, a full disk can't lose the body.
    #[cfg(target_os = "linux")]
    if let Ok(file) = rustix::fs::memfd_create("body", rustix::fs::MemfdFlags::CLOEXEC) {
        return Ok(file.into());
    }
    tempfile::tempfile()
}

impl Fork {
    /// In the parent.
    pub fn into_relay(self, script: i32) -> Option<Relay> {
        let journal = JournalReader::new(self.journal.0);
        Some(Relay::new(
            Pid::from_raw(script)?,
            self.output.0,
            journal,
            self.build,
        ))
    }

    /// In the child.
    pub fn into_script(self) -> Script {
        // A web server that kills the process which it started means to kill the script.
        #[cfg(target_os = "linux")]
        let _ = process::set_parent_process_death_signal(Some(process::Signal::KILL));
        if process::getppid() != Some(self.relay) {
            std::process::exit(1);
        }
        let journal = Rc::new(self.journal.1);
        let writer = journal.clone();
        let start = self.build.ticket.forward(Box::new(move |notice| {
            writer.send(&Message::Notice(notice.clone()))
        }));
        if rustix::stdio::dup2_stdout(&self.output.1).is_err() {
            reject_pages();
        }
        Script {
            cache: self.cache,
            journal,
            start,
            directory: std::env::current_dir().unwrap_or_default(),
            process: process::getpid(),
        }
    }
}

/// The process that builds the page.
pub struct Script {
    cache: Rc<FileCache>,
    journal: Rc<JournalWriter>,
    start: Start,
    /// The one that it was started in.
    directory: PathBuf,
    process: Pid,
}

impl Script {
    /// Adds sources to the page. `is_asking` has it stored even if it uses no cache.
    pub fn depend_on(&self, options: &PageOptions, is_asking: bool) {
        let own = self.cache.store.path();
        let real = |files: &Path| files.canonicalize().ok();
        if let Some(other) = &options.cachedir
            && real(&other.join("files")) != real(&own)
        {
            // Its tags would be invalidated in the one cache, and looked up in the other.
            warn_of(&Error::Invalid(format!(
                "-cachedir names {}, but the page is kept in {}",
                other.display(),
                own.display()
            )));
            reject_pages();
        }
        match self.cache.tracker.observe_late(&options.terms, self.start) {
            Ok(more) if is_asking || options.always => broadcast(&Notice::Used(more)),
            Ok(more) => broadcast(&Notice::Implied(more)),
            Err(fault) => {
                warn_of(&fault);
                reject_pages();
            }
        }
        if let Some(notice) = options.notice_of_definitions() {
            broadcast(&notice);
        }
    }

    /// Call after the script's own `END` blocks, with the modules that it has loaded since
    /// [`begin`]. A process that it has forked adds its own.
    pub fn end(&self, loaded: &[PathBuf]) {
        // A relative path starts at the directory that the script was in at the time.
        let now = std::env::current_dir().unwrap_or_default();
        let both =
            |file: &PathBuf| [&self.directory, &now].map(|from| from.join(file).into_os_string());
        let is_lost = |file: &PathBuf| {
            // Perl's `%INC` also has values that name no file, such as 1.
            let is_code = file
                .extension()
                .is_some_and(|end| end == "pm" || end == "pl");
            (file.starts_with(".") || file.starts_with("..") || file.is_relative() && is_code)
                && !both(file).iter().any(|path| Path::new(path).exists())
        };
        if loaded.iter().any(is_lost) {
            reject_pages();
        }
        let files = loaded.iter().flat_map(both).collect();
        // The relay examines them, while this process runs its destructors.
        self.journal.send(&Message::Loaded(files));
        if process::getpid() == self.process {
            self.journal.send(&Message::Ended);
        }
    }
}
