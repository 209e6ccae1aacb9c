//! Where a store's files are. Its directories may be removed or moved away at any time.

use std::cell::RefCell;
use std::fs::File;
use std::path::PathBuf;
use std::rc::Rc;

use crate::Result;
use crate::fs::{Dir, lock};
use crate::stat::Stat;

/// What a store or the cache on top of it may keep in its root, besides `CONFIG`.
pub const OWN_DIRECTORIES: [&str; 5] = ["index", "data", "work", "corpora", "remote"];
pub const OWN_FILES: [&str; 9] = [
    "lock",
    "catalogue.sqlite",
    "catalogue.sqlite-wal",
    "catalogue.sqlite-shm",
    "catalogue.sqlite-journal",
    "highest-id",
    "hits",
    "stamps",
    "marks",
];

pub struct Dirs {
    pub root: Dir,
    pub index: Dir,
    pub data: Dir,
    /// Of `index` and `data`, when they were opened.
    opened: [Stat; 2],
}

impl Dirs {
    /// Of `index` and `data`.
    pub(super) fn stats(&self) -> Result<[Stat; 2]> {
        Ok([self.index.stat()?, self.data.stat()?])
    }

    /// Whether the paths still lead to the directories that are open.
    fn are_in_place(&self, checks_data: bool) -> bool {
        let is_at = |dir: &Dir, then| Stat::at(dir.path()).is_some_and(|s| s.is_same_file(then));
        let [index, data] = &self.opened;
        is_at(&self.index, index) && (!checks_data || is_at(&self.data, data))
    }
}

/// An entry's index file with a shared lock, which keeps eviction away.
pub struct Pin {
    pub file: File,
    pub stat: Stat,
}

impl Pin {
    /// `None` if there is no such entry, or it is being written or removed.
    pub fn take(dirs: &Dirs, name: &str) -> Result<Option<Self>> {
        // An eviction may come between opening and locking.
        Ok(dirs.index.read(name)?.and_then(|(file, _)| {
            let stat = lock::try_shared(&file).then(|| Stat::of(&file))?.ok()?;
            (stat.links > 0).then_some(Self { file, stat })
        }))
    }

    /// Turns the exclusive lock on a new entry into a pin. Call with the write lock held.
    pub(crate) fn keep(index: &File) {
        lock::try_shared(index);
    }
}

/// Opens a store's directories, and keeps them open while they stay in place.
#[derive(Default)]
pub struct Layout {
    pub cachedir: PathBuf,
    pub subdirectory: Option<&'static str>,
    /// For new files and directories.
    pub mode: Option<u32>,
    /// Whether existing directories get `mode` too.
    pub enforces_mode: bool,
    pub open: RefCell<Option<Rc<Dirs>>>,
}

impl Layout {
    pub fn path(&self) -> PathBuf {
        match self.subdirectory {
            Some(name) => self.cachedir.join(name),
            None => self.cachedir.clone(),
        }
    }

    pub fn root(&self) -> Result<Option<Dir>> {
        match (Dir::open(&self.cachedir, self.mode)?, self.subdirectory) {
            (Some(cachedir), Some(name)) => cachedir.child(name),
            (root, _) => Ok(root),
        }
    }

    /// `None` until something has been stored. Unless `checks_data`, `data` may have been moved.
    pub fn dirs(&self, checks_data: bool) -> Result<Option<Rc<Dirs>>> {
        let open = self.open.borrow().clone();
        if let Some(dirs) = open.filter(|dirs| dirs.are_in_place(checks_data)) {
            return Ok(Some(dirs));
        }
        self.open.take();
        let Some(root) = self.root()? else {
            return Ok(None);
        };
        let children = root.child("index")?.zip(root.child("data")?);
        children
            .map(|(index, data)| self.keep_open(root, index, data))
            .transpose()
    }

    pub fn make_dirs(&self) -> Result<Rc<Dirs>> {
        if let Some(dirs) = self.dirs(true)? {
            return Ok(dirs);
        }
        let mut root = Dir::create(&self.cachedir, self.mode)?;
        if let Some(name) = self.subdirectory {
            root = root.create_child(name)?;
        }
        let (index, data) = (root.create_child("index")?, root.create_child("data")?);
        self.keep_open(root, index, data)
    }

    fn keep_open(&self, root: Dir, index: Dir, data: Dir) -> Result<Rc<Dirs>> {
        let opened = [index.stat()?, data.stat()?];
        if self.enforces_mode {
            index.apply_mode();
            data.apply_mode();
            // Closing a directory of root's would lock out the user whose cache is in it.
            if root.stat()?.user == opened[0].user {
                root.apply_mode();
            }
        }
        let dirs = Rc::new(Dirs {
            root,
            index,
            data,
            opened,
        });
        self.open.replace(Some(dirs.clone()));
        Ok(dirs)
    }
}

/// The part of an entry's name before its colon.
pub fn corpus_of(name: &str) -> &str {
    name.split_once(':').unwrap_or_default().0
}
