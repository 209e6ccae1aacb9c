//! Taking the next numbered name for a new entry.

use std::fs::File;

use super::numbering::{HIGHEST, read_highest};
use super::{Entry, Writer, lock};
use crate::Result;

/// A reserved name with its two empty files. Nobody loads or evicts it while `index` is open.
pub struct Reservation {
    pub number: u64,
    pub index: File,
    pub data: File,
}

impl Writer<'_> {
    /// Raises the floor over numbers that were issued without this catalogue knowing.
    pub(super) fn recover_floor(&mut self) {
        let found = self.dirs.root.read(HIGHEST);
        let kept = match found.map(|file| file.map(|(file, _)| read_highest(&file))) {
            Ok(None) => 0,
            Ok(Some(Some(kept))) => kept,
            // Damaged or unreadable.
            _ if self.state.highest > 0 => self.state.highest,
            // Numbers grow by one per stored entry at most, so the time in seconds is past them.
            _ => self.now.0 as u64 / 1_000_000_000,
        };
        if kept > self.state.highest || self.is_in_memory {
            self.state.floor = self.state.floor.max(kept);
            self.state.highest = self.state.highest.max(kept);
        }
    }

    /// Takes the next name for `stem`. An empty index file reserves it, for the original too.
    pub fn reserve(&mut self, stem: &str, corpus: &str) -> Result<Reservation> {
        self.store.require_config()?;
        self.recover_floor();
        let mut number = self.state.floor;
        loop {
            number += 1;
            let name = format!("{stem}-{number}");
            if self.catalogue.get(&name)?.is_some() {
                continue;
            }
            // The row first: if the catalogue fails, no file has been made.
            self.add(Entry {
                name: name.clone(),
                corpus: corpus.to_owned(),
                pending: true,
                ..Entry::default()
            })?;
            let Some(index) = self.dirs_to_change().index.create_file(&name)? else {
                // The original has taken the name just now.
                self.catalogue.delete(&name)?;
                self.state.stamp = None;
                continue;
            };
            // Only someone who asks for this id before it exists can hold its lock.
            match lock::try_exclusive(&index).then(|| self.dirs.data.replace_file(&name)) {
                Some(Ok(data)) => {
                    return Ok(Reservation {
                        number,
                        index,
                        data,
                    });
                }
                failed => {
                    self.withdraw(&name)?;
                    failed.transpose()?;
                }
            }
        }
    }
}
