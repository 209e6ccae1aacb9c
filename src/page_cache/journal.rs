//! The pipe on which a CGI script, and any process that it forks, says what the page depends on.

use std::io::{PipeReader, PipeWriter, Read, Write};

use serde::{Deserialize, Serialize};

use crate::file_cache::Note;
use crate::stat::Stat;

#[derive(Serialize, Deserialize)]
pub(super) enum Message {
    Note(Note),
    /// The script has got as far as the last of its `END` blocks.
    Ended,
}

pub(super) struct JournalWriter {
    pipe: PipeWriter,
    opened: Stat,
}

impl JournalWriter {
    pub fn new(pipe: PipeWriter) -> std::io::Result<Self> {
        let opened = Stat::of(&pipe)?;
        Ok(Self { pipe, opened })
    }

    /// If this fails, [`Message::Ended`] does not arrive either, and the page is not stored.
    pub fn send(&self, message: &Message) {
        // A script that closes all descriptors may have a file of its own under this number.
        if Stat::of(&self.pipe).is_ok_and(|now| now.is_same_file(&self.opened))
            && let Ok(bytes) = postcard::to_allocvec(message)
        {
            let length = (bytes.len() as u32).to_le_bytes();
            let _ = (&self.pipe).write_all(&[&length, &bytes[..]].concat());
        }
    }
}

pub(super) struct JournalReader {
    /// `None` once all writers are gone.
    pub pipe: Option<PipeReader>,
    unread: Vec<u8>,
}

impl JournalReader {
    pub fn new(pipe: PipeReader) -> Self {
        Self {
            pipe: Some(pipe),
            unread: Vec::new(),
        }
    }

    /// Call when the pipe is ready.
    pub fn read(&mut self) {
        read_some(&mut self.pipe, &mut self.unread);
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

/// Appends what a ready pipe has, and closes it at its end.
pub(super) fn read_some(pipe: &mut Option<PipeReader>, bytes: &mut Vec<u8>) {
    let mut block = [0; 1 << 14];
    match pipe.as_mut().map(|pipe| pipe.read(&mut block)) {
        Some(Ok(length @ 1..)) => bytes.extend(&block[..length]),
        Some(Err(error)) if error.kind() == std::io::ErrorKind::Interrupted => {}
        _ => *pipe = None,
    }
}
