//! `cwb-cache refresh`

use std::cmp::Reverse;
use std::ffi::OsStr;
use std::num::NonZero;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Instant;

use cwb_cache::cqp::{Command, Conversation, Link, Purpose, Response, Stopped, Text};
use cwb_cache::query_cache::{Cqp, QueryCache, Recipe};
use cwb_cache::settings::{DataDir, Options};
use cwb_cache::stat::Stat;
use cwb_cache::store::{Access, Dirs, Entry};
use cwb_cache::{Error, Result, Verdict, task};
use serde_json::json;

use crate::cqp_child::CqpChild;
use crate::output::progress::Progress;
use crate::output::{Report, decode, shortened, table};
use crate::site::{self, Cache, CacheKind};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    directory: site::Directory,
    /// Only this corpus's queries
    #[arg(long, value_name = "NAME", value_parser = site::corpus_name)]
    corpus: Option<String>,
    /// How many queries to run at most
    #[arg(long, value_name = "N", default_value = "100")]
    top: NonZero<usize>,
    /// A registry directory to trust although it belongs to another user; may be repeated
    #[arg(long = "registry", value_name = "DIR")]
    registries: Vec<PathBuf>,
    /// The cqp program
    #[arg(long, value_name = "PATH", default_value = "cqp")]
    cqp: PathBuf,
    /// Only show what would be run
    #[arg(long)]
    dry_run: bool,
}

#[derive(serde::Serialize)]
struct Item {
    id: String,
    query: String,
    hits: u64,
    /// `refreshed`, `would refresh`, `skipped` or `failed`
    outcome: &'static str,
    /// The new id, or why there is none.
    detail: String,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let mut items = Vec::new();
    for mut cache in site::open(&arguments.directory.dir, site::access(!arguments.dry_run))? {
        let stale = find_stale(&mut cache, arguments)?;
        let mut progress = Progress::new("running query", stale.len());
        for (entry, query, recipe) in stale {
            let (outcome, detail) = match recipe {
                Err(why) => ("skipped", why),
                Ok(_) if arguments.dry_run => ("would refresh", String::new()),
                Ok((recipe, index)) => {
                    match run_again(arguments, &cache.dirs, &entry, &recipe, &index) {
                        Ok(id) => ("refreshed", id),
                        Err(error @ (Error::Cqp(_) | Error::Limit(_))) => {
                            ("failed", error.to_string())
                        }
                        Err(error) => return Err(error),
                    }
                }
            };
            items.push(Item {
                id: entry.name,
                query,
                hits: entry.hits,
                outcome,
                detail,
            });
            progress.advance(1);
        }
    }

    let rows = items.iter().map(|item| {
        [
            item.id.clone(),
            item.hits.to_string(),
            shortened(&item.query, 60),
            item.outcome.into(),
            shortened(&item.detail, 160),
        ]
    });
    let count = |outcome| items.iter().filter(|item| item.outcome == outcome).count();
    let headings = ["id", ">hits", "query", "outcome", "new id, or cause"];
    let text = match items.is_empty() {
        true => "no stale queries\n".into(),
        false => table(headings, rows),
    };
    let all_skipped = !items.is_empty() && count("skipped") == items.len();
    let status = u8::from(count("failed") > 0 || all_skipped);
    let json = json!({"dry_run": arguments.dry_run, "queries": items});
    Ok(Report { text, json, status })
}

/// An entry, its query, and its recipe and index file or why it is skipped.
type Stale = (Entry, String, Result<(Recipe, Stat), String>);

