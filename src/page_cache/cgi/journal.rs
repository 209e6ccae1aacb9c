//! The socket on which a CGI script, and any process that it forks, says what the page depends on.
//! With a pipe, SIGPIPE would end a job that the script has left running in the background.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use serde::{Deserialize, Serialize};

use crate::file_cache::dependencies::Notice;
use crate::page_cache::reason::Cause;
use crate::stat::Stat;

#[derive(Serialize, Deserialize)]
pub(super) enum Message {
    Notice(Notice),
    /// The files of the modules that a process has loaded.
    Loaded(BTreeSet<OsString>),
    /// The script has read this variable.
    Read(String),
    /// It may have read any.
    ReadAll(Cause),
    Reject(Cause),
    /// The script meant to end well, and has run its `END` blocks and its destructors.
    Ended,
}

pub(super) struct JournalWriter {
    socket: UnixStream,
    opened: Stat,
    sent: RefCell<BTreeSet<Vec<u8>>>,
}

impl JournalWriter {
    pub fn new(socket: UnixStream) -> std::io::Result<Self> {
        let opened = Stat::of(&socket)?;
        Ok(Self {
            socket,
            opened,
            sent: RefCell::default(),
        })
    }

    /// If this fails, [`Message::Ended`] does not arrive either, and the page is not stored.
    pub fn send(&self, message: &Message) {
        // A script that closes all descriptors may have a file of its own under this number.
        if let Ok(bytes) = postcard::to_allocvec(message)
            && self.sent.borrow_mut().insert(bytes.clone())
            && Stat::of(&self.socket).is_ok_and(|now| now.is_same_file(&self.opened))
        {
            let length = (bytes.len() as u32).to_le_bytes();
            let _ = (&self.socket).write_all(&[&length, &bytes[..]].concat());
        }
    }
}

pub(super) struct JournalReader {
    /// `None` once all writers are gone.
    pub socket: Option<UnixStream>,
    unread: Vec<u8>,
}

impl JournalReader {
    pub fn new(socket: UnixStream) -> Self {
        Self {
            socket: Some(socket),
            unread: Vec::new(),
        }
    }

    /// Call when the socket is ready.
    pub fn read(&mut self) {
        read_some(&mut self.socket, &mut self.unread);
    }

    pub fn next_message(&mut self) -> Option<Message> {
        let (length, rest) = self.unread.split_first_chunk()?;
        let length = u32::from_le_bytes(*length) as usize;
        let message = postcard::from_bytes(rest.get(..length)?).ok()?;
        self.unread.drain(..4 + length);
        Some(message)
    }

    /// False if a message was cut short, or mixed with that of another process.
    pub fn is_whole(&self) -> bool {
        self.unread.is_empty()
    }
}

/// Appends what a ready stream has, and closes it at its end.
pub(super) fn read_some(stream: &mut Option<impl Read>, bytes: &mut Vec<u8>) {
    let mut block = [0; 1 << 14];
    match stream.as_mut().map(|stream| stream.read(&mut block)) {
        Some(Ok(length @ 1..)) => bytes.extend(&block[..length]),
        Some(Err(error)) if error.kind() == std::io::ErrorKind::Interrupted => {}
        _ => *stream = None,
    }
}
