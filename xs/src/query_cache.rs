//! The functions behind `CWB::Web::Cache`. `process` is CQP's process id, or 0.

use std::rc::Rc;

use cwb_cache::Result;
use cwb_cache::query_cache::{Arguments, QueryCache};
use cwb_cache::store::Access;
use libperl_rs::{Av, IV, Perl, Sv, xs_sub};

use crate::handles::{self, Object};
use crate::step::{at_once, start};
use crate::value::{self, Value, text, texts};

fn cache_for(perl: &Perl, cache: Sv, process: IV) -> Result<Rc<QueryCache>> {
    let cache = handles::query_cache(perl, cache)?;
    cache.use_process(u32::try_from(process).ok().filter(|id| *id > 0));
    Ok(cache)
}

/// Gives the cache, and the size and time in force.
#[xs_sub]
pub fn open_query_cache(my_perl: &Perl, directory: Sv, options: &Av) -> Sv {
    at_once(my_perl, || {
        let directory = value::path(&text(my_perl, directory));
        let cache = QueryCache::open(
            &directory,
            value::options(my_perl, options)?,
            Access::Script,
        )?;
        let (size, time) = (cache.store.settings.megabytes, cache.store.settings.hours);
        Ok(vec![
            Value::Object(Object::QueryCache(Rc::new(cache))),
            Value::Number(size),
            Value::Number(time),
        ])
    })
}

#[xs_sub]
pub fn query(my_perl: &Perl, cache: Sv, process: IV, named: &Av) -> Sv {
    start(my_perl, |cqp| {
        let cache = cache_for(my_perl, cache, process)?;
        let mut arguments = Arguments::default();
        for (name, text) in value::pairs(my_perl, named) {
            match name.as_str() {
                "-corpus" => arguments.corpus = text,
                "-query" => arguments.query = text,
                "-subquery" => arguments.subquery = text,
                "-keyword" => arguments.keyword = text,
                "-sort" => arguments.sort = text,
                "-cut" => arguments.cut = Some(text),
                "-version" => arguments.version = text,
                _ => unreachable!("Cache.pm checks the names"),
            }
        }
        Ok(async move {
            Ok(vec![Value::bytes(
                cache.query(&cqp, &arguments).await?.to_string(),
            )])
        })
    })
}

#[xs_sub]
pub fn store(my_perl: &Perl, cache: Sv, process: IV, name: Sv, metadata: &Av) -> Sv {
    start(my_perl, |cqp| {
        let cache = cache_for(my_perl, cache, process)?;
        let (name, metadata) = (text(my_perl, name), texts(my_perl, metadata));
        Ok(async move {
            Ok(vec![Value::bytes(
                cache.store(&cqp, &name, &metadata).await?.to_string(),
            )])
        })
    })
}

#[xs_sub]
pub fn retrieve(my_perl: &Perl, cache: Sv, process: IV, id: Sv) -> Sv {
    start(my_perl, |cqp| {
        let (cache, id) = (cache_for(my_perl, cache, process)?, text(my_perl, id));
        Ok(async move {
            Ok(cache
                .retrieve(&cqp, &id)
                .await?
                .map(Value::Text)
                .into_iter()
                .collect())
        })
    })
}

#[xs_sub]
pub fn retrieve_matching(
    my_perl: &Perl,
    cache: Sv,
    process: IV,
    prefix: Sv,
    partial: IV,
    metadata: &Av,
) -> Sv {
    start(my_perl, |cqp| {
        let cache = cache_for(my_perl, cache, process)?;
        let (prefix, metadata) = (text(my_perl, prefix), texts(my_perl, metadata));
        Ok(async move {
            let found = cache
                .retrieve_matching(&cqp, &prefix, partial != 0, &metadata)
                .await?;
            Ok(found.map_or(Vec::new(), |(id, lines)| {
                vec![Value::bytes(id.to_string()), Value::Integer(lines as i64)]
            }))
        })
    })
}

#[xs_sub]
pub fn metadata(my_perl: &Perl, cache: Sv, id: Sv) -> Sv {
    at_once(my_perl, || {
        let metadata = handles::query_cache(my_perl, cache)?.metadata(&text(my_perl, id).bytes)?;
        Ok(metadata.lines().map(Value::bytes).collect())
    })
}

#[xs_sub]
pub fn index_files(my_perl: &Perl, cache: Sv, part: Sv) -> Sv {
    at_once(my_perl, || {
        let names =
            handles::query_cache(my_perl, cache)?.index_files(&text(my_perl, part).to_string())?;
        Ok(names.into_iter().map(Value::bytes).collect())
    })
}

#[xs_sub]
pub fn make_dirs(my_perl: &Perl, cache: Sv) -> Sv {
    at_once(my_perl, || {
        handles::query_cache(my_perl, cache)?
            .store
            .make_dirs()
            .map(|_| Vec::new())
    })
}

#[xs_sub]
pub fn sweep_query_cache(my_perl: &Perl, cache: Sv, force: IV) -> Sv {
    start(my_perl, |_| {
        let cache = handles::query_cache(my_perl, cache)?;
        Ok(async move { cache.sweep(force != 0).await.map(|()| Vec::new()) })
    })
}
