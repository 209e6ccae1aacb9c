//! `cwb-cache sweep`, `clear` and `invalidate`

use std::time::Duration;

use cwb_cache::cqp::CorpusName;
use cwb_cache::settings::Options;
use cwb_cache::store::{Access, Entry, GAP};
use cwb_cache::{Error, Result, Verdict, task};
use serde_json::json;

use crate::output::progress::Progress;
use crate::output::{self, Report, printable};
use crate::site::{self, Cache, CacheKind};

/// Entries removed under one lock.
const BATCH: usize = 100;
/// Time for a CQP that is loading an entry to open its data file.
const LOADING_TIME: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Target {
    #[command(flatten)]
    directory: site::Directory,
    /// Only show the entries concerned
    #[arg(long)]
    dry_run: bool,
}

impl Target {
    fn open(&self) -> Result<Vec<Cache>> {
        site::open(&self.directory.dir, site::access(!self.dry_run))
    }
}

#[derive(clap::Args)]
pub struct Sweep {
    #[command(flatten)]
    target: Target,
    /// The query cache's limit, in MB or with a unit
    #[arg(long, value_name = "SIZE")]
    cachesize: Option<String>,
    /// How long a query result may lie unused, in hours or with a unit
    #[arg(long, value_name = "TIME")]
    cachetime: Option<String>,
    /// The file cache's limit
    #[arg(long, value_name = "SIZE")]
    files_cachesize: Option<String>,
    /// How long an entry of the file cache may lie unused
    #[arg(long, value_name = "TIME")]
    files_cachetime: Option<String>,
}

#[derive(clap::Args)]
pub struct Clear {
    #[command(flatten)]
    target: Target,
    /// Only this corpus's query results, and the values that depend on it
    #[arg(long, value_name = "NAME", value_parser = site::corpus_name)]
    corpus: Option<String>,
}

#[derive(clap::Args)]
pub struct Invalidate {
    #[command(flatten)]
    target: Target,
    /// A tag as given in -tags; may be repeated
    #[arg(long = "tag", value_name = "TAG", required = true)]
    tags: Vec<String>,
}

/// What went, from each cache.
struct Removals<'a> {
    target: &'a Target,
    verb: &'static str,
    report: Report,
}

impl<'a> Removals<'a> {
    fn new(target: &'a Target, verb: &'static str) -> Self {
        let json = json!({"dry_run": target.dry_run, "notes": []});
        let report = Report::new(String::new(), json);
        Self {
            target,
            verb,
            report,
        }
    }

    fn add(&mut self, from: &Cache, entries: &[Entry]) {
        let cache = from.name();
        let bytes = entries.iter().map(|entry| entry.bytes).sum();
        let ids: Vec<_> = entries.iter().map(|entry| &entry.name).collect();
        let amount = format!("{} ({})", output::entries(ids.len()), output::bytes(bytes));
        if self.target.dry_run {
            self.report.text += &format!("{cache}: would {} {amount}\n", self.verb);
            self.report.text.extend(entries.iter().map(|entry| {
                let label = from.header(entry).map(|header| header.label);
                let line = format!("  {}  {}", entry.name, label.unwrap_or_default());
                printable(line.trim_end()) + "\n"
            }));
        } else {
            self.report.text += &format!("{cache}: {}d {amount}\n", self.verb);
        }
        self.report.json[cache] = json!({"entries": ids.len(), "bytes": bytes, "ids": ids});
    }

    fn note(&mut self, note: String) {
        self.report.text += &format!("{note}\n");
        if let Some(notes) = self.report.json["notes"].as_array_mut() {
            notes.push(note.into());
        }
    }
}

pub fn sweep(arguments: &Sweep) -> Result<Report> {
    let target = &arguments.target;
    let for_queries = limits("--", &arguments.cachesize, &arguments.cachetime)?;
    let for_files = limits(
        "--files-",
        &arguments.files_cachesize,
        &arguments.files_cachetime,
    )?;
    let (dir, access) = (&target.directory.dir, site::access(!target.dry_run));
    let mut removals = Removals::new(target, "remove");
    for seen in site::open(dir, Access::DRY_RUN)? {
        let (name, scripts) = (seen.name(), seen.inventory()?.state);
        let config = &seen.store().settings.config;
        let (given, flag, open): (_, _, fn(_, _, _) -> _) = match seen.file_cache() {
            Some(_) => (&for_files, "--files-", Cache::files),
            None => (&for_queries, "--", Cache::queries),
        };
        let mut choose = |key, unit, [given, passed, configured]: [Option<f64>; 3]| {
            let limit = given.or(configured.filter(|_| passed.is_none()));
            if limit.is_none() {
                let own = |value| format!("a script passed its own, {value} {unit}");
                let why = passed.map_or("CONFIG has none".into(), own);
                let note = format!("{name}: no {key} applied, as {why}; give {flag}{key}");
                removals.note(note);
            }
            limit.or(Some(f64::INFINITY))
        };
        let sizes = [given.megabytes, scripts.megabytes, config.megabytes];
        let options = Options {
            megabytes: choose("cachesize", "MB", sizes),
            hours: choose("cachetime", "h", [given.hours, scripts.hours, config.hours]),
            ..Options::default()
        };
        let _progress = Progress::busy("sweeping");
        let sweep = |cache: Cache| match cache.file_cache() {
            Some(files) => task::finish(files.sweep()),
            None => task::finish(cache.store().sweep(&cache.dirs)),
        };
        let removed = open(dir, options, access)?.map_or(Ok(Vec::new()), sweep)?;
        removals.add(&seen, &removed);
    }
    Ok(removals.report)
}

