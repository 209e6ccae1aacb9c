//! What became of the requests that the page caches have seen.

use std::collections::BTreeMap;

use cwb_cache::page_cache::{Cause, HITS, STORED};
use serde_json::{Value, json};

use crate::output::table;

/// As text and as JSON. `None` for a site that uses no page cache.
pub fn report(counters: &BTreeMap<String, u64>) -> Option<(String, Value)> {
    let (mut rows, mut json) = (Vec::new(), json!({}));
    let causes = Cause::ALL.iter().map(|cause| cause.counter());
    for counter in [HITS, STORED].into_iter().chain(causes) {
        let count = counters.get(counter).copied().unwrap_or(0);
        let (outcome, reason) = counter.split_once('/').unwrap_or((counter, ""));
        match reason {
            "" => json[outcome] = json!(count),
            _ => json[outcome][reason] = json!(count),
        }
        if count > 0 {
            rows.push([outcome.replace('_', " "), reason.into(), count.to_string()]);
        }
    }
    let has_any = !rows.is_empty();
    let rows = table(["outcome", "reason", ">requests"], rows);
    has_any.then(|| (format!("pages:\n{rows}"), json))
}
