//! The files and directories that make up one cache, for changing their owners and modes.

use std::fs::{File, Permissions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::{PermissionsExt, fchown};
use std::path::PathBuf;
use std::rc::Rc;

use cwb_cache::stat::Stat;
use cwb_cache::store::{CONFIG, Dir, OWN_DIRECTORIES, OWN_FILES};
use cwb_cache::{Context, Result};
use rustix::fs::FileType;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Directory,
    /// A file that every user of the cache writes to.
    Common,
    /// A file in one of the directories, which others only read, replace or remove.
    Entry,
    Config,
}

pub struct Part {
    pub role: Role,
    pub stat: Stat,
    dir: Rc<Dir>,
    /// `None` for `dir` itself.
    name: Option<String>,
}

/// Starts with `root` itself. Links, and what others have put there, are no part of the cache.
pub fn list(root: &Dir) -> Result<Vec<Part>> {
    let root = Rc::new(root.try_clone()?);
    let mut parts = vec![Part::directory(&root)?];
    parts.extend(Part::named(&root, CONFIG, Role::Config));
    for name in OWN_FILES {
        parts.extend(Part::named(&root, name, Role::Common));
    }
    for name in OWN_DIRECTORIES {
        match root.child(name) {
            Ok(None) => {}
            Ok(Some(dir)) => {
                let dir = Rc::new(dir);
                parts.push(Part::directory(&dir)?);
                // The records of corpora are rewritten in place.
                let role = match name {
                    "corpora" => Role::Common,
                    _ => Role::Entry,
                };
                let names = dir.names()?.into_iter();
                parts.extend(names.filter_map(|name| Part::named(&dir, &name, role)));
            }
            // Its permissions, which are the likely cause, can still be seen.
            Err(_) => parts.extend(Part::named(&root, name, Role::Directory)),
        }
    }
    Ok(parts)
}

impl Part {
    fn directory(dir: &Rc<Dir>) -> Result<Self> {
        Ok(Self {
            role: Role::Directory,
            stat: dir.stat()?,
            dir: dir.clone(),
            name: None,
        })
    }

    fn named(dir: &Rc<Dir>, name: &str, role: Role) -> Option<Self> {
        let kind = match role {
            Role::Directory => FileType::Directory,
            _ => FileType::RegularFile,
        };
        Some(Self {
            role,
            stat: dir.stat_of(name).filter(|stat| stat.kind() == kind)?,
            dir: dir.clone(),
            name: Some(name.to_owned()),
        })
    }

    pub fn path(&self) -> PathBuf {
        match &self.name {
            Some(name) => self.dir.path_of(name),
            None => self.dir.path().to_owned(),
        }
    }

    /// A file gets `mode` without `x`. One that is gone by now is fine.
    pub fn change(&self, user: u32, group: u32, mode: u32) -> Result<()> {
        let mode = match self.role {
            Role::Directory => (self.stat.mode & 0o7000) | mode,
            _ => mode & 0o666,
        };
        let is_given_away = (self.stat.user, self.stat.group) != (user, group);
        if !is_given_away && self.stat.mode & 0o7777 == mode {
            return Ok(());
        }
        let change = |file: io::Result<File>| {
            let file = file?;
            if is_given_away {
                fchown(&file, Some(user), Some(group))?;
            }
            file.set_permissions(Permissions::from_mode(mode))
        };
        let outcome = match &self.name {
            None => change(self.dir.as_fd().try_clone_to_owned().map(File::from)),
            Some(name) => match self.dir.read(name)? {
                None => Ok(()),
                // Whoever may write here could have linked anybody's file.
                Some((_, stat)) if stat.links > 1 => Err(io::Error::new(
                    io::ErrorKind::TooManyLinks,
                    "it has a hard link elsewhere",
                )),
                Some((file, _)) => change(Ok(file)),
            },
        };
        outcome.context("change", self.path())
    }
}
