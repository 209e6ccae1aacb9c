//! The computations under way in this thread, innermost last.
//! Each collects the dependencies of what its code uses, from any object of either cache.

use std::cell::RefCell;

use serde::{Deserialize, Serialize};

use super::dependencies::Dependencies;
use crate::stat::TICK;
use crate::uses::{self, Use};
use crate::{Time, unique};

/// What a computation can learn about itself.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Note {
    /// Its code has used a cache, or has named sources.
    Used(Dependencies),
    /// It depends on these too, such as the files of its code.
    Implied(Dependencies),
    /// The files that CQP's definitions come from are among its sources.
    Vouched,
}

impl Note {
    /// The outcome is not to be stored.
    pub fn spoiled() -> Self {
        Self::Used(Dependencies::until(Time(0)))
    }
}

/// Passes notes on to another process.
pub type Forward = Box<dyn FnMut(&Note)>;

/// When a computation began, for telling whether a source that it names later has changed since.
#[derive(Clone, Copy)]
pub struct Start {
    /// The earliest time that a file can get from then on.
    pub time: Time,
    /// The token of `Slot::ANY_TAG`.
    pub any_tag: u64,
}

pub struct Collected {
    id: u64,
    /// The directory of the cache that the entry is for.
    pub cache: Vec<u8>,
    pub dependencies: Dependencies,
    pub start: Start,
    pub is_page: bool,
    pub has_used_cache: bool,
    pub is_vouched_for: bool,
    pub forward: Option<Forward>,
}

impl Collected {
    pub fn new(cache: Vec<u8>, dependencies: Dependencies, any_tag: u64, is_page: bool) -> Self {
        Self {
            id: unique(),
            cache,
            dependencies,
            start: Start {
                time: Time::now() - TICK,
                any_tag,
            },
            is_page,
            has_used_cache: false,
            is_vouched_for: false,
            forward: None,
        }
    }

    /// `from` is the cache in whose terms the note names tags and keys. Empty is the frame's own.
    pub fn note(&mut self, note: &Note, from: &[u8]) {
        let state = |own: &Self| (own.dependencies.extent(), own.has_used_cache);
        let before = state(self);
        match note {
            Note::Used(more) | Note::Implied(more) => {
                self.dependencies.inherit(more, from, &self.cache);
                self.has_used_cache |= matches!(note, Note::Used(_));
            }
            Note::Vouched => self.is_vouched_for = true,
        }
        let is_news = state(self) != before;
        match (&mut self.forward, note) {
            (Some(forward), Note::Used(more)) if is_news => {
                let mut ours = Dependencies::lasting();
                ours.inherit(more, from, &self.cache);
                forward(&Note::Used(ours));
            }
            (Some(forward), Note::Implied(_) | Note::Vouched) => forward(note),
            _ => {}
        }
    }
}

thread_local! {
    static FRAMES: RefCell<Vec<Collected>> = const { RefCell::new(Vec::new()) };
}

/// `None` in a thread that is ending.
fn with_frames<T>(work: impl FnOnce(&mut Vec<Collected>) -> Option<T>) -> Option<T> {
    let outcome = FRAMES.try_with(|frames| work(&mut frames.borrow_mut()));
    outcome.ok().flatten()
}

pub fn is_computing() -> bool {
    with_innermost(|_| ()).is_some()
}

pub fn with_innermost<T>(work: impl FnOnce(&mut Collected) -> T) -> Option<T> {
    with_frames(|frames| frames.last_mut().map(work))
}

/// Tells the innermost computation that it has used an entry of `cache`.
pub fn report(cache: &[u8], dependencies: &Dependencies) {
    with_innermost(|frame| frame.note(&Note::Used(dependencies.clone()), cache));
}

pub fn tell_pages(note: &Note) {
    with_frames(|frames| {
        let pages = frames.iter_mut().filter(|frame| frame.is_page);
        pages.for_each(|page| page.note(note, &[]));
        Some(())
    });
}

/// Keeps the pages under way from being stored: something has failed, or has had an effect
/// that a hit would not have.
pub fn spoil_pages() {
    tell_pages(&Note::spoiled());
}

fn hear(used: Use) {
    match Dependencies::of_use(used) {
        Some(dependencies) => report(&[], &dependencies),
        None => spoil_pages(),
    }
}

/// A place on the stack, left on drop.
pub struct Frame(u64);

impl Frame {
    pub fn enter(collected: Collected) -> Self {
        let id = collected.id;
        Self::push(collected);
        Self(id)
    }

    /// Also takes back what [`leave`](Self::leave) has returned.
    pub fn push(collected: Collected) {
        FRAMES.with_borrow_mut(|frames| frames.push(collected));
        uses::listen(Some(hear));
    }

    pub fn with<T>(&self, work: impl FnOnce(&mut Collected) -> T) -> Option<T> {
        with_frames(|frames| frames.iter_mut().rfind(|f| f.id == self.0).map(work))
    }

    pub fn leave(&self) -> Option<Collected> {
        with_frames(|frames| {
            let at = frames.iter().rposition(|frame| frame.id == self.0)?;
            if frames.len() == 1 {
                uses::listen(None);
            }
            Some(frames.remove(at))
        })
    }
}

impl Drop for Frame {
    /// The code has died. If its caller goes on, that outcome too came from these sources.
    fn drop(&mut self) {
        if let Some(frame) = self.leave() {
            report(&frame.cache, &frame.dependencies);
            spoil_pages();
        }
    }
}
