//! The caches in one directory, behind one face.

pub mod parts;

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use cwb_cache::cqp::{CorpusName, ResultName};
use cwb_cache::file_cache::{FileCache, Header};
use cwb_cache::query_cache::{Inspector, QueryCache};
use cwb_cache::remote::Address;
use cwb_cache::settings::{MATCHES_PER_MEGABYTE, Options};
use cwb_cache::store::{Access, Dirs, Entry, Inventory, Store, Writer, number_of};
use cwb_cache::{Context, Error, Result, Verdict, task};

use crate::output::progress::Progress;
use crate::output::{complain, decode};

#[derive(clap::Args)]
pub struct Directory {
    /// The scripts' -cachedir
    pub dir: PathBuf,
}

pub fn corpus_name(name: &str) -> Result<String, &'static str> {
    let name = CorpusName::parse(name.to_ascii_uppercase().as_bytes());
    name.map(|name| name.to_string())
        .ok_or("a corpus name has only letters, digits, _ and -")
}

pub enum CacheKind {
    Queries(Box<QueryCache>, Inspector),
    Files(Rc<FileCache>),
}

pub struct Cache {
    pub kind: CacheKind,
    pub dirs: Rc<Dirs>,
}

/// What an entry's files say.
pub struct Details {
    pub verdict: Verdict,
    /// Why the verdict may not be that of the scripts.
    pub doubt: Option<String>,
    /// The query, subquery, keyword and sort; or the start of a key.
    pub lines: [String; 4],
    pub matches: Option<u64>,
}

/// A limit that neither the operator nor `CONFIG` has given is no limit, never a default.
pub fn no_limits() -> Options {
    Options {
        megabytes: Some(f64::INFINITY),
        hours: Some(f64::INFINITY),
        ..Options::default()
    }
}

/// The query cache and the file cache, as far as they exist.
pub fn open(dir: &Path, access: Access) -> Result<Vec<Cache>> {
    let not_a_cache =
        |why: &str| Error::Invalid(format!("{} is not a cache directory: {why}", dir.display()));
    dir.read_dir().or_else(|error| match error.kind() {
        ErrorKind::PermissionDenied => Err(error).context("read", dir),
        ErrorKind::NotFound => Err(not_a_cache("it does not exist")),
        other => Err(not_a_cache(&other.to_string())),
    })?;
    if dir.join("stamps").exists() && dir.canonicalize().is_ok_and(|dir| dir.ends_with("files")) {
        return Err(not_a_cache(
            "it is the file cache's part of one; name the directory above it",
        ));
    }
    let caches = [
        Cache::queries(dir, no_limits(), access)?,
        Cache::files(dir, no_limits(), access)?,
    ];
    let caches: Vec<_> = caches.into_iter().flatten().collect();
    if caches.is_empty() {
        return Err(not_a_cache("it has no index/ and data/ with cache entries"));
    }
    Ok(caches)
}

/// From the root, without `.` and a final slash.
pub fn full_path(dir: &Path) -> Result<PathBuf> {
    let path = std::path::absolute(dir).context("use the directory", dir)?;
    Ok(path.components().collect())
}

/// A cache that is closed to the operator must not pass for one that has been dealt with.
fn is_there(path: &Path, access: Access) -> Result<bool> {
    let found = match path.try_exists() {
        Err(error) if error.kind() == ErrorKind::NotADirectory => Ok(false),
        other => other.context("examine", path),
    };
    if let (Err(error), Access::DRY_RUN) = (&found, access) {
        complain(format_args!("{error}; that cache is left out"));
        return Ok(false);
    }
    found
}

/// Whether this release has written to the directory.
fn is_in_use(dirs: &Dirs) -> bool {
    let has = |name: &str| dirs.root.stat_of(name).is_some();
    has("lock") && (has("catalogue.sqlite") || has("highest-id") || has("stamps"))
}

pub fn access(changes_things: bool) -> Access {
    if changes_things {
        Access::Operator
    } else {
        Access::DRY_RUN
    }
}

impl Cache {
    pub fn queries(dir: &Path, options: Options, access: Access) -> Result<Option<Self>> {
        if !is_there(&dir.join("index"), access)? {
            return Ok(None);
        }
        let cache = QueryCache::open(dir, options, access)?;
        let Some(dirs) = cache.store.dirs()? else {
            return Ok(None);
        };
        // Other programs have directories of these names too.
        if !is_in_use(&dirs) {
            let (index, data) = (dirs.index.names()?, dirs.data.names()?);
            let is_id =
                |name: &String| ResultName::parse(name.as_bytes()).is_some() && number_of(name) > 0;
            if !(index.is_empty() && data.is_empty() || index.iter().any(is_id)) {
                return Ok(None);
            }
        }
        let kind = CacheKind::Queries(Box::new(cache), Inspector::default());
        Ok(Some(Self { kind, dirs }))
    }

