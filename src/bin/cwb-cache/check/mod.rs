//! `cwb-cache check`

mod advice;
mod finding;
mod permissions;

use std::io::IsTerminal;

use cwb_cache::remote::Server;
use cwb_cache::store::{Drift, Entry, is_on_network};
use cwb_cache::{Result, Verdict, task};
use serde_json::json;

use crate::output::progress::Progress;
use crate::output::{self, Report, printable, table};
use crate::site::{self, Cache, Details};
use advice::Advice;
use finding::{ALARM, Finding, WARNING};

const STALE_FILE: &str = "something it depends on has changed, or its time is up";
const STALE_QUERY: &str = "its corpus has changed; see cwb-cache refresh";
const NETWORK: &str = "a network or FUSE file system is unfit for a cache; use a local disk";

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    directory: site::Directory,
    /// Remove what is found, and correct the catalogue and the permissions
    #[arg(long)]
    repair: bool,
    /// Change nothing, even with --repair
    #[arg(long)]
    dry_run: bool,
    /// Print the advice also when the output is not a terminal, or is JSON
    #[arg(long)]
    advice: bool,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let repair = arguments.repair && !arguments.dry_run;
    let dir = &arguments.directory.dir;
    let caches = site::open(dir, site::access(repair))?;
    let mut findings = permissions::check(dir, &caches, repair)?;
    let (mut advice, mut checked) = (advice::on_directory(dir), 0);
    let remote = caches.iter().find_map(Cache::remote).cloned();
    for mut cache in caches {
        checked += check(&mut cache, repair, &mut findings, &mut advice)?;
    }
    let answering = remote.filter(|address| {
        let failure = Server::new(address).check().err().map(|cause| Finding {
            cache: "queries",
            problem: "remote",
            name: address.to_string(),
            detail: cause.to_string(),
            repaired: false,
            status: WARNING,
        });
        let answers = failure.is_none();
        findings.extend(failure);
        answers
    });
    let open = || findings.iter().filter(|finding| !finding.repaired);
    let status = open().map(|finding| finding.status).max().unwrap_or(0);

    // Monitoring systems show the first line.
    let verdict = ["OK", "WARNING", "CRITICAL"][usize::from(status)];
    let mut text = format!(
        "{verdict}: {} checked, {}",
        output::entries(checked),
        output::count(findings.len(), "finding", "findings")
    );
    if repair {
        text += &format!(", {} repaired", findings.len() - open().count());
    }
    if let Some(address) = answering {
        text += &format!("; {address} answers");
    }
    // Programs that read the output get only what they ask for.
    let shows_advice = arguments.advice || std::io::stdout().is_terminal();
    if !shows_advice && !advice.is_empty() {
        let amount = output::count(advice.len(), "piece", "pieces");
        text += &format!("; --advice shows {amount} of advice");
    }
    text.push('\n');
    if !findings.is_empty() {
        let rows = findings.iter().map(|found| {
            [found.cache, found.problem, &found.name, &found.detail].map(str::to_owned)
        });
        text += &table(["cache", "problem", "name", "detail"], rows);
    }
    if shows_advice && !advice.is_empty() {
        text += "\nAdvice:\n";
        for one in &advice {
            text += &format!("- {}\n", printable(&one.text));
        }
    }
    let mut json = json!({"status": verdict, "checked": checked, "findings": findings});
    if arguments.advice {
        json["advice"] = json!(advice);
    }
    Ok(Report { text, json, status })
}

/// Returns the number of entries. Without `repair`, this is a dry run.
fn check(
    cache: &mut Cache,
    repair: bool,
    findings: &mut Vec<Finding>,
    advice: &mut Vec<Advice>,
) -> Result<usize> {
    let cache_name = cache.name();
    let mut found = |problem, status, name: &str, detail: &str, is_gone: bool| {
        let (name, detail, repaired) = (name.to_owned(), detail.to_owned(), repair && is_gone);
        findings.push(Finding {
            cache: cache_name,
            problem,
            name,
            detail,
            repaired,
            status,
        });
    };

    if is_on_network(&cache.dirs.root) {
        let path = cache.dirs.root.path().to_string_lossy();
        found("unfit", WARNING, &path, NETWORK, false);
    }
    if let Some(flaw) = task::finish(cache.store().check_catalogue(&cache.dirs))? {
        let is_gone = cache.dirs.root.stat_of("catalogue.sqlite").is_none();
        found("catalogue", WARNING, "catalogue.sqlite", &flaw, is_gone);
    }
    let inventory = cache.inventory()?;
    if let Some(drift) = inventory.drift.filter(|drift| *drift != Drift::default()) {
        let (new, gone, resized) = (drift.unlisted, drift.vanished, drift.resized);
        let detail = format!("entries not listed: {new}, gone: {gone}, of another size: {resized}");
        found("drift", WARNING, "catalogue.sqlite", &detail, true);
    }
    let abandoned = cache.write(|writer| writer.remove_abandoned())?;
    let abandoned = abandoned.into_iter().map(|entry| entry.name);
    for name in abandoned.chain(cache.store().leftovers(&cache.dirs)?) {
        found("leftover", 0, &name, "of a process that has died", true);
    }

    let (default_cut, mut cut) = (cache.default_cut(&inventory), 0);
    let mut progress = Progress::new("checking entry", inventory.entries.len());
    for entry in &inventory.entries {
        progress.advance(1);
        let state = |cache: &Cache| {
            let stat = cache.dirs.index.stat_of(&entry.name);
            stat.map(|stat| (stat.inode, stat.size))
        };
        let before = state(cache);
        let details = cache.details(entry)?;
        if let (Some(details), Some(default_cut)) = (&details, default_cut) {
            cut += usize::from(advice::is_cut_off(details, default_cut));
        }
        if let Some(Details {
            doubt: Some(doubt),
            verdict,
            ..
        }) = &details
        {
            let is_stale = *verdict == Verdict::Stale && cache.file_cache().is_none();
            let problem = if is_stale { "stale" } else { "unchecked" };
            found(problem, 0, &entry.name, &format!("kept, as {doubt}"), false);
            continue;
        }
        let (problem, status, detail) = match details.map(|details| details.verdict) {
            Some(Verdict::Damaged(cause)) => ("damaged", ALARM, cause),
            // Running out is the ordinary end of a value.
            Some(Verdict::Stale) if cache.file_cache().is_some() => ("stale", 0, STALE_FILE.into()),
            Some(Verdict::Stale) => ("stale", WARNING, STALE_QUERY.into()),
            None if is_dangling(cache, entry) => {
                ("dangling", WARNING, "it has no index file".into())
            }
            _ => continue,
        };
        // Under the write lock, it shows whether the entry was only caught in the middle of a change.
        let removal = cache.write(|writer| {
            let is_there = before.is_some() || cache.dirs.data.stat_of(&entry.name).is_some();
            (is_there && state(cache) == before)
                .then(|| writer.remove(&entry.name))
                .transpose()
        });
        let (detail, is_gone) = match removal {
            Ok(None) => continue,
            Ok(Some(())) => (detail, true),
            Err(error) => (format!("{detail}; {error}"), false),
        };
        found(problem, status, &entry.name, &detail, is_gone);
    }
    advice.extend(advice::on_cache(cache, &inventory, cut));
    Ok(inventory.entries.len())
}

/// A link or a FIFO in place of the index file counts as none.
fn is_dangling(cache: &Cache, entry: &Entry) -> bool {
    !entry.pending && matches!(cache.dirs.index.read(&entry.name), Ok(None))
}
