use std::fs::File;
use std::time::{Duration, Instant};

use crate::Result;
use crate::stat::Stat;
use crate::store::catalogue::reconcile;
use crate::store::{
    Batch, Dirs, Drift, Event, Holder, Scratch, Store, Temporary, Writer, eviction,
};

#[doc(hidden)]
pub use crate::store::{
    ComputeLock as Turn, Hint as Note, Inventory as Survey, LockedFile as Claim, QuerySlot as Place,
};

#[doc(hidden)]
#[rustfmt::skip]
impl Store {
    pub fn keep_fresh(&self, data: &File, stat: &Stat) { self.renew_data(data, stat) }
    pub fn leave_note(&self, key: &str, note: Note) -> Option<()> { self.work().set_hint(key, note) }
    pub fn new_file(&self, dirs: &Dirs) -> Result<Claim> { self.work().new_file(dirs) }
    pub fn new_scratch(&self, dirs: &Dirs) -> Result<Scratch> { self.work().new_scratch(dirs) }
    pub fn note_event(&self, corpus: &str, event: Event) { self.count_event(corpus, event) }
    pub fn note_hits(&self, name: &str, hits: u64, seal: Option<Vec<u8>>) { self.count_hits(name, hits, seal) }
    pub fn note_miss(&self, corpus: &str) { self.count_miss(corpus) }
    pub async fn place(&self, began: Instant) -> Option<Place> { self.work().query_slot(began).await }
    pub fn read_note(&self, key: &str) -> Option<Note> { self.work().hint(key) }
    pub async fn survey(&self, dirs: &Dirs) -> Result<Survey> { self.inventory(dirs).await }
    pub fn turn_held_for(&self, dirs: &Dirs, key: &str) -> Option<Duration> { self.work().computing_for(dirs, key) }

    pub async fn turn(&self, key: &str, mut give_up: impl FnMut(Duration) -> bool) -> Option<Turn> {
        self.turn_unless(key, |holder| give_up(holder.busy_for)).await
    }

    pub async fn turn_unless(&self, key: &str, give_up: impl FnMut(Holder) -> bool) -> Option<Turn> {
        self.work().compute_lock(key, give_up).await
    }
}

#[doc(hidden)]
#[rustfmt::skip]
impl Temporary {
    pub fn candidates(store: &Store) -> impl Iterator<Item = Self> { store.work().temporaries() }
    pub fn in_cache(store: &Store) -> Result<Self> { store.work().temporary() }
}

#[doc(hidden)]
#[rustfmt::skip]
impl Writer<'_> {
    pub fn evict(&mut self) -> Result<Batch> { eviction::evict(self) }
    pub fn expire(&mut self) -> Result<Batch> { eviction::expire(self) }
    pub fn rescan(&mut self) -> Result<Drift> { reconcile::rescan(self) }
}
