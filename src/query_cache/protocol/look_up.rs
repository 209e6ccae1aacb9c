//! Finding the best sound entry, and loading it into CQP.

use std::cmp::Reverse;

use crate::cqp::{ResultName, Text};
use crate::query_cache::answer::{Answer, Outcome};
use crate::query_cache::entry::{Data, DataFile, Metadata, Origin, Pinned};
use crate::query_cache::session::{Session, transfer};
use crate::store::{Dirs, Entry, Store, Writer, eviction, number_of};
use crate::{Result, Verdict};

pub struct LookUp<'a, S> {
    pub store: &'a Store,
    pub dirs: &'a Dirs,
    pub session: &'a Session<'a>,
    /// Higher is better, and `None` is of no use.
    pub score: &'a dyn Fn(&Metadata) -> Option<S>,
    /// Asked only of a sound entry.
    pub accepts: &'a dyn Fn(&Pinned, &DataFile) -> bool,
    /// To record for an entry that is accepted: see [`Origin::version`].
    pub version: Option<u64>,
}

/// An entry that CQP has loaded.
pub struct Loaded<S> {
    pub id: ResultName,
    /// As CQP prints it.
    pub size: Text,
    pub score: S,
    pub entry: Pinned,
    new_checksums: Option<Vec<u8>>,
}

impl<S> Loaded<S> {
    /// Counts the hit, and keeps the id usable.
    pub fn into_answer(self, store: &Store, session: &Session) -> Answer {
        self.into_answer_after(Outcome::Hit, store, session)
    }

    /// The same for a request that may have computed the result too, and so is no hit.
    pub fn into_answer_after(self, outcome: Outcome, store: &Store, session: &Session) -> Answer {
        let name = &self.entry.row.name;
        match outcome {
            Outcome::Hit => store.count_hits(name, 1, self.new_checksums),
            _ => store.count_miss(session.corpus.as_str()),
        }
        session.directory().keep(name, self.entry.pin.file);
        Answer::new(self.id, outcome, self.size.as_count(), true)
    }
}

/// The entries whose names start with `prefix`, those just written by the original included.
/// Where the catalogue can't be had there are none, which costs a miss.
pub async fn rows(store: &Store, dirs: &Dirs, prefix: &str) -> Vec<Entry> {
    let read = |writer: &mut Writer| writer.catalogue.starting_with(prefix);
    store.write(dirs, read).await.unwrap_or_default()
}

impl<S: Ord> LookUp<'_, S> {
    /// Loads the best sound entry, and of equally good ones the newest.
    pub async fn load_best(&self, mut rows: Vec<Entry>) -> Result<Option<Loaded<S>>> {
        rows.sort_by_cached_key(|row| {
            let metadata = Metadata::of_entry(self.dirs, &row.name).ok();
            let score = metadata.and_then(|lines| (self.score)(&lines));
            Reverse((score, row.born, number_of(&row.name)))
        });
        for row in rows {
            if let Some(loaded) = self.load(row).await? {
                return Ok(Some(loaded));
            }
        }
        Ok(None)
    }

    /// Loads an entry if it is wanted and sound, and removes it if nobody can use it.
    /// One that can't be read is passed over.
    async fn load(&self, row: Entry) -> Result<Option<Loaded<S>>> {
        let (store, session, dirs) = (self.store, self.session, self.dirs);
        let id = ResultName::parse(row.name.as_bytes()).filter(|id| id.corpus() == session.corpus);
        let (Some(id), Ok(Some(entry))) = (id, Pinned::open(dirs, row)) else {
            return Ok(None);
        };
        let Some(score) = (self.score)(&entry.metadata) else {
            return Ok(None);
        };
        // It stays, because the version of the corpus that it is for may be in use elsewhere.
        let is_for_other = |data: &DataFile| {
            let is_stale = |now| entry.is_stale(dirs, data, now);
            let is_known = entry.origin(data).is_some() && data.summary.is_some();
            // Without checksums, only the registry that it names says which corpus it is of.
            session.state().map_or(!session.is_double(), is_stale)
                || !(is_known || transfer::can_load(session, data))
        };
        let verdict = match &entry.data(dirs, store.clock.now(), session.is_double()) {
            _ if store.has_expired(&entry.pin.stat) => Verdict::Stale,
            Err(_) | Ok(Data::BeingWritten) => return Ok(None),
            Ok(Data::Damaged(cause)) => Verdict::Damaged(cause.clone()),
            Ok(Data::Whole(data)) if is_for_other(data) => return Ok(None),
            Ok(Data::Whole(data)) if !(self.accepts)(&entry, data) => return Ok(None),
            Ok(Data::Whole(data)) => {
                store.touch(&entry.pin.file, &entry.pin.stat);
                let origin = Origin::new(session.state(), self.version);
                let new_checksums = entry.new_checksums(data, origin);
                if !session.is_double() {
                    entry.renew(store, dirs, data, origin);
                }
                let size = transfer::load(session, dirs, &id, data).await?;
                return Ok(size.map(|size| Loaded {
                    id,
                    size,
                    score,
                    entry,
                    new_checksums,
                }));
            }
        };
        drop(entry);
        self.remove(&id.to_string(), &verdict).await;
        Ok(None)
    }

    /// An entry that can't be removed is judged the same way next time, so failing is harmless.
    async fn remove(&self, name: &str, verdict: &Verdict) {
        self.session.directory().release(|kept, _| kept == name);
        let removal = self.store.write(self.dirs, |writer| {
            match verdict {
                Verdict::Damaged(_) => writer.remove(name)?,
                _ => drop(writer.remove_unless_in_use(name)?),
            }
            eviction::expire(writer)
        });
        let _ = removal.await;
    }
}
