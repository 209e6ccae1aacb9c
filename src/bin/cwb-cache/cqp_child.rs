//! A `cqp` process in child mode, driven as `CWB::CQP` drives it.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{self, Child, ChildStdin, ChildStdout, Stdio};
use std::time::Instant;

use cwb_cache::cqp::{Command, Reply, Text, Version};
use rustix::event::{PollFd, PollFlags, poll};

const END_OF_OUTPUT: &[u8] = b"-::-EOL-::-";
/// The scanner lets no query reach `unlock`, so the key need not be secret.
const LOCK_KEY: u32 = 1;

pub struct CqpChild {
    child: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
    /// A file, because a pipe could fill up while the output is being read.
    errors: File,
    errors_seen: u64,
    pub version: Option<Version>,
    /// CQP is ended if a command has not finished by then.
    pub deadline: Option<Instant>,
}

impl CqpChild {
    /// `owner` is the user and group to run as.
    pub fn start(program: &Path, registry: &[u8], owner: Option<(u32, u32)>) -> io::Result<Self> {
        let errors = tempfile::tempfile()?;
        let mut command = process::Command::new(program);
        command.args(["-c", "-r"]).arg(OsStr::from_bytes(registry));
        if let Some((user, group)) = owner {
            command.uid(user).gid(group);
        }
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(errors.try_clone()?)
            .spawn()?;
        let mut cqp = Self {
            input: child.stdin.take().expect("stdin is piped"),
            output: BufReader::new(child.stdout.take().expect("stdout is piped")),
            child,
            errors,
            errors_seen: 0,
            version: None,
            deadline: None,
        };
        let mut greeting = String::new();
        cqp.output.read_line(&mut greeting)?;
        cqp.version = greeting.split_whitespace().find_map(Version::parse);
        // This swallows any complaints about other corpora.
        cqp.exchange(b"set PrettyPrint off")?.ok();
        Ok(cqp)
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn run(&mut self, command: &Command) -> Reply {
        let text = &command.text.bytes;
        let reply = if command.locked {
            self.exchange(format!("set QueryLock {LOCK_KEY}").as_bytes())
                .and_then(|_| self.exchange(text))
                .and_then(|reply| {
                    self.exchange(format!("unlock {LOCK_KEY}").as_bytes())
                        .map(|_| reply)
                })
        } else {
            self.exchange(text)
        };
        reply.unwrap_or_else(|error| Err(vec![format!("CQP has ended: {error}").into()]))
    }

    fn wait_for_output(&mut self, deadline: Instant) -> io::Result<()> {
        let time_left = deadline.saturating_duration_since(Instant::now());
        let time_left = time_left.try_into().ok();
        let mut output = [PollFd::new(self.output.get_ref(), PollFlags::IN)];
        if self.output.buffer().is_empty() && poll(&mut output, time_left.as_ref())? == 0 {
            self.child.kill()?;
            return Err(io::ErrorKind::TimedOut.into());
        }
        Ok(())
    }

    fn exchange(&mut self, command: &[u8]) -> io::Result<Reply> {
        let mut line = Vec::from_iter(command.iter().map(|&b| if b == b'\n' { b' ' } else { b }));
        line.extend_from_slice(b";\n.EOL.;\n");
        self.input.write_all(&line)?;

        let mut lines = Vec::new();
        loop {
            self.deadline
                .map_or(Ok(()), |deadline| self.wait_for_output(deadline))?;
            let line = (&mut self.output).split(b'\n').next();
            match line.ok_or(io::ErrorKind::UnexpectedEof)?? {
                line if line == END_OF_OUTPUT => break,
                line if line.is_empty() => {}
                line => lines.push(Text::from_bytes(line)),
            }
        }
        let end = self.errors.metadata()?.len();
        let mut message = vec![0; (end - self.errors_seen).min(2000) as usize];
        self.errors
            .read_exact_at(&mut message, std::mem::replace(&mut self.errors_seen, end))?;
        let messages = message.split(|&b| b == b'\n').map(Text::from_bytes);
        Ok(match message.is_empty() {
            true => Ok(lines),
            false => Err(messages.collect()),
        })
    }
}

impl Drop for CqpChild {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
