//! The page cache of a CGI script.
//!
//! A hit is written to the standard output. On a miss the caller forks. The child goes on as the
//! script, with a pipe for its standard output, and the parent becomes its [`Relay`]. Only so can
//! the cache see every byte, whoever prints it and when.

mod journal;
mod relay;
mod script;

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

pub use relay::{Exit, Relay, pass_on};
pub use script::Script;

pub use crate::compat::cgi::*;

use super::draft::warn_of;
use super::report::{Report, take_explanations};
use super::{Build, Cause, Outcome, PageOptions, Request, Variables, invalidate};
use crate::error::Context;
use crate::file_cache::FileCache;
use crate::store::Access;
use crate::{Result, Time};
use journal::{JournalReader, JournalWriter};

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
    outdated_tag: Option<Vec<u8>>,
    output: (PipeReader, PipeWriter),
    journal: (UnixStream, JournalWriter),
    relay: Pid,
}

/// `loaded` has the script, and then the modules that it has read so far.
/// Any trouble is a warning, and the script then runs as it would without the cache.
pub async fn begin(cachedir: &Path, mut options: PageOptions, loaded: Vec<PathBuf>) -> Action {
    // The process is at least as old as the processor time that it has used.
    let age = Duration::try_from(clock_gettime(ClockId::ProcessCPUTime)).unwrap_or_default();
    let started = Time::now() - age;

    let mut variables = variables();
    // Not every server says which file it runs. And a script that is the same file in two releases
    // finds its modules by its real path.
    let script = [std::path::absolute(&loaded[0]), loaded[0].canonicalize()];
    for (name, path) in ["SCRIPT_FILENAME", "cwb.cache.code"]
        .into_iter()
        .zip(script)
    {
        let path = path.unwrap_or_else(|_| loaded[0].clone());
        variables.insert(name.into(), path.into_os_string().into_vec());
    }
    options.terms.files.push(loaded[0].clone());
    let mut request = Request::new(variables, &options);

    let cache = copy_body(&mut request)
        .context("read", "the request's body")
        .and_then(|()| open(cachedir, &options));
    let action = match cache {
        Ok(cache) => look_up(cache, &options, request, &loaded, started).await,
        Err(fault) => {
            let reason = request.bypass.clone().unwrap_or_else(|| {
                warn_of(fault);
                Cause::Unusable.into()
            });
            Report::new(None, &options, &request).not_cached(&reason);
            Action::Bypass
        }
    };
    log();
    action
}

/// Reports a request for which [`begin`] can't be called.
pub fn decline(cachedir: &Path, options: &PageOptions) {
    let (cache, request) = (open(cachedir, options), Request::new(variables(), options));
    let store = cache.as_ref().ok().map(|cache| &cache.store);
    Report::new(store, options, &request).not_cached(&Cause::Setup.into());
    log();
}

/// For a request that bypasses the cache and may change its page: what to do when the script ends.
pub fn invalidation(cachedir: &Path, options: PageOptions) -> Option<impl FnOnce() + use<>> {
    let tag = Request::new(variables(), &options).outdated_tag()?;
    let cachedir = std::path::absolute(cachedir).ok()?;
    Some(move || drop(open(&cachedir, &options).inspect(|cache| invalidate(cache, Some(&tag)))))
}

fn variables() -> Variables {
    let variable = |(name, value): (OsString, OsString)| {
        (name.to_string_lossy().into_owned(), value.into_vec())
    };
    std::env::vars_os().map(variable).collect()
}

fn open(cachedir: &Path, options: &PageOptions) -> Result<Rc<FileCache>> {
    FileCache::open(cachedir, options.store.clone(), Access::Script)
}

fn log() {
    let _ = io::stderr().write_all(take_explanations().as_bytes());
}

async fn look_up(
    cache: Rc<FileCache>,
    options: &PageOptions,
    request: Request,
    loaded: &[PathBuf],
    started: Time,
) -> Action {
    let outdated_tag = request.outdated_tag();
    let build = match super::look_up(&cache, options, request).await {
        Outcome::Miss(build) => *build,
        Outcome::Bypass => return Action::Bypass,
        Outcome::Hit(answer) => {
            // It fails if the visitor has left, and then nothing remains to be done.
            let _ = duplicate(io::stdout()).and_then(|mut output| {
                output.write_all(&answer.head)?;
                output.write_all(&answer.body)
            });
            return Action::Hit;
        }
    };
    build.ticket.depend_on_code(loaded, Some(started));
    let pipes = || -> io::Result<_> {
        let (reader, writer) = UnixStream::pair()?;
        Ok((io::pipe()?, (reader, JournalWriter::new(writer)?)))
    };
    match pipes().context("make", "a pipe") {
        Ok((output, journal)) => Action::Miss(Box::new(Fork {
            cache,
            build,
            outdated_tag,
            output,
            journal,
            relay: process::getpid(),
        })),
        Err(fault) => {
            warn_of(fault);
            build.ticket.reject(Cause::Unusable);
            Action::Bypass
        }
    }
}

/// Reads the request's body, and puts a copy in place of the standard input, for the script.
fn copy_body(request: &mut Request) -> io::Result<()> {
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
    Ok(())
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
            self.outdated_tag.map(|tag| (self.cache, tag)),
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
        let script = Script::new(self.cache, self.build.ticket, self.journal.1);
        if rustix::stdio::dup2_stdout(&self.output.1).is_err() {
            script.reject(Cause::Unusable);
        }
        script
    }

    /// If there can be no child.
    pub fn abandon(self) {
        self.build.ticket.reject(Cause::Unusable);
        drop(self);
        log();
    }
}
