use std::path::PathBuf;
use std::time::Duration;

use crate::Time;

#[doc(hidden)]
pub use crate::{
    file_cache::dependencies::{Notice as Note, Start, broadcast as tell_pages},
    file_cache::{Computation as Ticket, EntryOptions as Terms, HitOrMiss as Begun},
    page_cache::{Draft as PageTicket, reject_pages as spoil_pages},
};

#[doc(hidden)]
#[rustfmt::skip]
impl Note {
    pub fn spoiled() -> Self { Self::Failed }
}

#[doc(hidden)]
#[rustfmt::skip]
impl PageTicket {
    pub async fn finish(self, page: &[u8], lifetime: Option<Duration>) { self.store(page, lifetime).await; }
    pub fn is_spoiled(&self) -> bool { self.is_rejected() }
    pub fn note(&self, note: &Note) { self.notify(note) }
    pub fn note_code(&self, files: &[PathBuf], since: Option<Time>) { self.depend_on_code(files, since) }
}