/// All recipes are read first, because running one query removes its stale neighbours.
fn find_stale(cache: &mut Cache, arguments: &Arguments) -> Result<Vec<Stale>> {
    if cache.file_cache().is_some() {
        return Ok(Vec::new());
    }
    let mut entries = cache.inventory()?.entries;
    entries.retain(|entry| cache.belongs_to(entry, arguments.corpus.as_deref()));
    entries.sort_by_key(|entry| Reverse((entry.hits, entry.used)));

    let (mut stale, mut runnable) = (Vec::new(), 0);
    let mut progress = Progress::new("reading entry", entries.len());
    for entry in entries {
        progress.advance(1);
        if runnable < arguments.top.get()
            && let CacheKind::Queries(_, inspector) = &mut cache.kind
            && let Some(index) = cache.dirs.index.stat_of(&entry.name)
            && let Some(found) = inspector.inspect(&cache.dirs, &entry)?
            && (found.verdict == Verdict::Stale || found.doubt.is_some())
        {
            let recipe = match &found.doubt {
                Some(doubt) => Err(doubt.clone()),
                None => found.recipe(&entry.name),
            };
            let recipe = recipe.and_then(|recipe| {
                check_registry(&recipe, &entry, arguments).map(|()| (recipe, index))
            });
            runnable += usize::from(recipe.is_ok());
            let lines = found.metadata.lines().take(4);
            let lines: Vec<_> = lines.filter(|line| !line.is_empty()).map(decode).collect();
            stale.push((entry, lines.join(" | "), recipe));
        }
    }
    Ok(stale)
}

/// The entry names its registry, and a registry file can make CQP run programs.
fn check_registry(recipe: &Recipe, entry: &Entry, arguments: &Arguments) -> Result<(), String> {
    let registry = Path::new(OsStr::from_bytes(&recipe.registry));
    let is_named = |named: &PathBuf| {
        Stat::at(named)
            .zip(Stat::at(registry))
            .is_some_and(|(a, b)| a.is_same_file(&b))
    };
    let is_safe = |path: &Path| {
        let us = rustix::process::geteuid().as_raw();
        Stat::at(path).is_some_and(|stat| [0, us].contains(&stat.user) && stat.mode & 0o002 == 0)
    };
    let is_trusted = arguments.registries.iter().any(is_named)
        || (is_safe(registry) && is_safe(&registry.join(entry.corpus.to_lowercase())));
    if is_trusted && !recipe.registry.contains(&b':') {
        return Ok(());
    }
    Err(format!(
        "others can change its registry; to trust it, give --registry {}",
        registry.display()
    ))
}

/// Each query gets a CQP of its own, so that none can disturb the next.
fn run_again(
    arguments: &Arguments,
    dirs: &Dirs,
    old: &Entry,
    recipe: &Recipe,
    index: &Stat,
) -> Result<String> {
    // Root runs a query with the rights of the user who first ran it.
    let is_root = rustix::process::geteuid().is_root();
    let owner = is_root.then_some((index.user, index.group));
    let program = arguments.cqp.display();
    let mut cqp = CqpChild::start(&arguments.cqp, &recipe.registry, owner)
        .map_err(|error| Error::Invalid(format!("can't run {program}: {error}; see --cqp")))?;
    let options = Options {
        datadir: Some(DataDir::Private),
        ..site::no_limits()
    };
    let cache =
        QueryCache::open(&arguments.directory.dir, options, Access::Operator)?.with_cqp(Cqp {
            number: 0,
            id: Some(cqp.id()),
            version: cqp.version,
        });

    let link = Link::default();
    let operation = async {
        for command in &recipe.setup {
            link.exec(command.as_str()).await?;
        }
        cache.query(&link, &recipe.arguments).await
    };
    let answer = Conversation::new(link.clone(), operation).finish(|command, purpose| {
        cqp.deadline = match purpose {
            Purpose::Evaluation(how) => how
                .time_left
                .and_then(|time| Instant::now().checked_add(time)),
            _ => None,
        };
        let text = if recipe.is_utf8 {
            Text::from_characters(&decode(&command.text.bytes))
        } else {
            command.text
        };
        let reply = cqp.run(&Command { text, ..command });
        let is_late = reply.is_err() && cqp.deadline.is_some_and(|end| end <= Instant::now());
        Response {
            stopped: is_late.then_some(Stopped::Interrupted),
            ..reply.into()
        }
    })?;
    let id = answer.id.to_string();
    if !answer.is_stored {
        return Err(Error::Cqp("its result could not be stored".into()));
    }
    task::finish(cache.store.write(dirs, |writer| {
        writer.remove_unless_in_use(&old.name)?;
        writer.credit(&id, old.hits)
    }))?;
    Ok(id)
}
