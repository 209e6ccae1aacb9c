//! `cwb-cache list`

use std::cmp::Reverse;

use cwb_cache::store::{Access, Entry};
use cwb_cache::{Result, Time, Verdict};
use serde_json::{Value, json};

use crate::output::progress::Progress;
use crate::output::{self, Report, shortened, table};
use crate::site::{self, Details};

#[rustfmt::skip]
const HEADINGS: [&str; 8] = ["id", ">matches", ">size", ">age", ">hits", ">cost", "query", "sort"];

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    directory: site::Directory,
    /// Only this corpus's entries
    #[arg(long, value_name = "NAME", value_parser = site::corpus_name)]
    corpus: Option<String>,
    /// What comes first
    #[arg(long, alias = "sort", value_enum, default_value_t = Order::Used)]
    order: Order,
    /// Only the first N of each cache
    #[arg(long, value_name = "N")]
    top: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Order {
    /// The last used
    Used,
    /// The oldest
    Age,
    /// The most used
    Hits,
    /// The slowest to compute
    Cost,
    /// The largest
    Size,
    /// Those with most matches
    Matches,
    /// Alphabetical
    Id,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let (now, top) = (Time::now(), arguments.top.unwrap_or(usize::MAX));
    let (mut sections, mut json) = (Vec::new(), json!({"queries": [], "files": []}));
    for mut cache in site::open(&arguments.directory.dir, Access::DRY_RUN)? {
        let mut entries = cache.inventory()?.entries;
        entries.retain(|entry| cache.belongs_to(entry, arguments.corpus.as_deref()));
        entries.sort_by_key(|entry| {
            Reverse(match arguments.order {
                Order::Used => entry.used.0 as u128,
                Order::Age => now.since(entry.born).as_nanos(),
                Order::Hits => entry.hits.into(),
                Order::Cost => entry.cost.as_nanos(),
                Order::Size => entry.bytes.into(),
                Order::Matches | Order::Id => 0,
            })
        });

        // Only the files know the number of matches; for any other order, few have to be read.
        let by_matches = arguments.order == Order::Matches;
        let to_read = if by_matches { usize::MAX } else { top };
        let mut progress = Progress::new("reading entry", entries.len().min(to_read));
        let mut found = Vec::new();
        for entry in entries {
            if found.len() == to_read {
                break;
            }
            found.extend(cache.details(&entry)?.map(|details| (entry, details)));
            progress.advance(1);
        }
        if by_matches {
            found.sort_by_key(|(_, details)| Reverse(details.matches));
            found.truncate(top);
        }

        let is_queries = cache.file_cache().is_none();
        let rows = found
            .iter()
            .map(|(entry, details)| row(entry, details, now));
        sections.push(if found.is_empty() {
            format!("{}: no entries\n", cache.name())
        } else if is_queries {
            table(HEADINGS, rows)
        } else {
            let headings = ["file cache entry", ">size", ">age", ">hits", ">cost", "key"];
            let shown = |[id, _, size, age, hits, cost, key, _]: [String; 8]| {
                [id, size, age, hits, cost, key]
            };
            table(headings, rows.map(shown))
        });
        json[cache.name()] = found
            .iter()
            .map(|(entry, details)| as_json(entry, details, now, is_queries))
            .collect();
    }
    Ok(Report::new(sections.join("\n"), json))
}

fn state(details: &Details) -> &'static str {
    match details.verdict {
        Verdict::Sound => "sound",
        Verdict::Stale => "stale",
        Verdict::Damaged(_) => "damaged",
    }
}

fn row(entry: &Entry, details: &Details, now: Time) -> [String; 8] {
    let [query, subquery, _, sort] = &details.lines;
    let arrow = if subquery.is_empty() { "" } else { " => " };
    [
        match details.verdict {
            Verdict::Sound => entry.name.clone(),
            _ => format!("{} ({})", entry.name, state(details)),
        },
        details.matches.map_or("-".into(), |n| n.to_string()),
        output::bytes(entry.bytes),
        output::span(now.since(entry.born)),
        entry.hits.to_string(),
        output::time_taken(entry.cost),
        shortened(&format!("{query}{arrow}{subquery}"), 60),
        shortened(sort, 40),
    ]
}

fn as_json(entry: &Entry, details: &Details, now: Time, is_query: bool) -> Value {
    let mut json = json!({
        "id": entry.name,
        "corpus": Some(&entry.corpus).filter(|corpus| !corpus.is_empty()),
        "bytes": entry.bytes,
        "age_seconds": now.since(entry.born).as_secs_f64(),
        "idle_seconds": now.since(entry.used).as_secs_f64(),
        "hits": entry.hits,
        "cost_seconds": Some(entry.cost.as_secs_f64()).filter(|cost| *cost > 0.0),
        "state": state(details),
    });
    if is_query {
        let names = ["query", "subquery", "keyword", "sort"];
        for (name, line) in names.iter().zip(&details.lines) {
            json[name] = json!(line);
        }
        json["matches"] = json!(details.matches);
    } else {
        json["key"] = json!(details.lines[0]);
    }
    json
}
