//! The functions behind `CWB::Web::Cache`.

use std::rc::Rc;

use cwb_cache::cqp::Version;
use cwb_cache::query_cache::{Arguments, Cqp, Outcome, QueryCache};
use cwb_cache::store::Access;
use libperl_rs::{Av, IV, Sv, xs_sub};

use crate::handles::{self, Object};
use crate::step::{at_once, start};
use crate::value::{self, Value, text, texts};

/// `object` is the address of the `CWB::CQP` object, and `process` is CQP's process id or 0.
/// Gives the cache, the size and time in force, and a handle to keep for as long as that object.
#[xs_sub]
pub fn open_query_cache(directory: Sv, options: &Av, object: IV, process: IV, version: Sv) -> Sv {
    at_once(|| {
        let directory = value::path(&text(directory));
        let cache = QueryCache::open(&directory, value::options(options)?, Access::Script)?;
        let cache = cache.with_cqp(Cqp {
            number: object as u64,
            id: u32::try_from(process).ok().filter(|id| *id > 0),
            version: Version::parse(&text(version).to_string()),
        });
        let (size, time) = (cache.store.settings.megabytes, cache.store.settings.hours);
        let memory = handles::insert(Object::CqpMemory(cache.cqp_memory()));
        Ok(vec![
            handles::insert(Object::QueryCache(Rc::new(cache))),
            Value::Number(size),
            Value::Number(time),
            memory,
        ])
    })
}

/// Gives the id, and then the values of `last_query`.
#[xs_sub]
pub fn query(cache: Sv, named: &Av) -> Sv {
    start(|cqp| {
        let cache = handles::query_cache(cache)?;
        let mut arguments = Arguments::default();
        for (name, text) in value::pairs(named) {
            match name.as_str() {
                "-corpus" => arguments.corpus = text,
                "-query" => arguments.query = text,
                "-subquery" => arguments.subquery = text,
                "-keyword" => arguments.keyword = text,
                "-sort" => arguments.sort = text,
                "-cut" => arguments.cut = Some(text),
                "-timeout" => arguments.timeout = Some(text),
                "-version" => arguments.version = text,
                "encoding" => arguments.encoding = text,
                _ => unreachable!("Cache.pm checks the names"),
            }
        }
        Ok(async move {
            let answer = cache.query(&cqp, &arguments).await?;
            let flag = |is_true: bool| Value::Integer(is_true.into());
            Ok(vec![
                Value::bytes(answer.id.to_string()),
                Value::Word(match answer.outcome {
                    Outcome::Hit => "hit",
                    Outcome::Resort => "re-sort",
                    Outcome::Miss => "miss",
                }),
                Value::Number(answer.time.as_secs_f64()),
                flag(answer.is_stored),
                answer.reached_cut.map_or(Value::Undef, flag),
                flag(answer.is_planned),
            ])
        })
    })
}

#[xs_sub]
pub fn store(cache: Sv, name: Sv, metadata: &Av) -> Sv {
    start(|cqp| {
        let cache = handles::query_cache(cache)?;
        let (name, metadata) = (text(name), texts(metadata));
        Ok(async move {
            Ok(vec![Value::bytes(
                cache.store(&cqp, &name, &metadata).await?.to_string(),
            )])
        })
    })
}

#[xs_sub]
pub fn retrieve(cache: Sv, id: Sv) -> Sv {
    start(|cqp| {
        let (cache, id) = (handles::query_cache(cache)?, text(id));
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
pub fn retrieve_matching(cache: Sv, prefix: Sv, partial: IV, metadata: &Av) -> Sv {
    start(|cqp| {
        let cache = handles::query_cache(cache)?;
        let (prefix, metadata) = (text(prefix), texts(metadata));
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
pub fn metadata(cache: Sv, id: Sv) -> Sv {
    at_once(|| {
        let metadata = handles::query_cache(cache)?.metadata(&text(id).bytes)?;
        Ok(metadata.lines().map(Value::bytes).collect())
    })
}

#[xs_sub]
pub fn index_files(cache: Sv, part: Sv) -> Sv {
    at_once(|| {
        let names = handles::query_cache(cache)?.index_files(&text(part).to_string())?;
        Ok(names.into_iter().map(Value::bytes).collect())
    })
}

#[xs_sub]
pub fn make_dirs(cache: Sv) -> Sv {
    at_once(|| {
        handles::query_cache(cache)?
            .store
            .make_dirs()
            .map(|_| Vec::new())
    })
}

#[xs_sub]
pub fn sweep_query_cache(cache: Sv, force: IV) -> Sv {
    start(|_| {
        let cache = handles::query_cache(cache)?;
        Ok(async move { cache.sweep(force != 0).await.map(|()| Vec::new()) })
    })
}
