//! The caches in one directory, behind one face.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use cwb_cache::cqp::ResultName;
use cwb_cache::file_cache::{FileCache, Header};
use cwb_cache::query_cache::{Inspector, QueryCache};
use cwb_cache::settings::Options;
use cwb_cache::store::{Access, Dirs, Entry, Store, Survey, number_of};
use cwb_cache::{Error, Result, Verdict, task};

use crate::output::decode;
use crate::progress::Progress;

pub enum Kind {
    Queries(Box<QueryCache>, Inspector),
    Files(Rc<FileCache>),
}

pub struct Cache {
    pub kind: Kind,
    pub dirs: Rc<Dirs>,
}

/// What an entry's files say.
pub struct Details {
    pub verdict: Verdict,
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
    match dir.read_dir() {
        Err(source) if source.kind() == ErrorKind::PermissionDenied => {
            return Err(Error::Io {
                action: "read",
                path: dir.to_owned(),
                source,
            });
        }
        Err(error) => {
            return Err(not_a_cache(&match error.kind() {
                ErrorKind::NotFound => "it does not exist".into(),
                other => other.to_string(),
            }));
        }
        Ok(_) => {}
    }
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
    let path = std::path::absolute(dir).map_err(|source| Error::Io {
        action: "use the directory",
        path: dir.to_owned(),
        source,
    })?;
    Ok(path.components().collect())
}

/// A cache that is closed to the operator must not pass for one that has been dealt with.
fn is_there(path: &Path, access: Access) -> Result<bool> {
    match path.try_exists() {
        Err(source) if source.kind() != ErrorKind::NotADirectory => {
            let (action, path) = ("examine", path.to_owned());
            let error = Error::Io {
                action,
                path,
                source,
            };
            if access != Access::Rehearsal {
                return Err(error);
            }
            crate::complain(format_args!("{error}; that cache is left out"));
            Ok(false)
        }
        other => Ok(other.unwrap_or(false)),
    }
}

/// Whether this release has written to the directory.
fn is_in_use(dirs: &Dirs) -> bool {
    let has = |name: &str| dirs.root.stat_of(name).is_some();
    has("lock")
        && ["catalogue.sqlite", "highest-id", "stamps"]
            .into_iter()
            .any(has)
}

pub fn access(changes_things: bool) -> Access {
    if changes_things {
        Access::Operator
    } else {
        Access::Rehearsal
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
        let kind = Kind::Queries(Box::new(cache), Inspector::default());
        Ok(Some(Self { kind, dirs }))
    }

    pub fn files(dir: &Path, options: Options, access: Access) -> Result<Option<Self>> {
        if !is_there(&dir.join("files/index"), access)? {
            return Ok(None);
        }
        let cache = FileCache::open(dir, options, access)?;

        let dirs = cache.store.dirs()?.filter(|dirs| is_in_use(dirs));
        Ok(dirs.map(|dirs| Self {
            kind: Kind::Files(cache),
            dirs,
        }))
    }

    pub fn name(&self) -> &'static str {
        match self.kind {
            Kind::Queries(..) => "queries",
            Kind::Files(_) => "files",
        }
    }

    pub fn store(&self) -> &Store {
        match &self.kind {
            Kind::Queries(cache, _) => &cache.store,
            Kind::Files(cache) => &cache.store,
        }
    }

    pub fn survey(&self) -> Result<Survey> {
        let _progress = Progress::busy("listing the entries");
        task::finish(self.store().survey(&self.dirs))
    }

    /// The limit in bytes that scripts go by, and where it comes from.
    pub fn limit(&self, survey: &Survey) -> Option<(u64, &'static str)> {
        let has_stored = survey
            .counters
            .iter()
            .any(|(_, counters)| counters.misses > 0)
            || survey.entries.iter().any(|entry| !entry.cost.is_zero());
        let sources = [
            (survey.state.megabytes, "the scripts' -cachesize"),
            (self.store().settings.config.megabytes, "CONFIG"),
            (
                (has_stored || self.name() == "files").then_some(self.store().defaults().megabytes),
                "the default",
            ),
        ];
        sources
            .into_iter()
            .find_map(|(megabytes, source)| Some(((megabytes? * 1048576.0) as u64, source)))
    }

    /// An entry of the file cache may depend on several corpora.
    pub fn belongs_to(&self, entry: &Entry, corpus: Option<&str>) -> bool {
        corpus.is_none_or(|corpus| match &self.kind {
            Kind::Queries(..) => entry.corpus == corpus,
            Kind::Files(_) => self
                .header(entry)
                .is_some_and(|header| header.uses_corpus(corpus)),
        })
    }

    /// The start of the key, for an entry of the file cache.
    pub fn label(&self, entry: &Entry) -> Option<String> {
        self.header(entry).map(|header| header.label)
    }

    pub fn header(&self, entry: &Entry) -> Option<Header> {
        match &self.kind {
            Kind::Queries(..) => None,
            Kind::Files(cache) => cache.inspect(&self.dirs, &entry.name)?.1,
        }
    }

    /// `None` for an entry without an index file, or one that is being written.
    pub fn details(&mut self, entry: &Entry) -> Result<Option<Details>> {
        Ok(match &mut self.kind {
            Kind::Queries(_, inspector) => {
                inspector.inspect(&self.dirs, entry)?.map(|found| Details {
                    lines: std::array::from_fn(|line| decode(found.metadata.line(line))),
                    matches: found.matches,
                    verdict: found.verdict,
                })
            }
            Kind::Files(cache) => {
                cache
                    .inspect(&self.dirs, &entry.name)
                    .map(|(verdict, header)| {
                        let mut lines: [String; 4] = Default::default();
                        lines[0] = header.map(|header| header.label).unwrap_or_default();
                        Details {
                            verdict,
                            lines,
                            matches: None,
                        }
                    })
            }
        })
    }
}
