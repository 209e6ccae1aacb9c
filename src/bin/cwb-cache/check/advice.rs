//! The advice of `cwb-cache check`: what is no fault, but could be set up better.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use cwb_cache::settings::DataDir;
use cwb_cache::stat::Stat;
use cwb_cache::store::{CONFIG, Event, Inventory};

use crate::output;
use crate::site::{Cache, CacheKind, Details};

/// From about here, listing the directory takes CQP longer than all the rest of a hit.
const MANY_RESULTS: usize = 1000;
/// Sorting so many matches takes seconds, and loading them for a hit tens of milliseconds.
const HIGH_CUT: u64 = 2_000_000;
const SHORT_LIFE: Duration = Duration::from_secs(600);
const TEMPORARY: [&str; 4] = ["/tmp", "/var/tmp", "/dev/shm", "/run"];

#[derive(serde::Serialize)]
pub struct Advice {
    topic: &'static str,
    pub text: String,
}

fn advice(topic: &'static str, text: impl Into<String>) -> Advice {
    let text = text.into();
    Advice { topic, text }
}

pub fn on_directory(dir: &Path) -> Vec<Advice> {
    // What can't be seen gets no advice.
    let mut given = Vec::new();
    let real = dir.canonicalize().unwrap_or_default();
    if let Some(above) = TEMPORARY.iter().find(|above| real.starts_with(above)) {
        let text =
            format!("The cache is under {above}, which the system cleans. Move it to /var/cache.");
        given.push(advice("temporary", text));
    }
    if Stat::at(dir).is_some_and(|stat| stat.mode & 0o002 != 0) {
        given.push(advice(
            "open",
            "Every user can change the cache. Set mode = 700 in CONFIG and run cwb-cache init \
             with the web server's user as --owner, or set mode = 770 to share it with one group.",
        ));
    }
    if let Some(module) = original_module() {
        let text = format!(
            "perl loads the original module, {module}. \
             Remove that file, or put this module's directory before it in PERL5LIB."
        );
        given.push(advice("original", text));
    }
    given
}

/// The first `Cache.pm` in `@INC`, unless it is ours. It is not run.
fn original_module() -> Option<String> {
    let search = r#"print +(grep -f, map "$_/CWB/Web/Cache.pm", @INC)[0]"#;
    let mut perl = Command::new("perl");
    let perl = perl.args(["-e", search]).stdin(Stdio::null());
    let path = String::from_utf8(perl.output().ok()?.stdout).ok()?;
    let source = output::decode(&std::fs::read(&path).ok()?);
    (!source.contains("CWB::Web::Cache::Core")).then_some(path)
}

/// Whether a result has as many matches as this `cut` allows.
pub fn is_cut_off(details: &Details, cut: u64) -> bool {
    cut > 0 && details.matches >= Some(cut) && details.lines[0].contains(&format!("cut {cut}"))
}

/// `cut` results are [cut off](is_cut_off) at the default.
pub fn on_cache(cache: &Cache, inventory: &Inventory, cut: usize) -> Vec<Advice> {
    let mut given = Vec::new();
    let settings = &cache.store().settings;
    if let CacheKind::Queries(_, inspector) = &cache.kind {
        for (registry, name) in inspector.unread_corpora() {
            let (dir, registry) = (cache.dirs.root.path().display(), registry.display());
            let text = format!(
                "The content of {name} is not known yet, so its entries would not outlast a copy \
                 or a chmod. Run cwb-cache identify {dir} {name} --registry {registry}"
            );
            given.push(advice("identify", text));
        }
        if settings.datadir == DataDir::Shared && inventory.entries.len() >= MANY_RESULTS {
            let text = format!(
                "CQP lists all {} results on every request. Set datadir = private in CONFIG.",
                inventory.entries.len()
            );
            given.push(advice("datadir", text));
        }
        if settings.config.timeout.is_none() {
            given.push(advice(
                "timeout",
                "A query can run for ever, unless the scripts pass -timeout. \
                 Set timeout = 30 s in CONFIG.",
            ));
        }
        let default_cut = cache.default_cut(inventory).unwrap_or(0);
        if default_cut >= HIGH_CUT {
            let text = format!(
                "A query without -cut can have {default_cut} matches, which makes sorting and \
                 hits slow. Set a lower cut in CONFIG, such as cut = 100000."
            );
            given.push(advice("high_cut", text));
        }
    }

    let setting = match (inventory.state.megabytes, cache.file_cache()) {
        (Some(_), _) => "the scripts' -cachesize".to_owned(),
        (None, None) => format!("cachesize in {CONFIG}"),
        (None, Some(_)) => format!("cachesize in files/{CONFIG}"),
    };
    let mut too_small = |topic, sign: String| {
        given.push(advice(topic, format!("{sign}. Raise {setting}.")));
    };
    // A cut in CONFIG is what the operator has chosen.
    if cut > 0 && settings.config.cut.is_none() {
        let results = output::count(cut, "result is", "results are");
        let sign =
            format!("{results} cut off, as the size sets the default cut where CONFIG has none");
        too_small("cut", sign);
    }
    let counters = inventory.counters.iter().map(|(_, counters)| counters);
    let too_large: u64 = counters.map(|c| c.events[Event::TooLarge as usize]).sum();
    if too_large > 0 {
        let results = output::count(too_large as usize, "result was", "results were");
        too_small("too_large", format!("{results} too large to store"));
    }
    if is_churning(cache, inventory) {
        too_small("evictions", "Entries are evicted within minutes".into());
    }
    given
}

/// Whether most entries of a full cache were stored just before the newest one.
fn is_churning(cache: &Cache, inventory: &Inventory) -> bool {
    let Some(newest) = inventory.entries.iter().map(|entry| entry.born).max() else {
        return false;
    };
    let young = inventory.entries.iter();
    let young = young.filter(|entry| newest.since(entry.born) < SHORT_LIFE);
    let counters = inventory.counters.iter();
    let evictions: u64 = counters.map(|(_, counters)| counters.evictions).sum();
    let is_full = cache
        .limit(inventory)
        .is_some_and(|(limit, _)| inventory.bytes_used > limit / 2);
    is_full
        && evictions >= inventory.entries.len() as u64
        && young.count() > inventory.entries.len() / 2
}
