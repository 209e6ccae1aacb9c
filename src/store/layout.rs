//! The store's directories, which may be removed or moved away at any time.

use std::rc::Rc;

use super::{Dir, Store};
use crate::Result;
use crate::stat::Stat;

/// What a store or the cache on top of it may keep in its root, besides `CONFIG`.
pub const OWN_DIRECTORIES: [&str; 4] = ["index", "data", "work", "corpora"];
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

    /// Whether the paths still lead to the directories that are open: to `index`, or to both.
    fn are_in_place(&self, how_many: usize) -> bool {
        let is_in_place = |(dir, then): (&Dir, &Stat)| {
            Stat::at(dir.path()).is_some_and(|now| now.is_same_file(then))
        };
        [&self.index, &self.data]
            .into_iter()
            .zip(&self.opened)
            .take(how_many)
            .all(is_in_place)
    }
}

impl Store {
    pub(crate) fn root(&self) -> Result<Option<Dir>> {
        match (
            Dir::open(&self.cachedir, self.settings.mode)?,
            self.kind.subdirectory,
        ) {
            (Some(cachedir), Some(name)) => cachedir.child(name),
            (root, _) => Ok(root),
        }
    }

    /// `None` until something has been stored.
    pub fn dirs(&self) -> Result<Option<Rc<Dirs>>> {
        self.dirs_checking(2)
    }

    /// Like [`dirs`](Self::dirs), but quicker, for a look-up to which an old `data` is only a miss.
    pub fn dirs_to_look_up(&self) -> Result<Option<Rc<Dirs>>> {
        self.dirs_checking(1)
    }

    fn dirs_checking(&self, how_many: usize) -> Result<Option<Rc<Dirs>>> {
        if let Some(dirs) = self
            .open_dirs
            .borrow()
            .as_ref()
            .filter(|dirs| dirs.are_in_place(how_many))
        {
            return Ok(Some(dirs.clone()));
        }
        self.open_dirs.take();
        let Some(root) = self.root()? else {
            return Ok(None);
        };
        let children = root.child("index")?.zip(root.child("data")?);
        children
            .map(|(index, data)| self.keep_open(root, index, data))
            .transpose()
    }

    pub fn make_dirs(&self) -> Result<Rc<Dirs>> {
        if let Some(dirs) = self.dirs()? {
            return Ok(dirs);
        }
        let mut root = Dir::create(&self.cachedir, self.settings.mode)?;
        if let Some(name) = self.kind.subdirectory {
            root = root.create_child(name)?;
        }
        let (index, data) = (root.create_child("index")?, root.create_child("data")?);
        self.keep_open(root, index, data)
    }

    fn keep_open(&self, root: Dir, index: Dir, data: Dir) -> Result<Rc<Dirs>> {
        let opened = [index.stat()?, data.stat()?];
        // A mode that someone has asked for applies to an existing cache too.
        let asked_for = self.settings.arguments.mode.or(self.settings.config.mode);
        if asked_for.is_some() && !self.is_operators {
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
        self.open_dirs.replace(Some(dirs.clone()));
        Ok(dirs)
    }
}
