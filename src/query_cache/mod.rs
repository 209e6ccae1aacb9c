//! CQP query results, in the directory format of the original `CWB::Web::Cache`.
//!
//! Start reading at `query.rs`. This file has the other methods of the Perl class.

mod call;
mod data_file;
mod handouts;
mod hash;
mod identity;
mod inspect;
mod load;
mod metadata;
mod process;
mod query;
mod request;
mod respelling;
mod save;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

pub use inspect::{Inspection, Inspector, Recipe};
pub use metadata::Metadata;
pub use request::Arguments;

use crate::corpus::CorpusState;
use crate::cqp::{CorpusName, Link, ResultName, Text, quote_path};
use crate::error::Context;
use crate::settings::{Defaults, Options, Policy};
use crate::stat::Stat;
use crate::store::{Access, Entry, Kind, Store};
use crate::warning::warn;
use crate::{Error, Result, Time};
use call::Call;
use handouts::Handouts;
use load::Wanted;
use process::CqpProcess;
use request::Request;
use save::{NewEntry, Saved};

static KIND: Kind = Kind {
    subdirectory: None,
    is_entry: |name| ResultName::parse(name.as_bytes()).is_some(),
    counts_index: false,
    touch_slack: std::time::Duration::ZERO,
    defaults: Defaults {
        megabytes: 5.0,
        policy: Policy::Lru,
        mode: Some(0o777),
    },
};

/// The original lists any file whose name starts with `CORPUS:`.
fn is_listed(name: &str) -> bool {
    name.split_once(':')
        .is_some_and(|(corpus, _)| CorpusName::parse(corpus.as_bytes()).is_some())
}

/// For a registry setting and a corpus: when CQP opened it, and its state then.
type CorporaSeen = HashMap<(Vec<u8>, CorpusName), (Time, Rc<CorpusState>)>;

pub struct QueryCache {
    /// Before the store, so that the pins are gone when that makes its last eviction.
    handouts: RefCell<Rc<RefCell<Handouts>>>,
    pub store: Store,
    process: RefCell<CqpProcess>,
    corpora_seen: RefCell<CorporaSeen>,
    misses: Cell<u32>,
}

impl QueryCache {
    pub fn open(cachedir: &Path, arguments: Options, access: Access) -> Result<Self> {
        let store = Store::open(&KIND, cachedir, arguments, access)?;
        let path = store.path();
        quote_path(path.as_os_str().as_bytes())?;
        if path.as_os_str().as_bytes().contains(&b':') {
            return Err(Error::Invalid(format!(
                "CQP can't use the path {path:?}, because it contains ':'"
            )));
        }
        Ok(Self {
            handouts: RefCell::default(),
            store,
            process: RefCell::new(CqpProcess::new(None)),
            corpora_seen: RefCell::default(),
            misses: Cell::new(0),
        })
    }

    /// Names the CQP that the next operations talk to: by a number that tells it from others in
    /// this thread, and by its process id where that is known.
    pub fn use_cqp(&self, number: u64, process: Option<u32>) {
        self.process.replace(CqpProcess::new(process));
        self.handouts
            .replace(Handouts::shared(self.store.path(), number));
    }

    fn handouts<T>(&self, work: impl FnOnce(&mut Handouts) -> T) -> T {
        work(&mut self.handouts.borrow().borrow_mut())
    }

    /// Spelled as the original spells it, with two slashes after a directory that ends in one.
    fn shared_directory(&self) -> PathBuf {
        let mut path = self.store.path().into_os_string();
        path.push("/data");
        path.into()
    }

    /// Makes an entry of the named query result `name`, and returns its id.
    pub async fn store(&self, cqp: &Link, name: &Text, metadata: &[Text]) -> Result<ResultName> {
        let result = ResultName::parse_stem(&name.bytes)
            .ok_or_else(|| Error::name("query name ", name, " illegal or not fully specified."))?;
        let metadata = Metadata::new(metadata)?;
        let call = Call::begin(self, cqp, result.corpus()).await?;
        let copy = call.copy_if_an_entry_would_hide(&result).await?;
        let new = NewEntry {
            stem: &result,
            result: copy.as_ref().unwrap_or(&result),
            metadata: &metadata,
            spelling: None,
            cost: Default::default(),
        };
        let id = match call.save(&new).await? {
            Saved::As(id) => id,
            unsaved => {
                match unsaved {
                    Saved::Outdated => warn(format_args!(
                        "{result} is not cached: its corpus has changed since CQP opened it"
                    )),
                    Saved::TooLarge => warn(format_args!(
                        "{result} is not cached: it is larger than the cache"
                    )),
                    _ => {}
                }
                call.keep_unsaved(&new, crate::unique()).await?
            }
        };
        if let Some(copy) = copy {
            cqp.exec(format!("discard {copy}")).await?;
        }
        Ok(id)
    }

