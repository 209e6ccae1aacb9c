//! Finding an entry and judging it. Whatever can't be read or checked here is a miss.

use std::time::Duration;

use super::Terms;
use super::dependencies::Dependencies;
use super::record::Record;
use super::source::Source;
use super::stamps::{Slot, Stamps};
use super::{FileCache, Form, Key, Variant, frames};
use crate::Time;
use crate::stat::Stat;
use crate::store::Dirs;

/// What a caller is after.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Want {
    /// Whatever single value the key has, and of any version unless one is named.
    Any,
    Computed(Variant),
    File,
}

impl Want {
    pub(super) fn variant(self) -> Variant {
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

pub(super) struct Found {
    pub record: Record,
    pub is_fresh: bool,
}

impl Found {
    /// Whether the old value may be served, given how long someone has been computing a new one.
    pub fn is_within_grace(&self, terms: &Terms, computing_for: Duration, now: Time) -> bool {
        let header = &self.record.header;
        let overdue = now.since(header.dependencies.deadline);
        terms
            .stale
            .or(header.stale)
            .is_some_and(|grace| computing_for.max(overdue) < grace)
    }
}

impl FileCache {
    /// Inside a computation, notes the key's token. That has to come before reading its entry.
    pub(super) fn note_key(&self, key: &Key) {
        if frames::is_computing() {
            let slot = Slot::of_key(key);
            self.report_key(slot, self.writable_stamps().token(slot));
        }
    }

    pub(super) fn report_key(&self, slot: Slot, token: u64) {
        let mut dependencies = Dependencies::lasting();
        dependencies.add(Source::own(slot), token);
        frames::report(&self.path, &dependencies);
    }

    pub(super) async fn find(
        &self,
        dirs: &Dirs,
        key: &Key,
        want: Want,
        terms: &Terms,
    ) -> Option<Found> {
        let mut stale = None;
        for variant in [want.variant()].into_iter().chain(want.fallback()) {
            let name = key.name(variant);
            let Ok(Some(index)) = dirs.index.read(&name) else {
                continue;
            };
            let stat = index.1;
            let Some(mut record) = Record::read(dirs, &name, index)
                .filter(|record| !self.store.has_expired(&stat) && record.is_intact(&dirs.root))
            else {
                self.discard(dirs, &name, &stat).await;
                continue;
            };
            if want.accepts(variant, &record) {
                let is_fresh = self.is_fresh(dirs, &mut record, want, terms);
                let found = Found { record, is_fresh };
                if is_fresh {
                    return Some(found);
                }
                stale = stale.or(Some(found));
            }
        }
        stale
    }

    fn is_fresh(&self, dirs: &Dirs, record: &mut Record, want: Want, terms: &Terms) -> bool {
        let header = &mut record.header;
        let dependencies = &mut header.dependencies;
        if let Some(ttl) = terms.ttl {
            dependencies.deadline = dependencies.deadline.min(header.born + ttl);
        }
        let stamps = if dependencies.has_sources() {
            Stamps::open(&dirs.root)
        } else {
            Stamps::default()
        };
        let now = self.store.clock.now();
        // An entry that never watched one of the caller's sources can't vouch for it.
        let has_all =
            |sources: Vec<Source>| sources.iter().all(|source| dependencies.includes(source));
        (header.version == terms.version || (want == Want::Any && terms.version.is_none()))
            && Source::of(terms).is_ok_and(has_all)
            && !header.born.is_future(now)
            && self.holds(dependencies, &stamps)
    }

    /// Removes an entry, unless it is in use or has been replaced since `stat` was taken.
    pub(super) async fn discard(&self, dirs: &Dirs, name: &str, stat: &Stat) -> bool {
        let removal = self.store.write(dirs, |writer| {
            let is_same = dirs
                .index
                .stat_of(name)
                .is_some_and(|now| now.fingerprint() == stat.fingerprint());
            Ok(is_same && writer.remove_unless_in_use(name)?)
        });
        // One that stays is judged the same way next time.
        removal.await.unwrap_or(false)
    }

    /// Counts the hit, and passes the entry's dependencies to the computation that uses it.
    pub(super) fn serve(&self, found: Found) -> Record {
        let Found {
            mut record,
            is_fresh,
        } = found;
        self.store.touch(&record.index.0, &record.index.1);
        if let Some((_, verified)) = record.data
            && let Some(renewed) = self.keep_fresh(&record, verified)
        {
            record.data = record.data.map(|(file, _)| (file, renewed));
        }
        self.store.note_hits(&record.header.name, 1, None);
        record
            .header
            .dependencies
            .touch_results(self.store.clock.now());
        if !is_fresh {
            record.header.dependencies.spoil();
        }
        self.pass_on(&record.header.dependencies);
        record
    }

    /// The key's value, without waiting for anyone.
    pub(super) async fn look_up(&self, key: &Key, terms: &Terms) -> Option<Record> {
        self.note_key(key);
        let Ok(Some(dirs)) = self.store.dirs_to_look_up() else {
            return None;
        };
        match self.find(&dirs, key, Want::Any, terms).await {
            Some(found) if found.is_fresh => return Some(self.serve(found)),
            Some(found) => {
                let (header, now) = (&found.record.header, self.store.clock.now());
                let computing_for = self.store.turn_held_for(&dirs, &header.name);
                if computing_for.is_some_and(|span| found.is_within_grace(terms, span, now)) {
                    return Some(self.serve(found));
                }
                // It may be stale by this caller's terms alone.
                let is_spent = !self.holds(&header.dependencies, &Stamps::open(&dirs.root));
                if is_spent
                    && terms.ttl.is_none()
                    && !found.is_within_grace(terms, Duration::ZERO, now)
                {
                    self.discard(&dirs, &header.name, &found.record.index.1)
                        .await;
                }
            }
            None => {}
        }
        self.store.note_miss("");
        None
    }
}