fn limits(flag: &str, size: &Option<String>, time: &Option<String>) -> Result<Options> {
    let mut options = Options::default();
    for (key, value) in [("cachesize", size), ("cachetime", time)] {
        value
            .iter()
            .try_for_each(|value| options.set(key, value))
            .map_err(|cause| Error::Invalid(format!("{flag}{cause}")))?;
    }
    Ok(options)
}

pub fn clear(arguments: &Clear) -> Result<Report> {
    let mut removals = Removals::new(&arguments.target, "remove");
    for cache in arguments.target.open()? {
        // First, or a request could bring back what has just been removed here.
        clear_remote(&cache, arguments, &mut removals)?;
        let mut entries = cache.inventory()?.entries;
        entries
            .retain(|entry| !entry.pending && cache.belongs_to(entry, arguments.corpus.as_deref()));
        if !arguments.target.dry_run {
            if let Err(error) = remove(&cache, &entries) {
                // Says what has been done to the other cache.
                let done = removals.report.text.replace('\n', "; ");
                return Err(Error::Invalid(format!("{done}{error}")));
            }
            if let (Some(files), None) = (cache.file_cache(), &arguments.corpus) {
                files.invalidate_all(&cache.dirs)?;
            }
        }
        removals.add(&cache, &entries);
    }
    Ok(removals.report)
}

fn clear_remote(cache: &Cache, arguments: &Clear, removals: &mut Removals) -> Result<()> {
    let (CacheKind::Queries(queries, _), Some(address)) = (&cache.kind, cache.remote()) else {
        return Ok(());
    };
    if arguments.target.dry_run {
        removals.note(format!("remote: would remove the results on {address}"));
        return Ok(());
    }
    let corpus = arguments.corpus.as_ref();
    let corpus = corpus.and_then(|name| CorpusName::parse(name.as_bytes()));
    let failure = queries.clear_remote(corpus.as_ref())?;
    removals.report.status = u8::from(failure.is_some());
    removals.note(match failure {
        None => format!("remote: removed the results on {address}"),
        Some(cause) => format!(
            "remote: can't clear {address}: {cause}; this host will ignore the results on it"
        ),
    });
    Ok(())
}

/// An entry in use loses its index file at once, and its data file after a moment.
fn remove(cache: &Cache, entries: &[Entry]) -> Result<()> {
    let mut progress = Progress::new("removing entry", entries.len());
    let mut in_use = Vec::new();
    for batch in entries.chunks(BATCH) {
        cache.write(|writer| {
            for entry in batch {
                if !writer.remove_unless_in_use(&entry.name)? {
                    writer.dirs_to_change().index.remove(&entry.name)?;
                    in_use.push(&entry.name);
                }
            }
            Ok(())
        })?;
        progress.advance(batch.len());
        std::thread::sleep(GAP);
    }
    if !in_use.is_empty() {
        std::thread::sleep(LOADING_TIME);
    }
    cache.write(|writer| {
        let is_made_again = |name| cache.dirs.index.stat_of(name).is_some();
        let mut gone = in_use.iter().filter(|name| !is_made_again(name));
        gone.try_for_each(|name| writer.remove(name))
    })
}

pub fn invalidate(arguments: &Invalidate) -> Result<Report> {
    // A script that does not decode its strings has each byte of the tag as a character.
    let undecoded = |tag: &String| tag.bytes().map(char::from).collect();
    let mut tags = arguments.tags.clone();
    tags.extend(arguments.tags.iter().map(undecoded));
    let mut removals = Removals::new(&arguments.target, "invalidate");
    let caches = arguments.target.open()?;
    let Some((cache, files)) = caches.iter().find_map(|c| Some((c, c.file_cache()?))) else {
        removals
            .note("files: this directory has no file cache, and query results have no tags".into());
        return Ok(removals.report);
    };
    let mut entries = cache.inventory()?.entries;
    let mut progress = Progress::new("reading entry", entries.len());
    entries.retain(|entry| {
        progress.advance(1);
        let Some((Verdict::Sound, Some(header))) = files.inspect(&cache.dirs, &entry.name) else {
            return false;
        };
        tags.iter().any(|tag| header.has_tag(tag.as_bytes()))
    });
    if !arguments.target.dry_run {
        tags.iter()
            .try_for_each(|tag| files.invalidate(tag.as_bytes()))?;
    }
    removals.add(cache, &entries);
    Ok(removals.report)
}
