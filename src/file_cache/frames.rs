//! The computations under way in this thread, innermost last.
//! Each collects the dependencies of the entries that its code uses, from any cache object.

use std::cell::RefCell;

use super::dependencies::Dependencies;
use crate::{Time, unique};

pub struct Collected {
    id: u64,
    /// The directory of the cache that the entry is for.
    pub cache: Vec<u8>,
    pub dependencies: Dependencies,
    pub began: Time,
    /// The token of `Slot::ANY_TAG` when it began.
    pub any_tag: u64,
}

thread_local! {
    static FRAMES: RefCell<Vec<Collected>> = const { RefCell::new(Vec::new()) };
}

pub fn is_computing() -> bool {
    FRAMES.with_borrow(|frames| !frames.is_empty())
}

pub fn with_innermost<T>(work: impl FnOnce(&mut Collected) -> T) -> Option<T> {
    let outcome = FRAMES.try_with(|frames| frames.borrow_mut().last_mut().map(work));
    outcome.ok().flatten()
}

/// Tells the innermost computation that it has used an entry of `cache`.
pub fn report(cache: &[u8], dependencies: &Dependencies) {
    with_innermost(|frame| {
        frame
            .dependencies
            .inherit(dependencies, cache, &frame.cache)
    });
}

/// A place on the stack, left on drop.
pub struct Frame(u64);

impl Frame {
    pub fn enter(cache: Vec<u8>, dependencies: Dependencies, any_tag: u64) -> Self {
        let id = unique();
        FRAMES.with_borrow_mut(|frames| {
            frames.push(Collected {
                id,
                cache,
                dependencies,
                began: Time::now(),
                any_tag,
            });
        });
        Self(id)
    }

    pub fn leave(&self) -> Option<Collected> {
        let left = FRAMES.try_with(|frames| {
            let mut frames = frames.borrow_mut();
            let at = frames.iter().rposition(|frame| frame.id == self.0)?;
            Some(frames.remove(at))
        });
        left.ok().flatten()
    }
}

impl Drop for Frame {
    /// The code has died. If its caller goes on, that outcome too came from these sources.
    fn drop(&mut self) {
        if let Some(frame) = self.leave() {
            report(&frame.cache, &frame.dependencies);
        }
    }
}
