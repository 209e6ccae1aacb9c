//! `stats --prometheus`: the figures in Prometheus's text format.

use std::path::Path;

use serde_json::Value;

/// The field in the JSON report, the metric's name, and its help.
type Metric = (&'static str, &'static str, &'static str);

#[rustfmt::skip]
const OF_A_CACHE: [Metric; 2] = [
    ("bytes", "size_bytes", "Disk space that counts towards the limit."),
    ("limit_bytes", "limit_bytes", "The size limit, where it is known."),
];

#[rustfmt::skip]
const OF_A_CORPUS: [Metric; 9] = [
    ("entries", "entries", "Entries in the cache."),
    ("bytes", "entries_bytes", "Disk space that the entries take."),
    ("hits", "hits_total", "Requests answered from the cache."),
    ("misses", "misses_total", "Requests that found no entry."),
    ("seconds_saved", "saved_seconds_total", "Computing time that hits have saved."),
    ("evictions", "evictions_total", "Entries that expired or made room for others."),
    ("timeouts", "timeouts_total", "Queries that ran into the time limit."),
    ("refusals", "refusals_total", "Queries refused because too many were running."),
    ("too_large", "too_large_total", "Results that were too large to store."),
];

#[rustfmt::skip]
const OF_PAGES: [Metric; 4] = [
    ("hits", "page_hits_total", "Requests answered with a stored page."),
    ("stored", "pages_stored_total", "Pages that were built and stored."),
    ("bypassed", "page_bypasses_total", "Requests that bypassed the page cache."),
    ("not_stored", "pages_not_stored_total", "Pages that were built and not stored."),
];

#[rustfmt::skip]
const OF_THE_REMOTE: [Metric; 2] = [
    ("hits", "remote_hits_total", "Results that came from another host."),
    ("failures", "remote_failures_total", "Times that the remote server has failed."),
];

/// `report` is what `stats --json` prints. The label `dir` tells several sites on one host apart.
pub fn render(dir: &Path, report: &Value) -> String {
    let dir = label("dir", &dir.to_string_lossy());
    let (mut caches, mut corpora) = (Vec::new(), Vec::new());
    for (cache, figures) in ["files", "queries"].map(|cache| (cache, &report[cache])) {
        let labels = format!("{dir},{}", label("cache", cache));
        for (corpus, figures) in figures["corpora"].as_object().into_iter().flatten() {
            corpora.push((format!("{labels},{}", label("corpus", corpus)), figures));
        }
        caches.push((labels, figures));
    }
    let of_caches = OF_A_CACHE.map(|metric| family(metric, &caches));
    let of_corpora = OF_A_CORPUS.map(|metric| family(metric, &corpora));
    let mut text = of_caches.concat() + &of_corpora.concat();
    for (part, metrics) in [("pages", &OF_PAGES[..]), ("remote", &OF_THE_REMOTE)] {
        if let Some(figures) = report.get(part) {
            let series = [(dir.clone(), figures)];
            text.extend(metrics.iter().map(|metric| family(*metric, &series)));
        }
    }
    text
}

fn family((field, name, help): Metric, series: &[(String, &Value)]) -> String {
    let kind = if name.ends_with("_total") {
        "counter"
    } else {
        "gauge"
    };
    let mut text = format!("# HELP cwb_cache_{name} {help}\n# TYPE cwb_cache_{name} {kind}\n");
    for (labels, figures) in series {
        if let Some(number) = figures[field].as_number() {
            text += &format!("cwb_cache_{name}{{{labels}}} {number}\n");
        }
        for (reason, number) in figures[field].as_object().into_iter().flatten() {
            let reason = label("reason", reason);
            text += &format!("cwb_cache_{name}{{{labels},{reason}}} {number}\n");
        }
    }
    text
}

fn label(name: &str, value: &str) -> String {
    let value = crate::output::printable(value);
    format!(
        "{name}=\"{}\"",
        value.replace('\\', r"\\").replace('"', "\\\"")
    )
}
