//! CQP query results, in the directory format of the original `CWB::Web::Cache`.
//!
//! | part | its job |
//! |---|---|
//! | `protocol` | the order of the steps in `query`, `store` and `retrieve`; start reading here |
//! | `session` | one running CQP |
//! | `plan` | where a query's matches can start |
//! | `entry` | one result on disk |
//! | `request`, `identity`, `hash`, `trust` | what is asked for, and when two requests are the same |

mod answer;
mod entry;
mod hash;
mod identity;
mod inspect;
mod plan;
mod protocol;
mod request;
mod session;
mod trust;

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

pub use answer::{Answer, Outcome};
pub use entry::Metadata;
pub use inspect::{Inspection, Inspector, Recipe};
pub use request::Arguments;
pub use session::{Cqp, CqpMemory};

use crate::cqp::{CorpusName, Link, ResultName, Text, quote_path};
use crate::remote::Failure;
use crate::settings::{Defaults, Options, Policy};
use crate::stat::Stat;
use crate::store::{Access, Kind, Store};
use crate::uses::{self, Use};
use crate::{Error, Result};
use protocol::retrieve::{Wanted, retrieve};
use protocol::sharing::{self, OtherHosts, is_unambiguous};
use session::{Process, Session};

static KIND: Kind = Kind {
    subdirectory: None,
    // A script can leave `Last` in data/. Each CQP that has listed it would fail its next query
    // if the file went.
    is_entry: |name| ResultName::parse(name.as_bytes()).is_some_and(|id| id.local() != "Last"),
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

pub struct QueryCache {
    /// Before the store, so that the pins are gone when that makes its last eviction.
    process: Process,
    pub store: Store,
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
            process: Process::new(path, Cqp::default()),
            store,
        })
    }

    /// Names the CQP that the operations talk to.
    pub fn with_cqp(mut self, cqp: Cqp) -> Self {
        self.process = Process::new(self.store.path(), cqp);
        self
    }

    /// While this is kept, later objects with the same CQP know what this one has learned about it.
    pub fn cqp_memory(&self) -> CqpMemory {
        self.process.memory.clone()
    }

    async fn session<'a>(&'a self, cqp: &'a Link, corpus: &'a CorpusName) -> Session<'a> {
        Session::begin(cqp, &self.process, &self.store, corpus).await
    }

    /// Leaves the query's result loaded in CQP.
    pub async fn query(&self, cqp: &Link, arguments: &Arguments) -> Result<Answer> {
        // A computation that goes on after the error has no result to go by.
        let answer = protocol::query::query(self, cqp, arguments).await;
        answer.inspect_err(|_| uses::report(|| Use::Unchecked))
    }

    /// Makes an entry of the named query result `name`, and returns its id.
    pub async fn store(&self, cqp: &Link, name: &Text, metadata: &[Text]) -> Result<ResultName> {
        let result = ResultName::parse_stem(&name.bytes)
            .ok_or_else(|| Error::name("query name ", name, " illegal or not fully specified."))?;
        protocol::publish::store(self, cqp, &result, &Metadata::new(metadata)?).await
    }

    /// Loads the entry `id`, and returns its number of matches as CQP prints it.
    pub async fn retrieve(&self, cqp: &Link, id: &Text) -> Result<Option<Text>> {
        let id = ResultName::parse(&id.bytes)
            .ok_or_else(|| Error::name("illegal unique query name ", id, ""))?;
        let found = retrieve(self, cqp, &id, Wanted::Id).await?;
        Ok(found.map(|(_, size, _)| size))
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
        let illegal = " is illegal or not fully specified.";
        let prefix = ResultName::parse(&prefix.bytes)
            .ok_or_else(|| Error::name("query name prefix ", prefix, illegal))?;
        let least = if partial { 1 } else { metadata.len() };
        let wanted = Wanted::Matching(&Metadata::new(metadata)?, least);
        let found = retrieve(self, cqp, &prefix, wanted).await?;
        Ok(found.map(|(id, _, lines)| (id, lines)))
    }

    /// Empty if there is no such entry.
    pub fn metadata(&self, id: &[u8]) -> Result<Metadata> {
        let id = ResultName::parse(id).filter(|id| is_unambiguous(&self.store, id.local()));
        match (id, self.store.dirs()) {
            (Some(id), Ok(Some(dirs))) if dirs.index.stat_of(&id.to_string()).is_some() => {
                let id = id.to_string();
                uses::report(|| Use::Entry {
                    index: dirs.index.path_of(&id),
                    id: id.clone(),
                });
                Metadata::of_entry(&dirs, &id)
            }
            (id, _) => {
                uses::report(|| Use::Store);
                let elsewhere = id.and_then(|id| OtherHosts::new(&self.store).metadata(&id));
                Ok(elsewhere.unwrap_or_default())
            }
        }
    }

    /// The names in `index/` that contain `part`.
    pub fn index_files(&self, part: &str) -> Result<Vec<String>> {
        uses::report(|| Use::Store);
        let Ok(Some(dirs)) = self.store.dirs() else {
            return Ok(Vec::new());
        };
        let mut names = dirs.index.names()?;
        names.retain(|name| is_listed(name) && name.contains(part));
        Ok(names)
    }

    /// Removes the entries of one corpus, or of all, from the server that `remote` names.
    /// Returns why they are still there, if they are. This host then no longer takes them.
    pub fn clear_remote(&self, corpus: Option<&CorpusName>) -> Result<Option<Failure>> {
        sharing::clear(&self.store, corpus)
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
            self.process
                .directory()
                .release(|_, pin| pin.as_ref().is_some_and(has_expired));
            self.store.sweep(&dirs).await?;
        }
        Ok(())
    }
}
