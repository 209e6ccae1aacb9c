//! Owners and modes that would stop a cache's users.
//!
//! The cache directory says who those are: its owner, and its group or everyone if they may write
//! to it. One user's files may follow that user's umask, until a second user or a `mode` says
//! that the cache is shared.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use cwb_cache::stat::Stat;
use cwb_cache::{Error, Result};

use super::finding::{Finding, WARNING};
use crate::output;
use crate::site::parts::{self, Part, Role};
use crate::site::{self, Cache};

struct Users {
    /// The cache directory, with no more permissions than `CONFIG` gives.
    directory: Stat,
    /// Whom the cache is for, where that is one user.
    owner: Option<u32>,
    is_shared: bool,
}

/// Who is stopped, and the owner, group and mode that would let them in.
struct Remedy {
    stopped: String,
    user: u32,
    group: u32,
    mode: u32,
}

impl Users {
    fn remedy(&self, part: &Part) -> Option<Remedy> {
        let (needed, given) = match part.role {
            Role::Directory => (7, 7),
            Role::Common => (6, 6),
            Role::Entry => (4, 6),
            Role::Config => (4, 4),
        };
        let (user, group, mode) = (part.stat.user, part.stat.group, part.stat.mode);
        let [owner_can, members_can, all_can] = [6, 3, 0].map(|at| (mode >> at) & needed == needed);
        let group_can = all_can || (members_can && group == self.directory.group);
        let remedy = |stopped, user, group, classes: u32| Remedy {
            stopped,
            user,
            group,
            mode: (mode & 0o777) | (given * classes),
        };

        let writers = self.directory.mode & 0o022;
        let must_share = self.is_shared || user == 0;
        if must_share && writers & 0o002 != 0 && !all_can {
            Some(remedy("other users".into(), user, group, 0o111))
        } else if must_share && writers == 0o020 && !group_can {
            let group = self.directory.group;
            Some(remedy(format!("group {group}"), user, group, 0o110))
        } else if let Some(owner) = self.owner.filter(|owner| *owner != user)
            && writers == 0
            && !all_can
        {
            Some(remedy(format!("user {owner}"), owner, group, 0o100))
        } else {
            (user != 0 && !owner_can).then(|| remedy("its owner".into(), user, group, 0o100))
        }
    }
}

/// Call before a catalogue is opened: closing its file here would drop SQLite's locks.
pub fn check(dir: &Path, caches: &[Cache], repair: bool) -> Result<Vec<Finding>> {
    let directory = Stat::at(dir)
        .ok_or_else(|| Error::Invalid(format!("{} has been removed", dir.display())))?;
    let parts = caches.iter().map(|cache| parts::list(&cache.dirs.root));
    let parts = parts.collect::<Result<Vec<_>>>()?;
    let written = parts.iter().flatten();
    let written = written.filter(|part| matches!(part.role, Role::Common | Role::Entry));
    let writers: BTreeSet<_> = written
        .map(|part| part.stat.user)
        .filter(|user| *user != 0)
        .collect();
    let only_writer = writers.first().copied().filter(|_| writers.len() == 1);
    let owner = match (directory.user, directory.mode & 0o022) {
        (1.., 0) => Some(directory.user),
        _ => only_writer,
    };

    let (above, mut obstacles) = (site::full_path(dir)?, Vec::new());
    for (cache, parts) in caches.iter().zip(parts) {
        let mode = cache.store().settings.config.mode;
        // What its user has closed to readers is private on purpose.
        let is_readable = cache.dirs.root.stat()?.mode & 0o044 != 0;
        let users = Users {
            directory: Stat {
                mode: directory.mode & mode.unwrap_or(0o777),
                ..directory
            },
            owner,
            is_shared: mode.is_some() || (writers.len() > 1 && is_readable),
        };
        // The entries in one directory make one line.
        let mut found: BTreeMap<PathBuf, Vec<_>> = BTreeMap::new();
        for part in parts.iter().filter(|p| !p.stat.is_same_file(&directory)) {
            if let Some(remedy) = users.remedy(part) {
                let path = match part.role {
                    Role::Entry => part.path().with_file_name("*"),
                    _ => part.path(),
                };
                found.entry(path).or_default().push((part, remedy));
            }
        }
        obstacles.extend(found.iter().map(|(path, found)| {
            let name = path.strip_prefix(&above).unwrap_or(path);
            obstacle(cache, name, found, repair)
        }));
    }
    Ok(obstacles)
}

fn obstacle(cache: &Cache, name: &Path, found: &[(&Part, Remedy)], repair: bool) -> Finding {
    let (Part { stat, role, .. }, Remedy { stopped, .. }) = &found[0];
    let (user, mode) = (stat.user, stat.mode & 0o777);
    let what = match role {
        Role::Directory | Role::Common => "write to it".into(),
        Role::Config => "read it".into(),
        Role::Entry => format!("read {}", output::count(found.len(), "file", "files")),
    };
    let mut detail = format!("{stopped} can't {what} (owner {user}, mode {mode:03o})");
    let changes = found.iter().filter(|_| repair);
    let failures = changes.filter_map(|(part, to)| part.change(to.user, to.group, to.mode).err());
    let failure = failures.collect::<Vec<_>>().pop();
    if let Some(failure) = &failure {
        detail += &format!("; {failure}");
    }
    Finding {
        cache: cache.name(),
        problem: "permissions",
        name: name.display().to_string(),
        detail,
        repaired: repair && failure.is_none(),
        status: WARNING,
    }
}
