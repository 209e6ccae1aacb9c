//! `cwb-cache running`

use std::cmp::Reverse;

use cwb_cache::Result;
use cwb_cache::store::{Access, Activity, Phase};
use serde_json::{Value, json};

use crate::output::{self, Report, decode, shortened, table};
use crate::site;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    directory: site::Directory,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let mut found = Vec::new();
    for cache in site::open(&arguments.directory.dir, Access::DRY_RUN)? {
        if cache.file_cache().is_none() {
            found = cache.store().work().activities(&cache.dirs)?;
        }
    }
    let (mut timeouts, mut running): (Vec<_>, Vec<_>) = found
        .iter()
        .partition(|query| query.phase == Phase::TimedOut);
    running.sort_by_key(|query| (query.phase, Reverse(query.age)));
    timeouts.sort_by_key(|query| query.age);

    let headings = ["state", ">age", ">process", "corpus", "query"];
    let text = match found.is_empty() {
        true => "No query is running or waiting, and none has timed out in the last hour.\n".into(),
        false => table(headings, running.iter().chain(&timeouts).copied().map(row)),
    };
    let [running, timeouts] =
        [running, timeouts].map(|queries| queries.into_iter().map(as_json).collect::<Value>());
    let json = json!({"running": running, "timeouts": timeouts});
    Ok(Report::new(text, json))
}

fn state(query: &Activity) -> &'static str {
    match query.phase {
        Phase::Evaluating => "evaluating",
        Phase::WaitingForSlot => "waiting for a slot",
        Phase::WaitingForResult => "waiting for the result",
        Phase::TimedOut => "timed out",
    }
}

fn row(query: &Activity) -> [String; 5] {
    let clauses = ["", " => ", "; keyword ", "; sort "]
        .iter()
        .zip(&query.clauses);
    let text: String = clauses
        .filter(|(_, clause)| !clause.is_empty())
        .map(|(before, clause)| format!("{before}{}", decode(clause)))
        .collect();
    [
        state(query).into(),
        output::span(query.age),
        query.process.to_string(),
        shortened(&decode(&query.corpus), 100),
        shortened(&text, 120),
    ]
}

fn as_json(activity: &Activity) -> Value {
    let [query, subquery, keyword, sort] = activity.clauses.each_ref().map(|text| decode(text));
    json!({
        "state": state(activity),
        "age_seconds": activity.age.as_secs_f64(),
        "process": activity.process,
        "corpus": decode(&activity.corpus),
        "query": query,
        "subquery": subquery,
        "keyword": keyword,
        "sort": sort,
    })
}
