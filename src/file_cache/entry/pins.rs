//! Keeps the files whose paths were last handed out from being removed.

use std::any::Any;
use std::cell::RefCell;
use std::path::PathBuf;

use crate::store::{Pin, Recent, Store};
use crate::uses::{self, Use};

#[derive(Default)]
pub struct Pins(RefCell<Recent<Box<dyn Any>>>);

impl Pins {
    /// Returns the path of the entry's data file.
    pub fn pin(&self, store: &Store, name: &str) -> Option<PathBuf> {
        let dirs = store.dirs().ok()??;
        self.keep(name, Pin::take(&dirs, name).ok()??.file);
        uses::report(|| Use::Entry {
            id: name.into(),
            index: dirs.index.path_of(name),
        });
        Some(dirs.data.path_of(name))
    }

    /// `guard` is a locked index file, or the directory of a file that was not stored.
    pub fn keep(&self, name: &str, guard: impl Any) {
        self.0.borrow_mut().keep(name, Box::new(guard));
    }
}
