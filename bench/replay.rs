//! Replays measured query costs through the real store, under both policies.
//! docs/performance.md has the method.

use std::error::Error;
use std::time::Duration;

use cwb_cache::settings::{Defaults, Options, Policy};
use cwb_cache::store::{Access, Entry, Kind, Store, touch};
use cwb_cache::task::finish;

const REQUESTS: usize = 50_000;
const ZIPF_EXPONENT: f64 = 0.9;
const BETWEEN_REQUESTS: Duration = Duration::from_secs(1);
/// Megabytes, and the most that `cost` may spend as a share of what `lru` spends.
const TARGETS: [(f64, f64); 3] = [(5.0, 0.6), (20.0, 0.5), (50.0, 0.4)];

static KIND: Kind = Kind {
    subdirectory: None,
    is_entry: |_| true,
    counts_index: false,
    touch_slack: Duration::ZERO,
    defaults: Defaults {
        megabytes: 5.0,
        policy: Policy::Lru,
        mode: None,
    },
};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Each query as the entry that it makes, which takes whole blocks of 4 kB.
fn queries() -> Result<Vec<Entry>> {
    let lines = include_str!("query-costs.tsv").lines().skip(1).enumerate();
    let entry = |(number, line): (usize, &str)| {
        let fields: Vec<_> = line.split('\t').collect();
        Ok(Entry {
            name: number.to_string(),
            bytes: fields[3].parse::<u64>()?.next_multiple_of(4096),
            cost: Duration::from_secs_f64(fields[4].parse::<f64>()? / 1000.0),
            ..Entry::default()
        })
    };
    lines.map(entry).collect()
}

fn requests(queries: &[Entry], seed: u64) -> Vec<&Entry> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut by_popularity: Vec<_> = queries.iter().collect();
    random.shuffle(&mut by_popularity);
    let mut total = 0.0;
    let mut add_weight = |rank: usize| {
        total += (rank as f64).powf(-ZIPF_EXPONENT);
        total
    };
    let sums: Vec<f64> = (1..=queries.len()).map(&mut add_weight).collect();
    let draw = |_| {
        let point = random.f64() * total;
        by_popularity[sums.partition_point(|sum| *sum < point)]
    };
    (0..REQUESTS).map(draw).collect()
}

/// The seconds spent computing, and the number of hits.
fn replay(requests: &[&Entry], megabytes: f64, policy: Policy) -> Result<(f64, f64)> {
    let directory = tempfile::tempdir()?;
    let options = Options {
        megabytes: Some(megabytes),
        policy: Some(policy),
        ..Options::default()
    };
    let store = Store::open(&KIND, directory.path(), options, Access::Script)?;
    let dirs = store.make_dirs()?;
    let (mut spent, mut hits) = (0.0, 0.0);
    for &entry in requests {
        store.clock.advance(BETWEEN_REQUESTS);
        if let Some((index, stat)) = dirs.index.read(&entry.name)? {
            store.touch(&index, &stat);
            store.count_hits(&entry.name, 1, None);
            hits += 1.0;
            continue;
        }
        spent += entry.cost.as_secs_f64();
        finish(store.add(&dirs, |writer| {
            touch(
                writer.dirs_to_change().index.replace_file(&entry.name)?,
                writer.now,
            );
            Ok(Some(entry.clone()))
        }))?;
    }
    Ok((spent, hits))
}

fn main() -> Result<()> {
    let queries = queries()?;
    let runs: Vec<_> = (1..=3).map(|seed| requests(&queries, seed)).collect();
    println!("### Eviction\n");
    println!(
        "| cache | hit rate, lru | hit rate, cost | time computing, cost against lru | by seed | target | result |"
    );
    println!("| --- | --- | --- | --- | --- | --- | --- |");
    for (megabytes, target) in TARGETS {
        let (mut ratios, mut hit_rates) = (Vec::new(), [0.0; 2]);
        for requests in &runs {
            let (lru, cost) = (
                replay(requests, megabytes, Policy::Lru)?,
                replay(requests, megabytes, Policy::Cost)?,
            );
            ratios.push(cost.0 / lru.0);
            for (rate, hits) in hit_rates.iter_mut().zip([lru.1, cost.1]) {
                *rate += 100.0 * hits / (REQUESTS * runs.len()) as f64;
            }
        }
        let mean = ratios.iter().sum::<f64>() / ratios.len() as f64;
        let result = if mean <= target { "met" } else { "**missed**" };
        let by_seed: Vec<_> = ratios.iter().map(|ratio| format!("{ratio:.2}")).collect();
        let ([lru, cost], by_seed) = (hit_rates, by_seed.join(", "));
        println!(
            "| {megabytes} MB | {lru:.1} % | {cost:.1} % | {mean:.2} | {by_seed} | at most {target} | {result} |"
        );
    }
    println!();
    Ok(())
}
