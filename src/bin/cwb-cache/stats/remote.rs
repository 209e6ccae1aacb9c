//! What this host has had from the server that `remote` names.

use std::collections::BTreeMap;

use cwb_cache::remote::{Address, FAILURES, HITS};
use serde_json::{Value, json};

use crate::output::table;

/// As text and as JSON. `None` without a server.
pub fn report(
    address: Option<&Address>,
    counters: &BTreeMap<String, u64>,
) -> Option<(String, Value)> {
    let address = address?.to_string();
    let [hits, failures] = [HITS, FAILURES].map(|name| counters.get(name).copied().unwrap_or(0));
    let json = json!({"server": address, "hits": hits, "failures": failures});
    let row = [address, hits.to_string(), failures.to_string()];
    let rows = table(["server", ">hits", ">failures"], [row]);
    Some((format!("remote:\n{rows}"), json))
}