    /// Loads the entry `id`, and returns its number of matches as CQP prints it.
    pub async fn retrieve(&self, cqp: &Link, id: &Text) -> Result<Option<Text>> {
        let id = ResultName::parse(&id.bytes)
            .ok_or_else(|| Error::name("illegal unique query name ", id, ""))?;
        let name = id.to_string();
        let dirs = self.store.dirs().ok().flatten();
        let Some(dirs) = dirs.filter(|dirs| dirs.index.stat_of(&name).is_some()) else {
            return Ok(None);
        };
        let call = Call::begin(self, cqp, id.corpus()).await?;
        let entry = self
            .store
            .read(&dirs, |catalogue| catalogue.get(&name))
            .flatten();
        let entry = entry.unwrap_or(Entry {
            name,
            ..Entry::default()
        });
        let wanted = Wanted {
            score: &|_| (!entry.pending).then_some(()),
            spelling: None,
        };
        Ok(call
            .load(&dirs, &entry, &wanted)
            .await?
            .map(|(loaded, ())| {
                let size = loaded.size.clone();
                call.hand_out(loaded);
                size
            }))
    }

    /// Loads the entry whose id starts with `prefix` and whose metadata starts with most of the
    /// lines of `metadata`: with all of them, unless `partial`. Returns the id and that number.
    pub async fn retrieve_matching(
        &self,
        cqp: &Link,
        prefix: &Text,
        partial: bool,
        metadata: &[Text],
    ) -> Result<Option<(ResultName, usize)>> {
        let prefix = ResultName::parse(&prefix.bytes).ok_or_else(|| {
            Error::name(
                "query name prefix ",
                prefix,
                " is illegal or not fully specified.",
            )
        })?;
        let least = if partial { 1 } else { metadata.len() };
        let metadata = Metadata::new(metadata)?;
        let Ok(Some(dirs)) = self.store.dirs() else {
            return Ok(None);
        };
        let call = Call::begin(self, cqp, prefix.corpus()).await?;
        let entries = call.entries(&dirs, &prefix.to_string()).await;
        let wanted = Wanted {
            score: &|entry| Some(metadata.matching_lines(entry)).filter(|lines| *lines >= least),
            spelling: None,
        };
        let found = call.load_best(&dirs, entries, &wanted).await?;
        Ok(found.map(|(loaded, lines)| (call.hand_out(loaded), lines)))
    }

    /// Empty if there is no such entry.
    pub fn metadata(&self, id: &[u8]) -> Result<Metadata> {
        let (Some(id), Ok(Some(dirs))) = (ResultName::parse(id), self.store.dirs()) else {
            return Ok(Metadata::default());
        };
        let name = id.to_string();
        let read = |(index, _)| Metadata::read(&index).context("read", dirs.index.path_of(&name));
        dirs.index
            .read(&name)?
            .map_or(Ok(Metadata::default()), read)
    }

    /// The names in `index/` that contain `part`.
    pub fn index_files(&self, part: &str) -> Result<Vec<String>> {
        let Ok(Some(dirs)) = self.store.dirs() else {
            return Ok(Vec::new());
        };
        let mut names = dirs.index.names()?;
        names.retain(|name| is_listed(name) && name.contains(part));
        Ok(names)
    }

    /// Sweeps the cache if it is over its limit, or in any case if `force` is true.
    pub async fn sweep(&self, force: bool) -> Result<()> {
        let Some(dirs) = self.store.dirs()? else {
            return Ok(());
        };
        let limit = self.store.settings.limit();
        if force
            || self
                .store
                .write(&dirs, |writer| Ok(writer.bytes_used()))
                .await?
                > limit
        {
            let has_expired = |pin: &std::fs::File| {
                Stat::of(pin).is_ok_and(|index| self.store.has_expired(&index))
            };
            self.handouts(|handouts| handouts.release(|_, pin| pin.is_some_and(has_expired)));
            self.store.sweep(&dirs).await?;
        }
        Ok(())
    }
}
