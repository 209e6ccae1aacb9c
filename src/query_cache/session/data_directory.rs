//! CQP's data directory, in which the ids last handed to the script have to stay usable.
//!
//! Each `set DataDirectory` makes CQP forget the results it has loaded, and look for their files
//! again. So the last few entries are either pinned in the shared directory, or linked into a
//! private one.

use std::collections::HashMap;
use std::fs::File;
use std::path::PathBuf;

use super::respelling::respell;
use crate::error::Context;
use crate::query_cache::entry::DataFile;
use crate::store::{Dir, Dirs, Recent, Scratch, Store};
use crate::{Result, Time};

#[derive(Default)]
pub struct DataDirectory {
    /// Names with their pins, oldest first.
    kept: Recent<Option<File>>,
    private: Option<Scratch>,
    /// The names in the private directory.
    placed: Vec<String>,
    /// CQP's registry directory, for the names whose files have another.
    relocated: HashMap<String, Vec<u8>>,
}

/// The time in the spelling of the registry under which CQP has an id's corpus.
type Spelling<'a> = &'a dyn Fn(&str) -> Option<Time>;

/// Spelled as the original spells it, with two slashes after a directory that ends in one.
pub fn shared(store: &Store) -> PathBuf {
    let mut path = store.path().into_os_string();
    path.push("/data");
    path.into()
}

impl DataDirectory {
    /// The private directory, made again after a fork or after it was removed.
    fn private_dir(&mut self, store: &Store, dirs: &Dirs, spelling: Spelling) -> Result<&Dir> {
        let scratch = match self.private.take().filter(Scratch::is_held) {
            Some(scratch) => scratch,
            None => {
                let scratch = store.work().new_scratch(dirs)?;
                self.placed = self.kept.names().map(str::to_owned).collect();
                for name in &self.placed {
                    let data = DataFile::read(&dirs.data, name);
                    let (registry, reopened) = (self.registry_of(name), spelling(name));
                    let _ = data.and_then(|data| {
                        place(&scratch.dir, dirs, name, &data, registry, reopened)
                    });
                }
                scratch
            }
        };
        Ok(&self.private.insert(scratch).dir)
    }

    /// Puts an entry in the private directory, and returns that directory's path.
    pub fn place(
        &mut self,
        store: &Store,
        dirs: &Dirs,
        name: &str,
        data: &DataFile,
        spelling: Spelling,
    ) -> Result<PathBuf> {
        let registry = self.registry_of(name);
        let private = self.private_dir(store, dirs, spelling)?;
        let placed = place(private, dirs, name, data, registry, spelling(name))
            .map(|()| private.path().to_owned());
        self.add_placed(name);
        placed
    }

    /// Has `name` loaded as a result of the corpus in `registry`, or else in the one that it names.
    pub fn relocate(&mut self, name: &str, registry: Option<Vec<u8>>) {
        match registry {
            Some(registry) => self.relocated.insert(name.into(), registry),
            None => self.relocated.remove(name),
        };
    }

    fn registry_of(&self, name: &str) -> Option<Vec<u8>> {
        self.relocated.get(name).cloned()
    }

    /// The private directory, with a file for CQP to save to: if possible, the entry's own.
    pub fn prepare(
        &mut self,
        store: &Store,
        dirs: &Dirs,
        name: &str,
        spelling: Spelling,
    ) -> Result<Dir> {
        let private = self.private_dir(store, dirs, spelling)?.try_clone()?;
        self.add_placed(name);
        if spelling(name).is_some() || dirs.data.link(name, &private).is_err() {
            private.replace_file(name)?;
        }
        Ok(private)
    }

    /// `name` is in the private directory until the next [`keep`](Self::keep) that leaves it out.
    fn add_placed(&mut self, name: &str) {
        if !self.is_placed(name) {
            self.placed.push(name.to_owned());
        }
    }

    /// With AutoSave, CQP puts files in the private directory too.
    pub fn has_file(&self, name: &str) -> bool {
        self.private
            .as_ref()
            .is_some_and(|private| private.dir.stat_of(name).is_some())
    }

    fn is_placed(&self, name: &str) -> bool {
        self.placed.iter().any(|placed| placed == name)
    }

    pub fn keep(&mut self, name: &str, pin: File) {
        // A link keeps the data whatever is evicted, and leaves eviction a free hand.
        self.kept.keep(name, (!self.is_placed(name)).then_some(pin));
        self.tidy();
    }

    pub fn release(&mut self, is_released: impl Fn(&str, &Option<File>) -> bool) {
        self.kept.release(is_released);
    }

    /// Removes from the private directory what is not kept.
    pub fn tidy(&mut self) {
        let private = self.private.as_ref().filter(|scratch| scratch.is_own());
        self.placed.retain(|name| {
            let is_kept = self.kept.names().any(|kept| kept == name);
            if let Some(scratch) = private.filter(|_| !is_kept) {
                let _ = scratch.dir.remove(name);
            }
            is_kept
        });
        self.relocated.retain(|name, _| self.placed.contains(name));
    }
}

/// A CQP whose registry was respelled gets a copy that names the new spelling.
/// The plain one would take it back to the corpus as it was.
fn place(
    private: &Dir,
    dirs: &Dirs,
    name: &str,
    data: &DataFile,
    registry: Option<Vec<u8>>,
    reopened: Option<Time>,
) -> Result<()> {
    if registry.is_none() && reopened.is_none() && dirs.data.link(name, private).is_ok() {
        return Ok(());
    }
    let plain = registry.as_deref().or(data.registry());
    let registry = plain.map(|plain| reopened.map_or(plain.to_vec(), |time| respell(plain, time)));
    let copy = private.replace_file(name)?;
    data.copy_to(&copy, registry.as_deref())
        .context("write", private.path_of(name))
}
