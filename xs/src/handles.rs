//! The Rust objects that Perl holds, by number.
//!
//! Perl never sees a pointer, and each object belongs to one interpreter. So a handle that was
//! forged, freed or taken to another Perl thread gets an error and nothing worse.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::atomic::{AtomicIsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use cwb_cache::file_cache::{Computation, FileCache, OpenEntry};
use cwb_cache::query_cache::{CqpMemory, QueryCache};
use cwb_cache::{Error, Result};
use libperl_rs::{IV, Sv, xs_sub};

use crate::lifeline::Lifeline;
use crate::value::{Value, handle_id, interpreter};

pub type Operation = cwb_cache::cqp::Conversation<'static, Result<Vec<Value>>>;

pub enum Object {
    QueryCache(Rc<QueryCache>),
    CqpMemory(#[allow(dead_code, reason = "held until Perl drops it")] CqpMemory),
    FileCache(Rc<FileCache>),
    Entry(Rc<OpenEntry>),
    Computation(Box<Computation>),
    Page(Box<cwb_cache::page_cache::Build>),
    Operation(Operation),
    Lifeline(#[allow(dead_code, reason = "held until Perl drops it")] Lifeline),
}

/// By interpreter and number. mod_perl runs an interpreter now in one thread and now in another.
struct Table(BTreeMap<(usize, IV), Object>);

// SAFETY: only an object's interpreter can get at it, and an interpreter runs in one thread at a
// time. Objects share their `Rc`s with others of that interpreter, and with no thread-local value.
unsafe impl Send for Table {}

fn table() -> MutexGuard<'static, Table> {
    static TABLE: Mutex<Table> = Mutex::new(Table(BTreeMap::new()));
    TABLE.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn insert(object: Object) -> Value {
    static LAST: AtomicIsize = AtomicIsize::new(0);
    let id = LAST.fetch_add(1, Ordering::Relaxed) as IV;
    put_back(id, object);
    Value::Handle(id)
}

pub fn put_back(id: IV, object: Object) {
    table().0.insert((interpreter(), id), object);
}

pub fn take(handle: Sv) -> Option<(IV, Object)> {
    let id = handle_id(handle)?;
    Some((id, table().0.remove(&(interpreter(), id))?))
}

pub fn unknown() -> Error {
    Error::Invalid("the object was made in another thread, or has been used up.".into())
}

fn share<T>(handle: Sv, pick: fn(&Object) -> Option<&Rc<T>>) -> Result<Rc<T>> {
    let id = handle_id(handle).ok_or_else(unknown)?;
    let table = table();
    let object = table.0.get(&(interpreter(), id));
    object.and_then(pick).cloned().ok_or_else(unknown)
}

pub fn query_cache(handle: Sv) -> Result<Rc<QueryCache>> {
    share(handle, |object| match object {
        Object::QueryCache(cache) => Some(cache),
        _ => None,
    })
}

pub fn file_cache(handle: Sv) -> Result<Rc<FileCache>> {
    share(handle, |object| match object {
        Object::FileCache(cache) => Some(cache),
        _ => None,
    })
}

pub fn entry(handle: Sv) -> Result<Rc<OpenEntry>> {
    share(handle, |object| match object {
        Object::Entry(entry) => Some(entry),
        _ => None,
    })
}

#[allow(non_snake_case)]
mod destructor {
    use super::*;

    #[xs_sub]
    pub fn DESTROY(handle: Sv) {
        // A destructor has no caller to throw to; the panic's message is on stderr.
        let _ = catch_unwind(AssertUnwindSafe(|| drop(take(handle))));
    }
}
pub use destructor::DESTROY;
