//! Finding an entry and judging it. Whatever can't be read or checked here is a miss.

use std::time::Duration;

use super::record::{Form, Record};
use crate::Time;
use crate::file_cache::dependencies::{Slot, Source, Tracker, Versions};
use crate::file_cache::key::{Key, Variant};
use crate::file_cache::options::EntryOptions;
use crate::stat::Stat;
use crate::store::{Dirs, Store};

/// What a caller is after.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Want {
    /// Whatever single value the key has, and of any version unless one is named.
    Any,
    Computed(Variant),
    File,
}

impl Want {
    pub(crate) fn variant(self) -> Variant {
        match self {
            Self::Computed(variant) => variant,
            Self::Any | Self::File => Variant::Plain,
        }
    }

    fn fallback(self) -> Option<Variant> {
        match self {
            Self::Any => Some(Variant::List),
            Self::Computed(Variant::List) => Some(Variant::Plain),
            _ => None,
        }
    }

    fn accepts(self, variant: Variant, record: &Record) -> bool {
        let header = &record.header;
        match self {
            Self::Any => header.form != Form::List,
            Self::File => header.form == Form::File,
            Self::Computed(own) => header.form != Form::File && (variant == own || header.was_set),
        }
    }
}

pub struct Found {
    pub record: Record,
    pub is_fresh: bool,
}

impl Found {
    /// Whether the old value may be served, given how long someone has been computing a new one.
    pub fn is_within_grace(
        &self,
        options: &EntryOptions,
        computing_for: Duration,
        now: Time,
    ) -> bool {
        let header = &self.record.header;
        let overdue = now.since(header.dependencies.deadline);
        options
            .stale
            .or(header.stale)
            .is_some_and(|grace| computing_for.max(overdue) < grace)
    }

    /// Counts the hit, and passes the entry's dependencies to the computation that uses it.
    pub fn serve(self, tracker: &Tracker) -> Record {
        let (store, mut record) = (&tracker.store, self.record);
        store.touch(&record.index.0, &record.index.1);
        let renewed = record.data.as_ref().map(|data| record.renew(store, data.1));
        record.data = record.data.map(|(file, _)| file).zip(renewed);
        store.count_hits(&record.header.name, 1, None);
        let dependencies = &mut record.header.dependencies;
        dependencies.touch_results(store.clock.now());
        if !self.is_fresh {
            dependencies.expire();
        }
        tracker.pass_on(dependencies);
        record
    }
}

/// One caller's search for the entry of a key.
pub struct Lookup<'a> {
    pub tracker: &'a Tracker,
    pub key: &'a Key,
    pub want: Want,
    pub options: &'a EntryOptions,
}

impl Lookup<'_> {
    /// The key's entry, fresh or not.
    pub async fn find(&self) -> Option<Found> {
        // The attempt to store will say what is wrong with the directories.
        self.find_in(&*self.tracker.store.dirs().ok()??).await
    }

    async fn find_in(&self, dirs: &Dirs) -> Option<Found> {
        let (store, want, mut stale) = (&self.tracker.store, self.want, None);
        for variant in [want.variant()].into_iter().chain(want.fallback()) {
            let name = self.key.name(variant);
            let Ok(Some(index)) = dirs.index.read(&name) else {
                continue;
            };
            let stat = index.1;
            let Some(mut record) = Record::read(dirs, &name, index)
                .filter(|record| !store.has_expired(&stat) && record.is_intact(Some(&dirs.root)))
            else {
                discard(store, dirs, &name, &stat).await;
                continue;
            };
            if want.accepts(variant, &record) {
                let is_fresh = self.is_fresh(dirs, &mut record);
                let found = Found { record, is_fresh };
                if is_fresh {
                    return Some(found);
                }
                stale = stale.or(Some(found));
            }
        }
        stale
    }

    fn is_fresh(&self, dirs: &Dirs, record: &mut Record) -> bool {
        let (options, header) = (self.options, &mut record.header);
        let dependencies = &mut header.dependencies;
        if let Some(ttl) = options.ttl {
            dependencies.deadline = dependencies.deadline.min(header.born + ttl);
        }
        let versions = (dependencies.has_sources()).then(|| Versions::open(&dirs.root));
        // An entry that never watched one of the caller's sources can't vouch for it.
        let has_all = |all: Vec<Source>| all.iter().all(|source| dependencies.includes(source));
        (header.version == options.version || (self.want == Want::Any && options.version.is_none()))
            && Source::of(options).is_ok_and(has_all)
            && !header.born.is_future(self.tracker.store.clock.now())
            && (self.tracker).holds(dependencies, &versions.unwrap_or_default())
    }

    /// The key's value, without waiting for anyone.
    pub async fn get(&self) -> Option<Record> {
        let (tracker, store, options) = (self.tracker, &self.tracker.store, self.options);
        tracker.use_key(Slot::of_key(self.key), None);
        let dirs = store.dirs_to_look_up().ok()??;
        match self.find_in(&dirs).await {
            Some(found) if found.is_fresh => return Some(found.serve(tracker)),
            Some(found) => {
                let (header, now) = (&found.record.header, store.clock.now());
                let computing_for = store.work().computing_for(&dirs, &header.name);
                if computing_for.is_some_and(|span| found.is_within_grace(options, span, now)) {
                    return Some(found.serve(tracker));
                }
                // It may be stale by this caller's options alone.
                if !tracker.holds(&header.dependencies, &Versions::open(&dirs.root))
                    && options.ttl.is_none()
                    && !found.is_within_grace(options, Duration::ZERO, now)
                {
                    discard(store, &dirs, &header.name, &found.record.index.1).await;
                }
            }
            None => {}
        }
        store.count_miss("");
        None
    }

    /// Whether the key has an entry with another `-version` than the caller's.
    pub fn has_other_version(&self) -> bool {
        let dirs = self.tracker.store.dirs().ok().flatten();
        let read = |variant| {
            let (dirs, name) = (dirs.as_ref()?, self.key.name(variant));
            Record::read(dirs, &name, dirs.index.read(&name).ok()??)
        };
        let mut records = Variant::ALL.into_iter().filter_map(read);
        records.any(|record| record.header.version != self.options.version)
    }
}

/// Removes an entry, unless it is in use or has been replaced since `stat` was taken.
pub async fn discard(store: &Store, dirs: &Dirs, name: &str, stat: &Stat) -> bool {
    let removal = store.write(dirs, |writer| {
        let now = dirs.index.stat_of(name);
        let is_same = now.is_some_and(|now| now.fingerprint() == stat.fingerprint());
        Ok(is_same && writer.remove_unless_in_use(name)?)
    });
    // One that stays is judged the same way next time.
    removal.await.unwrap_or(false)
}
