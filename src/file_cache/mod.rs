//! Values, output and files, with what they depend on.

mod compute;
mod corpora;
mod data_file;
mod dependencies;
mod frames;
mod id_search;
mod key;
mod lookup;
mod marks;
mod observe;
mod open_entry;
mod page_ticket;
mod publish;
mod record;
mod source;
mod stamps;
mod terms;
mod ticket;
mod tree;

use std::cell::RefCell;
use std::fs::File;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;
use std::rc::{Rc, Weak};
use std::time::Duration;

pub use compute::Begun;
pub use frames::{Note, Start, spoil_pages, tell_pages};
pub use key::{Key, Variant};
pub use lookup::Want;
pub use open_entry::OpenEntry;
pub use page_ticket::PageTicket;
pub use record::{Form, Header, Record};
pub use terms::{Registry, Terms};
pub use ticket::Ticket;

use crate::error::Context;
use crate::settings::{Defaults, Options, Policy};
use crate::store::{Access, Dirs, Entry, Kind, Recent, Store, Temporary};
use crate::{Result, Verdict};
use publish::{Content, Publication};
use source::Source;
use stamps::{Slot, Stamps};

static KIND: Kind = Kind {
    subdirectory: Some("files"),
    is_entry: key::is_entry_name,
    counts_index: true,
    touch_slack: Duration::from_secs(60),
    defaults: Defaults {
        megabytes: 100.0,
        policy: Policy::Cost,
        mode: None,
    },
};

/// What keeps a path that was handed out usable.
#[allow(dead_code, reason = "held until dropped")]
enum Kept {
    Pin(File),
    Place(Temporary),
}

pub struct FileCache {
    /// Before the store, so that the pins are gone when that makes its last eviction.
    kept: RefCell<Recent<Kept>>,
    pub store: Store,
    path: Vec<u8>,
    /// False for an operator, who only looks.
    is_scripts: bool,
    shared_stamps: RefCell<Weak<Stamps>>,
}

impl FileCache {
    pub fn open(cachedir: &Path, arguments: Options, access: Access) -> Result<Rc<Self>> {
        let store = Store::open(&KIND, cachedir, arguments, access)?;
        Ok(Rc::new(Self {
            kept: RefCell::default(),
            path: store.path().into_os_string().into_vec(),
            store,
            is_scripts: access == Access::Script,
            shared_stamps: RefCell::default(),
        }))
    }

    pub async fn get(&self, key: &Key, terms: &Terms) -> Result<Option<Record>> {
        let mut record = self.look_up(key, terms).await;
        if let Some(record) = &mut record {
            record
                .load_file()
                .context("read an entry in", self.store.path())?;
        }
        Ok(record)
    }

    /// Says whether the value was stored. In any case, the old one is gone.
    pub async fn set(&self, key: &Key, form: Form, value: &[u8], terms: &Terms) -> Result<bool> {
        spoil_pages();
        let stamps = if terms.tags.is_empty() {
            Stamps::default()
        } else {
            self.writable_stamps()
        };
        let publication = Publication {
            key,
            variant: Variant::Plain,
            terms,
            dependencies: self.observe(terms, &stamps)?,
            cost: Duration::ZERO,
            key_token: None,
            is_change: true,
        };
        Ok(self.publish(publication, Content::Value(form, value)).await)
    }

    /// Says whether the key had an entry.
    pub async fn remove(&self, key: &Key) -> Result<bool> {
        spoil_pages();
        let Some(dirs) = self.store.dirs()? else {
            return Ok(false);
        };
        let stamps = Stamps::open_to_clear(&dirs.root)?;
        let mut found = false;
        let removal = self.store.write(&dirs, |writer| {
            stamps.clear(&dirs.root, Slot::of_key(key))?;
            for name in Variant::ALL.map(|variant| key.name(variant)) {
                // One that can't be looked at may be there for others, and has to go or be an error.
                if dirs.index.stat_of(&name).is_some() || dirs.index.read(&name).is_err() {
                    writer.remove(&name)?;
                    found = true;
                }
            }
            stamps.clear(&dirs.root, Slot::of_key(key))
        });
        removal.await.map(|()| found)
    }

    /// Takes the same time however many entries have the tag. They are removed when next seen.
    pub fn invalidate(&self, tag: &[u8]) -> Result<()> {
        spoil_pages();
        match self.store.root()? {
            Some(root) => Stamps::open_to_clear(&root)?.clear(&root, Slot::of_tag(tag)),
            None => Ok(()),
        }
    }

    /// Makes every entry stale that used a tag or another entry.
    pub fn invalidate_all(&self, dirs: &Dirs) -> Result<()> {
        Stamps::clear_all(&dirs.root)
    }

    /// Removes what is stale, damaged or expired, and what is over the limit. Returns those entries.
    pub async fn sweep(&self) -> Result<Vec<Entry>> {
        let Some(dirs) = self.store.dirs()? else {
            return Ok(Vec::new());
        };
        let mut removed = Vec::new();
        for entry in self.store.survey(&dirs).await?.entries {
            let Some(stat) = dirs.index.stat_of(&entry.name) else {
                continue;
            };
            let is_spent = self
                .inspect(&dirs, &entry.name)
                .is_some_and(|(verdict, header)| {
                    let grace = header
                        .and_then(|header| Some(header.dependencies.deadline + header.stale?));
                    verdict != Verdict::Sound
                        && grace.is_none_or(|end| end <= self.store.clock.now())
                });
            if is_spent && self.discard(&dirs, &entry.name, &stat).await {
                removed.push(entry);
            }
        }
        removed.append(&mut self.store.drain(&dirs).await?);
        Ok(removed)
    }

    /// `None` for an entry without an index file. Reads all of the entry.
    pub fn inspect(&self, dirs: &Dirs, name: &str) -> Option<(Verdict, Option<Header>)> {
        let record = Record::read(dirs, name, dirs.index.read(name).ok()??);
        let Some(Record { header, .. }) = record.filter(Record::matches_checksum) else {
            return Some((
                Verdict::Damaged("its files are not as they were written".into()),
                None,
            ));
        };
        let holds = self.holds(&header.dependencies, &Stamps::open(&dirs.root));
        Some((
            if holds {
                Verdict::Sound
            } else {
                Verdict::Stale
            },
            Some(header),
        ))
    }

    /// Where the table can't be written, no token holds, and so nothing is stored under one.
    fn writable_stamps(&self) -> Stamps {
        self.store
            .make_dirs()
            .and_then(|dirs| Stamps::create(&dirs.root))
            .unwrap_or_default()
    }

    fn keep(&self, name: &str, keeper: Kept) {
        self.kept.borrow_mut().keep(name, keeper);
    }
}

impl Header {
    pub fn has_tag(&self, tag: &[u8]) -> bool {
        self.dependencies.includes(&Source::own(Slot::of_tag(tag)))
    }

    pub fn uses_corpus(&self, name: &str) -> bool {
        self.dependencies.corpora().any(|corpus| corpus == name)
    }
}
