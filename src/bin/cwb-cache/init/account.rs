//! The user whom a cache is made for.

use std::process::Command;

use cwb_cache::stat::Stat;
use cwb_cache::{Context, Error, Result};

const NO_OWNER: &str = "name the user who runs the scripts, as in --owner www-data";

pub struct Account {
    pub name: String,
    pub user: u32,
    /// The primary one. A bare number, as containers use, has none.
    pub group: Option<u32>,
    groups: Vec<u32>,
}

/// `id` knows every source of accounts, LDAP included. Empty if there is no such user.
fn ids(option: &str, name: &str) -> Result<Vec<u32>> {
    let answer = Command::new("id").args([option, "--", name]).output();
    let numbers = String::from_utf8_lossy(&answer.context("run", "id")?.stdout).into_owned();
    Ok(numbers.split_whitespace().flat_map(str::parse).collect())
}

impl Account {
    /// The user of this name or number, or the one who runs the command.
    pub fn for_owner(name: Option<&str>) -> Result<Self> {
        let invalid = |message: String| Err(Error::Invalid(message));
        let you = rustix::process::geteuid().as_raw();
        let name = match name {
            Some(name) => name.to_owned(),
            None if you != 0 => you.to_string(),
            None => return invalid(NO_OWNER.into()),
        };
        // The highest number tells `chown` to change nothing.
        let number = name.parse().ok().filter(|number| *number != u32::MAX);
        let listed = ids("-u", &name)?.pop().filter(|_| !name.is_empty());
        let Some(user) = listed.or(number) else {
            return invalid(format!("there is no user {name:?}"));
        };
        if you != 0 && user != you {
            return invalid(format!("only root can make a cache for {name}"));
        }
        Ok(Self {
            user,
            group: ids("-g", &name)?.pop(),
            groups: ids("-G", &name)?,
            name,
        })
    }

    /// By the directory's mode; an access control list could say otherwise.
    pub fn can_enter(&self, directory: &Stat) -> bool {
        let bit = if self.user == directory.user {
            0o100
        } else if self.groups.contains(&directory.group) {
            0o010
        } else {
            0o001
        };
        self.user == 0 || directory.mode & bit != 0
    }
}