    pub fn files(dir: &Path, options: Options, access: Access) -> Result<Option<Self>> {
        if !is_there(&dir.join("files/index"), access)? {
            return Ok(None);
        }
        let cache = FileCache::open(dir, options, access)?;

        let dirs = cache.store.dirs()?.filter(|dirs| is_in_use(dirs));
        Ok(dirs.map(|dirs| Self {
            kind: CacheKind::Files(cache),
            dirs,
        }))
    }

    pub fn name(&self) -> &'static str {
        self.file_cache().map_or("queries", |_| "files")
    }

    /// `None` for the query cache.
    pub fn file_cache(&self) -> Option<&FileCache> {
        match &self.kind {
            CacheKind::Queries(..) => None,
            CacheKind::Files(cache) => Some(cache),
        }
    }

    pub fn store(&self) -> &Store {
        match &self.kind {
            CacheKind::Queries(cache, _) => &cache.store,
            CacheKind::Files(cache) => &cache.store,
        }
    }

    /// The server through which it shares its entries. The file cache has none.
    pub fn remote(&self) -> Option<&Address> {
        let address = self.store().settings.remote.as_ref();
        address.filter(|_| self.file_cache().is_none())
    }

    pub fn write<T>(&self, change: impl FnMut(&mut Writer) -> Result<T>) -> Result<T> {
        task::finish(self.store().write(&self.dirs, change))
    }

    pub fn inventory(&self) -> Result<Inventory> {
        let _progress = Progress::busy("listing the entries");
        task::finish(self.store().inventory(&self.dirs))
    }

    /// The limit in bytes that scripts go by, and where it comes from.
    pub fn limit(&self, inventory: &Inventory) -> Option<(u64, &'static str)> {
        let mut counters = inventory.counters.iter();
        let has_stored = counters.any(|(_, counters)| counters.misses > 0)
            || inventory.entries.iter().any(|entry| !entry.cost.is_zero());
        let is_known = has_stored || self.file_cache().is_some();
        let default = is_known.then_some(self.store().defaults().megabytes);
        let sources = [
            (inventory.state.megabytes, "the scripts' -cachesize"),
            (self.store().settings.config.megabytes, "CONFIG"),
            (default, "the default"),
        ];
        sources
            .into_iter()
            .find_map(|(megabytes, source)| Some(((megabytes? * 1048576.0) as u64, source)))
    }

    /// The most matches of a query without `-cut`, unless its script passes one to `new`.
    pub fn default_cut(&self, inventory: &Inventory) -> Option<u64> {
        let by_size = |(bytes, _): (u64, _)| bytes / ((1 << 20) / MATCHES_PER_MEGABYTE);
        let given = self.store().settings.config.cut;
        given.or_else(|| self.limit(inventory).map(by_size))
    }

    /// An entry of the file cache may depend on several corpora.
    pub fn belongs_to(&self, entry: &Entry, corpus: Option<&str>) -> bool {
        corpus.is_none_or(|corpus| match &self.kind {
            CacheKind::Queries(..) => entry.corpus == corpus,
            CacheKind::Files(_) => self
                .header(entry)
                .is_some_and(|header| header.uses_corpus(corpus)),
        })
    }

    pub fn header(&self, entry: &Entry) -> Option<Header> {
        self.file_cache()?.inspect(&self.dirs, &entry.name)?.1
    }

    /// `None` for an entry without an index file, or one that is being written.
    pub fn details(&mut self, entry: &Entry) -> Result<Option<Details>> {
        Ok(match &mut self.kind {
            CacheKind::Queries(_, inspector) => {
                inspector.inspect(&self.dirs, entry)?.map(|found| Details {
                    lines: std::array::from_fn(|line| decode(found.metadata.line(line))),
                    matches: found.matches,
                    verdict: found.verdict,
                    doubt: found.doubt,
                })
            }
            CacheKind::Files(cache) => {
                let found = cache.inspect(&self.dirs, &entry.name);
                found.map(|(verdict, header)| {
                    let stale = header.as_ref().filter(|_| verdict == Verdict::Stale);
                    let doubt = stale.and_then(|header| cache.doubt(header));
                    let label = header.map(|header| header.label).unwrap_or_default();
                    Details {
                        verdict,
                        doubt,
                        lines: [label, String::new(), String::new(), String::new()],
                        matches: None,
                    }
                })
            }
        })
    }
}
