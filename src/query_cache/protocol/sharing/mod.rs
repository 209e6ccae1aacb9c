//! The second level: entries that hosts hand each other through the server that `remote` names.
//!
//! A new entry is put on the server. A host that misses copies it into its own directory, under
//! the same id, and then looks it up there like any other. So every check on an entry applies.

mod contact;
mod record;

use std::cell::{OnceCell, RefCell, RefMut};
use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use xxhash_rust::xxh3::xxh3_128;

use super::publish::NewEntry;
use crate::cqp::{CorpusName, ResultName};
use crate::query_cache::entry::{DataFile, Metadata, Origin, Unfinished};
use crate::query_cache::identity::{Fit, Identity};
use crate::query_cache::session::Session;
use crate::remote::{self, Failure, Health, MAX_VALUE_BYTES, Server};
use crate::store::{Store, random_number_of};
use crate::task::Wait;
use crate::{Result, Time};
use contact::Contact;
use record::{Record, Scope, start_of_keys};

/// Whether `id` may be handed out and looked up. With several hosts, a counted id may name another
/// result on each, so the entries from before `remote` was set are passed over.
pub fn is_unambiguous(store: &Store, id: &str) -> bool {
    store.settings.remote.is_none() || random_number_of(id).is_some()
}

/// Removes the entries of one corpus, or of all, from the server. If that fails, the cause is
/// returned. Either way, this host will take none of them.
pub fn clear(store: &Store, corpus: Option<&CorpusName>) -> Result<Option<Failure>> {
    let Some(address) = &store.settings.remote else {
        return Ok(None);
    };
    let start = corpus.map(start_of_keys).unwrap_or_default();
    let failure = Server::new(address).remove_all(&start).err();
    Health::open(&store.make_dirs()?.root)?.record_clear(corpus)?;
    Ok(failure)
}

/// The other hosts, for one call. It does nothing until it is used, and nothing without `remote`.
pub struct OtherHosts<'a> {
    store: &'a Store,
    contact: OnceCell<Option<RefCell<Contact<'a>>>>,
}

/// Keeps an entry that has just been copied from being evicted before it is loaded.
pub struct Fetched {
    _pin: Option<File>,
}

impl<'a> OtherHosts<'a> {
    pub fn new(store: &'a Store) -> Self {
        let contact = OnceCell::new();
        Self { store, contact }
    }

    /// Copies an entry that fits a request better than the one that this host `has`.
    pub async fn fetch_for_query(
        &self,
        session: &Session<'_>,
        stem: &ResultName,
        identity: &Identity,
        has: Option<Fit>,
    ) -> Option<Fetched> {
        let scope = self.scope_of_query(session, identity)?;
        let mut keys = vec![scope.exact_key(stem, &identity.metadata, identity.exact_strings)];
        let mut partial = scope.partial_keys(stem, &identity.metadata);
        // Three equal lines leave only the order to change, and two give the matches.
        for (lines, fit) in [(3, Fit::Keywords), (2, Fit::OtherKeywords)] {
            if has < Some(fit) {
                keys.push(partial.swap_remove(lines));
            }
        }
        let is_better = |entry: &Metadata| identity.fit(entry) > has;
        self.fetch_first(session, &keys, is_better).await
    }

    /// Copies the entry of `stem` that has most of the `lines`, and at least `least` of them.
    pub async fn fetch_matching(
        &self,
        session: &Session<'_>,
        stem: &ResultName,
        lines: &Metadata,
        least: usize,
    ) -> Option<Fetched> {
        let scope = self.scope(session)?;
        let mut keys = scope.partial_keys(stem, lines);
        // Not every line of long metadata has a key.
        let has_more_lines = lines.lines().count() >= keys.len();
        keys.drain(..least.min(keys.len() - 1));
        if has_more_lines {
            keys.push(scope.exact_key(stem, lines, None));
        }
        keys.reverse();
        let is_enough = |entry: &Metadata| lines.matching_lines(entry) >= least;
        self.fetch_first(session, &keys, is_enough).await
    }

    /// Copies the entry `id`, if it is one of this corpus and CQP, and `is_wanted`.
    pub async fn fetch(
        &self,
        session: &Session<'_>,
        id: &ResultName,
        is_wanted: impl Fn(&Metadata) -> bool,
    ) -> Option<Fetched> {
        let (scope, bytes) = (self.scope(session)?, self.download(id)?);
        let record = self.check(&bytes, id)?;
        let metadata = Metadata::from_bytes(record.metadata);
        if record.scope != scope || !is_wanted(&metadata) {
            return None;
        }
        self.adopt(session, id, &record, &metadata).await
    }

    /// That of an entry that this host does not have.
    pub fn metadata(&self, id: &ResultName) -> Option<Metadata> {
        let bytes = self.download(id)?;
        Some(Metadata::from_bytes(self.check(&bytes, id)?.metadata))
    }

    /// Waits up to `limit` while another host computes the same entry. Others then wait for this
    /// one, until it is dropped. Says whether it is worth while to look for the entry again.
    pub async fn wait_for_lock(
        &self,
        session: &Session<'_>,
        stem: &ResultName,
        identity: &Identity,
        limit: Duration,
    ) -> bool {
        let Some(scope) = self.scope_of_query(session, identity) else {
            return false;
        };
        let key = scope.exact_key(stem, &identity.metadata, identity.exact_strings);
        let (key, lease) = (format!("lock:{key}"), self.store.settings.lock_timeout);
        let wait = Wait::start(Duration::from_millis(50));
        loop {
            match self.call(|server| server.try_lock(&key, lease)) {
                Some(false) if wait.elapsed() < limit.min(lease) => wait.nap().await,
                answer => return answer.is_some(),
            }
        }
    }

