//! `cwb-cache stats`

mod pages;
mod prometheus;
mod remote;

use std::collections::BTreeMap;

use cwb_cache::Result;
use cwb_cache::store::{Access, Counters, Event};
use serde_json::{Value, json};

use crate::output::{self, Report, table};
use crate::site;

#[rustfmt::skip]
const HEADINGS: [&str; 8] =
    ["corpus", ">entries", ">size", ">hits", ">misses", ">hit rate", ">time saved", ">evictions"];

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    directory: site::Directory,
    /// Print metrics for the textfile collector of Prometheus's node_exporter
    #[arg(long, conflicts_with = "json")]
    prometheus: bool,
}

#[derive(Clone, Copy, Default)]
struct Figures {
    entries: u64,
    bytes: u64,
    counters: Counters,
}

impl Figures {
    fn add(&mut self, more: &Self) {
        self.entries += more.entries;
        self.bytes += more.bytes;
        self.counters += more.counters;
    }

    fn hit_rate(&self) -> Option<f64> {
        let Counters { hits, misses, .. } = self.counters;
        (hits + misses > 0).then(|| hits as f64 / (hits + misses) as f64)
    }

    fn json(&self) -> Value {
        let mut json = json!({
            "entries": self.entries,
            "bytes": self.bytes,
            "hits": self.counters.hits,
            "misses": self.counters.misses,
            "hit_rate": self.hit_rate(),
            "seconds_saved": self.counters.saved.as_secs_f64(),
            "evictions": self.counters.evictions,
        });
        for (event, count) in Event::ALL.into_iter().zip(self.counters.events) {
            json[event.name()] = json!(count);
        }
        json
    }

    fn row(&self, corpus: &str) -> [String; 8] {
        let counters = self.counters;
        [
            corpus.to_owned(),
            self.entries.to_string(),
            output::bytes(self.bytes),
            counters.hits.to_string(),
            counters.misses.to_string(),
            self.hit_rate()
                .map_or("-".into(), |rate| format!("{:.0} %", rate * 100.0)),
            output::time_taken(counters.saved),
            counters.evictions.to_string(),
        ]
    }
}

fn label(corpus: &str) -> &str {
    if corpus.is_empty() { "(none)" } else { corpus }
}

/// A table of the corpora whose requests have run into a limit, if any have.
fn events(corpora: &BTreeMap<&str, Figures>) -> String {
    let rows = corpora.iter().filter_map(|(name, figures)| {
        let events = figures.counters.events;
        let [timeouts, refusals, too_large] = events.map(|count| count.to_string());
        (events != [0; 3]).then(|| [label(name).into(), timeouts, refusals, too_large])
    });
    let rows: Vec<_> = rows.collect();
    if rows.is_empty() {
        return String::new();
    }
    let headings = ["corpus", ">timed out", ">refused", ">too large to store"];
    format!("\n{}", table(headings, rows))
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let dir = &arguments.directory.dir;
    let (mut sections, mut json) = (Vec::new(), json!({"queries": null, "files": null}));
    for cache in site::open(dir, Access::DRY_RUN)? {
        let inventory = cache.inventory()?;
        let mut corpora: BTreeMap<&str, Figures> = BTreeMap::new();
        for entry in inventory.entries.iter().filter(|entry| !entry.pending) {
            let figures = corpora.entry(&entry.corpus).or_default();
            figures.entries += 1;
            figures.bytes += entry.bytes;
        }
        for (corpus, counters) in &inventory.counters {
            corpora.entry(corpus).or_default().counters = *counters;
        }
        let mut all = Figures::default();
        corpora.values().for_each(|figures| all.add(figures));

        let limit = cache.limit(&inventory);
        let against = limit.map_or("limit not known".into(), |(limit, source)| {
            let share = 100.0 * inventory.bytes_used as f64 / limit.max(1) as f64;
            format!("{share:.1} % of {}, from {source}", output::bytes(limit))
        });
        let rows = corpora
            .iter()
            .map(|(name, figures)| figures.row(label(name)));
        let rows = table(HEADINGS, rows.chain([all.row("(all)")])) + &events(&corpora);
        sections.push(format!(
            "{}: {} on disk ({against})\n{rows}",
            cache.name(),
            output::bytes(inventory.bytes_used)
        ));

        let part = &mut json[cache.name()];
        *part = all.json();
        // As `du` and the limit count it, with the directory itself.
        part["bytes"] = json!(inventory.bytes_used);
        part["limit_bytes"] = json!(limit.map(|(limit, _)| limit));
        part["corpora"] = corpora
            .iter()
            .map(|(name, figures)| (*name, figures.json()))
            .collect();
        if let Some((text, remote)) = remote::report(cache.remote(), &inventory.named_counters) {
            sections.push(text);
            json["remote"] = remote;
        }
        if let Some((text, pages)) = pages::report(&inventory.named_counters) {
            sections.push(text);
            json["pages"] = pages;
        }
    }
    let text = match arguments.prometheus {
        true => prometheus::render(&site::full_path(dir)?, &json),
        false => sections.join("\n"),
    };
    Ok(Report::new(text, json))
}
