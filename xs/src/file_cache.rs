//! The functions behind `CWB::Web::FileCache`. A value travels as a form and its bytes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use cwb_cache::Result;
use cwb_cache::file_cache::{
    Computation, EntryOptions, FileCache, Form, HitOrMiss, Key, Record, Variant, Want,
};
use cwb_cache::store::Access;
use libperl_rs::{Av, IV, Sv, xs_sub};

use crate::handles::{self, Object};
use crate::step::{at_once, start};
use crate::value::{self, Value, text};

const FORMS: [(Form, &str); 6] = [
    (Form::Bytes, "bytes"),
    (Form::Characters, "characters"),
    (Form::Integer, "integer"),
    (Form::Data, "data"),
    (Form::List, "list"),
    (Form::File, "bytes"),
];

fn form(name: Sv) -> Form {
    let name = text(name).bytes;
    FORMS
        .iter()
        .find(|form| form.1.as_bytes() == name)
        .expect("Value.pm names the form")
        .0
}

fn form_and_bytes(record: Box<Record>) -> [Value; 2] {
    let name = FORMS
        .iter()
        .find(|form| form.0 == record.header.form)
        .expect("all forms are listed")
        .1;
    [Value::Word(name), Value::Record(record)]
}

fn entry_options(options: &Av) -> Result<EntryOptions> {
    EntryOptions::parse(value::pairs(options).map(|(name, text)| (name, text.bytes)))
}

/// The arguments that most functions start with.
fn request(cache: Sv, key: Sv, options: &Av) -> Result<(Rc<FileCache>, Key, EntryOptions)> {
    Ok((
        handles::file_cache(cache)?,
        Key::new(&text(key).bytes),
        entry_options(options)?,
    ))
}

fn computation(handle: Sv) -> Result<Box<Computation>> {
    match handles::take(handle) {
        Some((_, Object::Computation(computation))) => Ok(computation),
        _ => Err(handles::unknown()),
    }
}

fn flag(is_true: bool) -> Vec<Value> {
    vec![Value::Integer(is_true.into())]
}

#[xs_sub]
pub fn open_file_cache(directory: Sv, options: &Av) -> Sv {
    at_once(|| {
        let directory = value::path(&text(directory));
        let cache = FileCache::open(&directory, value::options(options)?, Access::Script)?;
        Ok(vec![handles::insert(Object::FileCache(cache))])
    })
}

#[xs_sub]
pub fn get(cache: Sv, key: Sv, options: &Av) -> Sv {
    start(|_| {
        let (cache, key, options) = request(cache, key, options)?;
        Ok(async move {
            let record = cache.get(&key, &options).await?;
            Ok(record.map_or(Vec::new(), |record| form_and_bytes(Box::new(record)).into()))
        })
    })
}

#[xs_sub]
pub fn set(cache: Sv, key: Sv, options: &Av, form_name: Sv, bytes: Sv) -> Sv {
    start(|_| {
        let (cache, key, options) = request(cache, key, options)?;
        let (form, bytes) = (form(form_name), text(bytes).bytes);
        Ok(async move { cache.set(&key, form, &bytes, &options).await.map(flag) })
    })
}

#[xs_sub]
pub fn remove(cache: Sv, key: Sv) -> Sv {
    start(|_| {
        let (cache, key) = (handles::file_cache(cache)?, Key::new(&text(key).bytes));
        Ok(async move { cache.remove(&key).await.map(flag) })
    })
}

#[xs_sub]
pub fn invalidate(cache: Sv, options: &Av) -> Sv {
    at_once(|| {
        let cache = handles::file_cache(cache)?;
        entry_options(options)?
            .tags
            .iter()
            .try_for_each(|tag| cache.invalidate(tag))?;
        Ok(Vec::new())
    })
}

#[xs_sub]
pub fn depend_on(cache: Sv, options: &Av) -> Sv {
    at_once(|| {
        handles::file_cache(cache)?.depend_on(&entry_options(options)?)?;
        Ok(Vec::new())
    })
}

#[xs_sub]
pub fn sweep_file_cache(cache: Sv) -> Sv {
    start(|_| {
        let cache = handles::file_cache(cache)?;
        Ok(async move { Ok(vec![Value::Integer(cache.sweep().await?.len() as i64)]) })
    })
}

/// Gives undef and the value or path of a hit, or a computation and the path to write to.
#[xs_sub]
pub fn begin(cache: Sv, key: Sv, options: &Av, wanted: Sv) -> Sv {
    start(|_| {
        let (cache, key, options) = request(cache, key, options)?;
        let want = match &text(wanted).bytes[..] {
            b"scalar" => Want::Computed(Variant::Plain),
            b"list" => Want::Computed(Variant::List),
            b"output scalar" => Want::Computed(Variant::Output),
            b"output list" => Want::Computed(Variant::OutputAndList),
            _ => Want::File,
        };
        Ok(async move {
            Ok(match cache.begin(key, want, options).await? {
                HitOrMiss::Hit(record) => [Value::Undef]
                    .into_iter()
                    .chain(form_and_bytes(record))
                    .collect(),
                HitOrMiss::HitAt(path) => vec![Value::Undef, Value::path(path)],
                HitOrMiss::Miss(computation) => {
                    let path = computation.path().map_or(Value::Undef, Value::path);
                    vec![handles::insert(Object::Computation(computation)), path]
                }
            })
        })
    })
}

#[xs_sub]
pub fn finish_value(handle: Sv, form_name: Sv, bytes: Sv) -> Sv {
    start(|_| {
        let computation = computation(handle)?;
        let (form, bytes) = (form(form_name), text(bytes).bytes);
        Ok(async move {
            computation.finish_value(form, &bytes).await;
            Ok(Vec::new())
        })
    })
}

#[xs_sub]
pub fn finish_file(handle: Sv) -> Sv {
    start(|_| {
        let computation = computation(handle)?;
        Ok(async move { Ok(vec![Value::path(computation.finish_file().await?)]) })
    })
}

/// Gives the entry, and the thirteen values of Perl's `stat`.
#[xs_sub]
pub fn open_entry(cache: Sv, key: Sv, options: &Av) -> Sv {
    start(|_| {
        let (cache, key, options) = request(cache, key, options)?;
        Ok(async move {
            let Some(entry) = cache.open_entry(&key, &options).await? else {
                return Ok(Vec::new());
            };
            let s = entry.stat();
            let time = s.modified.0 as u64 / 1_000_000_000;
            let (mode, user, group) = (s.mode.into(), s.user.into(), s.group.into());
            let fields = [
                s.device, s.inode, mode, s.links, user, group, 0, s.size, time, time, time, 4096,
                s.blocks,
            ];
            let fields = fields.map(|field| Value::Integer(field as i64));
            Ok([handles::insert(Object::Entry(Rc::new(entry)))]
                .into_iter()
                .chain(fields)
                .collect())
        })
    })
}

/// Returns a plain number, not a step: this call has a microsecond. On any trouble it says no,
/// and `open_entry` then has the error.
#[xs_sub]
pub fn reuse_entry(handle: Sv) -> IV {
    let reuse = || handles::entry(handle).is_ok_and(|entry| entry.reuse());
    catch_unwind(AssertUnwindSafe(reuse))
        .unwrap_or(false)
        .into()
}

#[xs_sub]
pub fn read_entry(handle: Sv, position: IV, length: IV) -> Sv {
    at_once(|| {
        let bytes =
            handles::entry(handle)?.read_at(position.max(0) as u64, length.max(0) as u64)?;
        Ok(vec![Value::bytes(bytes)])
    })
}