    /// Puts an entry that this host has just made on the server, unless it is too large.
    pub fn offer(&self, session: &Session, new: &NewEntry, id: &ResultName, data: &DataFile) {
        let fits = data.stat.size <= MAX_VALUE_BYTES as u64;
        let Some(scope) = self.scope(session).filter(|_| fits) else {
            return;
        };
        let (name, mut result_file) = (id.to_string(), vec![0; data.stat.size as usize]);
        if data.file.read_exact_at(&mut result_file, 0).is_err() {
            return;
        }
        let record = Record {
            scope,
            id: &name,
            stored: new.born.unwrap_or_else(Time::now),
            cost: new.cost,
            is_from_query: new.version.is_some(),
            metadata: new.metadata.as_bytes(),
            result_file: &result_file,
        };
        let Some(bytes) = record.to_bytes().filter(|all| all.len() <= MAX_VALUE_BYTES) else {
            return;
        };
        let mut keys = scope.partial_keys(new.result, new.metadata);
        keys.push(scope.exact_key(new.result, new.metadata, new.exact_strings));
        // The entry first, so that no key leads to nothing.
        let mut pairs = vec![(name.clone(), &bytes[..])];
        pairs.extend(keys.into_iter().map(|key| (key, name.as_bytes())));
        if self
            .call(|server| server.put(&pairs, self.life()))
            .is_some()
            && let Some(contact) = self.contact()
        {
            contact.health.record_recovery();
        }
    }

    /// Tries the entries whose ids are under `keys`, in that order.
    async fn fetch_first(
        &self,
        session: &Session<'_>,
        keys: &[String],
        is_wanted: impl Fn(&Metadata) -> bool,
    ) -> Option<Fetched> {
        let mut ids = self.call(|server| server.get(keys, self.life()))?;
        ids.dedup();
        let ids = ids.iter().flatten().filter_map(|id| ResultName::parse(id));
        for id in ids.filter(|id| id.corpus() == session.corpus) {
            if let Some(fetched) = self.fetch(session, &id, &is_wanted).await {
                return Some(fetched);
            }
        }
        None
    }

    fn download(&self, id: &ResultName) -> Option<Vec<u8>> {
        let key = id.to_string();
        random_number_of(&key)?;
        let bytes = self.call(|server| server.get(&[key], self.life()))?.pop()?;
        bytes.filter(|bytes| !Record::has_other_format(bytes))
    }

    /// `None` for a record that has been cleared, or is damaged, and then removed.
    fn check<'b>(&self, bytes: &'b [u8], id: &ResultName) -> Option<Record<'b>> {
        let mut contact = self.contact()?;
        let Some(record) = Record::parse(bytes, id) else {
            contact.report(&Failure::new(&format!("its copy of {id} is damaged")));
            contact.call(|server| server.remove(&id.to_string()));
            return None;
        };
        (Some(record.stored) > contact.health.last_clear(id.corpus())).then_some(record)
    }

    /// Makes an entry here. If that fails, the result is computed, and storing it names the cause.
    async fn adopt(
        &self,
        session: &Session<'_>,
        id: &ResultName,
        record: &Record<'_>,
        metadata: &Metadata,
    ) -> Option<Fetched> {
        let (store, name) = (self.store, record.id);
        let (dirs, corpus) = (store.make_dirs().ok()?, session.state()?);
        let bytes = record.result_file_for(&corpus.registry)?;
        // Another process of this host may be copying it too.
        let key = format!("{:032x}", xxh3_128(name.as_bytes()));
        let _lock = store.work().compute_lock(&key, |_| false).await;
        if dirs.index.stat_of(name).is_some_and(|index| index.size > 0) {
            return Some(Fetched { _pin: None });
        }
        let size = bytes.len() as u64;
        if size > store.settings.limit() || !store.make_room(&dirs, size).await {
            return None;
        }
        let entry = Unfinished::reserve_copy(store, &dirs, id, record.stored);
        let entry = entry.await.ok()?;
        entry.data_file().write_all(&bytes).ok()?;
        let data = DataFile::read(&dirs.data, name).ok()?;
        let version = record
            .is_from_query
            .then(|| session.process.version_number());
        let (origin, pin) = (Origin::new(Some(corpus), version), entry.pin().ok());
        let published = entry.publish(metadata, &data, origin, record.cost, None);
        published.await.ok()?;
        store.count_named(remote::HITS);
        Some(Fetched { _pin: pin })
    }

    /// `None` if results have to stay on this host.
    fn scope(&self, session: &Session) -> Option<Scope> {
        self.store.settings.remote.as_ref()?;
        let version = session.process.version()?.as_number();
        Some(Scope::new(session.state()?.content()?, version))
    }

    fn scope_of_query(&self, session: &Session, identity: &Identity) -> Option<Scope> {
        self.scope(session)
            .filter(|_| identity.unreadable.is_none())
    }

    /// `cachetime`. The command opens a cache without that limit, and then `CONFIG` has it.
    fn life(&self) -> Duration {
        let settings = &self.store.settings;
        match settings.hours.is_finite() {
            true => settings.max_idle(),
            false => settings.configured_max_idle(),
        }
    }

    fn call<T>(&self, call: impl FnOnce(&mut Server) -> Result<T, Failure>) -> Option<T> {
        self.contact()?.call(call)
    }

    fn contact(&self) -> Option<RefMut<'_, Contact<'a>>> {
        let open = || Contact::new(self.store).map(RefCell::new);
        Some(self.contact.get_or_init(open).as_ref()?.borrow_mut())
    }
}
