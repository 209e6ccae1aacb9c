//! The computations under way in this thread, innermost last.
//! Each collects the dependencies of what its code uses, from any object of either cache.

use std::cell::RefCell;

use serde::{Deserialize, Serialize};

use super::set::Dependencies;
use crate::stat::TICK;
use crate::uses::{self, Use};
use crate::{Time, unique};

/// What happens during a computation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Notice {
    /// Its code has used a cache, or has named sources.
    Used(Dependencies),
    /// It depends on these too, such as the files of its code.
    Implied(Dependencies),
    /// The files that CQP's definitions come from are among its sources.
    Vouched,
    /// A call has failed, even if the code has gone on.
    Failed,
    /// Its code has changed a cache, which a hit would not do.
    Wrote,
}

/// Follows a computation, and judges for itself whether the outcome may be stored.
pub type Observer = Box<dyn FnMut(&Notice)>;

/// When a computation began, for telling whether a source that it names later has changed since.
#[derive(Clone, Copy)]
pub struct Start {
    /// The earliest time that a file can get from then on.
    pub time: Time,
    /// The version of `Slot::ANY_TAG`.
    pub any_tag: u64,
}

pub struct Collector {
    id: u64,
    /// The directory of the cache that the entry is for.
    pub cache: Vec<u8>,
    pub dependencies: Dependencies,
    pub start: Start,
    pub observer: Option<Observer>,
}

impl Collector {
    pub fn notify(&mut self, notice: &Notice) {
        if let Notice::Used(more) | Notice::Implied(more) = notice {
            self.dependencies.inherit(more, &[], &self.cache);
        }
        self.observer.iter_mut().for_each(|tell| tell(notice));
    }

    /// Puts it on the stack, also after [`Collecting::leave`].
    pub fn enter(self) {
        STACK.with_borrow_mut(|stack| stack.push(self));
        uses::listen(Some(hear));
    }
}

fn hear(used: Use) {
    if used == Use::Unchecked {
        broadcast(&Notice::Failed);
    }
    match Dependencies::of_use(used) {
        Some(dependencies) => report(&[], &dependencies),
        None => broadcast(&Notice::Wrote),
    }
}

thread_local! {
    static STACK: RefCell<Vec<Collector>> = const { RefCell::new(Vec::new()) };
}

/// `None` in a thread that is ending.
fn with_stack<T>(work: impl FnOnce(&mut Vec<Collector>) -> Option<T>) -> Option<T> {
    STACK.try_with(|stack| work(&mut stack.borrow_mut())).ok()?
}

pub fn is_computing() -> bool {
    with_innermost(|_| ()).is_some()
}

pub fn with_innermost<T>(work: impl FnOnce(&mut Collector) -> T) -> Option<T> {
    with_stack(|stack| stack.last_mut().map(work))
}

/// Tells the innermost computation that it has used an entry of `cache`.
pub fn report(cache: &[u8], dependencies: &Dependencies) {
    with_innermost(|collector| {
        let mut used = Dependencies::lasting();
        used.inherit(dependencies, cache, &collector.cache);
        collector.notify(&Notice::Used(used));
    });
}

/// Tells every computation that has an observer, however deep it is in the stack.
pub fn broadcast(notice: &Notice) {
    with_stack(|stack| {
        let observed = stack.iter_mut().filter(|one| one.observer.is_some());
        observed.for_each(|collector| collector.notify(notice));
        Some(())
    });
}

/// Keeps a [`Collector`] on the stack until it is dropped.
pub struct Collecting(u64);

impl Collecting {
    pub fn begin(cache: Vec<u8>, dependencies: Dependencies, any_tag: u64) -> Self {
        let (id, time) = (unique(), Time::now() - TICK);
        Collector::enter(Collector {
            id,
            cache,
            dependencies,
            start: Start { time, any_tag },
            observer: None,
        });
        Self(id)
    }

    pub fn with<T>(&self, work: impl FnOnce(&mut Collector) -> T) -> Option<T> {
        with_stack(|stack| stack.iter_mut().rfind(|one| one.id == self.0).map(work))
    }

    pub fn leave(&self) -> Option<Collector> {
        with_stack(|stack| {
            let at = stack.iter().rposition(|one| one.id == self.0)?;
            if stack.len() == 1 {
                uses::listen(None);
            }
            Some(stack.remove(at))
        })
    }
}

impl Drop for Collecting {
    /// The code has died. If its caller goes on, that outcome too came from these sources.
    fn drop(&mut self) {
        if let Some(collector) = self.leave() {
            report(&collector.cache, &collector.dependencies);
            broadcast(&Notice::Failed);
        }
    }
}
