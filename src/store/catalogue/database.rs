//! The catalogue's SQLite connection, kept usable through forks, deletion and damage.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::{Duration, Instant};

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags};
use tempfile::TempDir;

use super::tables::{SCHEMA, SCHEMA_VERSION};
use crate::error::Context;
use crate::fs::{Dir, is_on_network, ownership::set_group};
use crate::stat::Stat;
use crate::{Error, Result};

pub const FILE: &str = "catalogue.sqlite";
const LOG: &str = "catalogue.sqlite-wal";
const LOG_INDEX: &str = "catalogue.sqlite-shm";
const FILES: [&str; 4] = [LOG, LOG_INDEX, "catalogue.sqlite-journal", FILE];

/// How long a catalogue in memory serves before the file gets another try.
const MEMORY_LIFETIME: Duration = Duration::from_secs(60);

enum Backing {
    /// The files as they were when opened.
    Disk { file: Stat, log_index: Option<Stat> },
    /// In place of a file that can't be written or is from a newer release.
    Memory(Instant),
    /// A copy, for looking at a cache without changing it.
    Copy(#[allow(dead_code, reason = "removed on drop")] TempDir),
}

pub struct Database {
    pub connection: Connection,
    backing: Backing,
    /// The cache directory, to check on the files before closing.
    root: std::path::PathBuf,
    opener: u32,
}

impl Database {
    /// Call with the write lock held if `create` is true.
    pub fn on_disk(root: &Dir, create: bool) -> Result<Self> {
        let is_sound =
            |file: &Stat| file.size > 0 && !FILES.iter().any(|name| root.is_planted(name));
        let mut file = root.stat_of(FILE).filter(is_sound);
        if file.is_none() && create {
            Self::discard(root)?;
            root.create_file(FILE)?;
            file = root.stat_of(FILE);
        }
        let file = file
            .ok_or(ErrorKind::NotFound)
            .context("open", root.path_of(FILE))?;
        // SQLite's NOFOLLOW refuses a link anywhere in the path.
        let directory = root.path().canonicalize().context("open", root.path())?;
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE
            | OpenFlags::SQLITE_OPEN_NO_MUTEX
            | OpenFlags::SQLITE_OPEN_NOFOLLOW;
        let connection = Connection::open_with_flags(directory.join(FILE), flags)?;
        connection.busy_timeout(Duration::from_millis(500))?;
        // A catalogue can be rebuilt, so it is not worth a disk flush.
        connection.execute_batch("PRAGMA synchronous = OFF; PRAGMA cache_size = -1024")?;
        // A write-ahead log needs shared memory, which hosts on a network do not have.
        let is_local = cfg!(target_os = "linux") && !is_on_network(root);
        let journal = if is_local { "WAL" } else { "TRUNCATE" };
        if file.size == 0 || !is_local {
            connection.execute_batch(&format!(
                "PRAGMA page_size = 1024; PRAGMA journal_mode = {journal}"
            ))?;
        }
        if file.size == 0 {
            connection.execute_batch(SCHEMA)?;
        }
        check_version(&connection, root)?;
        let log_index = root.stat_of(LOG_INDEX);
        // SQLite gives its other files the catalogue's mode, but not its group.
        if log_index.is_some_and(|index| index.group != file.group) {
            for name in [LOG, LOG_INDEX] {
                set_group(root, name, file.group);
            }
        }
        Ok(Self::new(
            connection,
            Backing::Disk { file, log_index },
            root,
        ))
    }

    pub fn in_memory(root: &Dir) -> Result<Self> {
        let connection = Connection::open_in_memory()?;
        connection.execute_batch(SCHEMA)?;
        Ok(Self::new(connection, Backing::Memory(Instant::now()), root))
    }

    /// Call with the write lock held. Even a reader would create files next to the original.
    pub fn copy_of(root: &Dir) -> Result<Self> {
        let copy_to = |place: &Path| -> Result<TempDir> {
            let directory = tempfile::tempdir_in(place).context("create a directory in", place)?;
            for name in [FILE, LOG] {
                if let Some((mut source, _)) = root.read(name)? {
                    std::fs::File::create(directory.path().join(name))
                        .and_then(|mut copy| std::io::copy(&mut source, &mut copy))
                        .context("copy", root.path_of(name))?;
                }
            }
            Ok(directory)
        };
        // In a container, the first may be read-only.
        let directory = copy_to(&std::env::temp_dir()).or_else(|fault| {
            let mut others = [Path::new("/dev/shm"), root.path()].into_iter();
            others.find_map(|place| copy_to(place).ok()).ok_or(fault)
        })?;
        let connection = Connection::open(directory.path().join(FILE))?;
        check_version(&connection, root)?;
        Ok(Self::new(connection, Backing::Copy(directory), root))
    }

    fn new(connection: Connection, backing: Backing, root: &Dir) -> Self {
        connection.set_prepared_statement_cache_capacity(32);
        Self {
            connection,
            backing,
            root: root.path().to_owned(),
            opener: std::process::id(),
        }
    }

    /// Call with the write lock held.
    pub fn discard(root: &Dir) -> Result<()> {
        FILES.iter().try_for_each(|name| root.remove(name))
    }

    /// Frees up to a megabyte. Where that fails, the log is as good as before.
    pub fn empty_log(&self) {
        let connection = &self.connection;
        let _ = connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)");
    }

    pub fn is_in_memory(&self) -> bool {
        matches!(self.backing, Backing::Memory(_))
    }

    /// False once the files were replaced or cut short. SQLite maps the log's index into memory,
    /// so using a shortened one would kill the process.
    pub fn is_current(&self, root: &Dir) -> bool {
        let is_intact = |name: &str, then: &Stat, least: u64| {
            root.stat_of(name)
                .is_some_and(|now| now.is_same_file(then) && now.size >= least)
        };
        match &self.backing {
            Backing::Disk { file, log_index } => {
                is_intact(FILE, file, 1)
                    && log_index.is_none_or(|then| is_intact(LOG_INDEX, &then, then.size))
            }
            Backing::Memory(since) => since.elapsed() < MEMORY_LIFETIME,
            Backing::Copy(_) => true,
        }
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        // On closing, SQLite writes its log back and deletes it by name. That is for the process
        // that opened it, and only while the names are still those of its files. In doubt the log
        // stays, and the next process reads it.
        let root = Dir::open(&self.root, None).ok().flatten();
        if self.opener != std::process::id() || !root.is_some_and(|root| self.is_current(&root)) {
            let leave_log = DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
            let _ = self.connection.set_db_config(leave_log, true);
        }
    }
}

fn check_version(connection: &Connection, root: &Dir) -> Result<()> {
    match connection.pragma_query_value(None, "user_version", |row| row.get(0))? {
        SCHEMA_VERSION => Ok(()),
        0 => Err(Error::Damaged {
            path: root.path_of(FILE),
            cause: "it has no tables".into(),
        }),
        newer => Err(Error::Invalid(format!(
            "{} has format version {newer}, from a newer release",
            root.path_of(FILE).display()
        ))),
    }
}

/// Whether a new catalogue file would cure `error`.
pub fn is_damage(error: &Error) -> bool {
    use ErrorCode::*;
    let Error::Catalogue(error) = error else {
        return matches!(error, Error::Damaged { .. });
    };
    let passing = [DatabaseBusy, DatabaseLocked, OutOfMemory, DiskFull];
    let no_access = [ReadOnly, CannotOpen, PermissionDenied, SystemIoFailure];
    let code = error.sqlite_error_code();
    code.is_none_or(|code| !passing.contains(&code) && !no_access.contains(&code))
}

type Slot = Mutex<Option<Database>>;

/// All of the process's slots, and the process they were filled in.
static SLOTS: Mutex<(u32, Vec<Weak<Slot>>)> = Mutex::new((0, Vec::new()));

/// Holds one store's connection.
///
/// SQLite shares lock state between all connections of a process to one file. A child that still
/// had any of its parent's connections would believe it held the parent's locks, so the first
/// use after a fork closes them all.
pub struct DatabaseSlot(Arc<Slot>);

impl Default for DatabaseSlot {
    fn default() -> Self {
        let slot = Arc::default();
        let mut slots = SLOTS.lock().unwrap_or_else(PoisonError::into_inner);
        slots.1.retain(|slot| slot.strong_count() > 0);
        slots.1.push(Arc::downgrade(&slot));
        Self(slot)
    }
}

impl DatabaseSlot {
    pub fn with<T>(&self, work: impl FnOnce(&mut Option<Database>) -> T) -> T {
        let mut slots = SLOTS.lock().unwrap_or_else(PoisonError::into_inner);
        let process = std::process::id();
        if std::mem::replace(&mut slots.0, process) != process {
            for slot in slots.1.iter().filter_map(Weak::upgrade) {
                drop(slot.try_lock().map(|mut inherited| inherited.take()));
            }
        }
        drop(slots);
        work(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
