//! Expiry, eviction and the catalogue, on a store with entries of no meaning.

use std::fs;
use std::time::Duration;

use cwb_cache::Time;
use cwb_cache::settings::{Defaults, Options, Policy};
use cwb_cache::store::{Access, Dirs, Entry, Event, Kind, Pin, Store, touch};
use cwb_cache::task::finish;

const BLOCK: u64 = 4096;
const HOUR: Duration = Duration::from_secs(3600);

static KIND: Kind = Kind {
    subdirectory: None,
    is_entry: |_| true,
    counts_index: false,
    touch_slack: Duration::ZERO,
    defaults: Defaults {
        megabytes: 1.0,
        policy: Policy::Lru,
        mode: None,
    },
};

struct Fixture {
    store: Store,
    dirs: std::rc::Rc<Dirs>,
    _directory: tempfile::TempDir,
}

impl Fixture {
    /// With room for `blocks` entries, less what the directory takes.
    fn new(blocks: u64, policy: Policy) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let options = Options {
            megabytes: Some((blocks * BLOCK) as f64 / 1048576.0),
            policy: Some(policy),
            ..Options::default()
        };
        let store = Store::open(&KIND, directory.path(), options, Access::Script).unwrap();
        Self {
            dirs: store.make_dirs().unwrap(),
            store,
            _directory: directory,
        }
    }

    fn write_files(&self, name: &str, now: Time) {
        fs::write(self.dirs.data.path_of(name), [1; BLOCK as usize]).unwrap();
        let index = fs::File::create(self.dirs.index.path_of(name)).unwrap();
        touch(index, now);
    }

    fn add(&self, name: impl ToString, milliseconds: u64) {
        let cost = Duration::from_millis(milliseconds);
        let entry = Entry {
            name: name.to_string(),
            bytes: BLOCK,
            cost,
            ..Entry::default()
        };
        let added = self.store.add(&self.dirs, |writer| {
            writer.dirs_to_change();
            self.write_files(&name.to_string(), writer.now);
            Ok(Some(entry.clone()))
        });
        assert!(finish(added).unwrap());
        self.store.clock.advance(Duration::from_secs(1));
    }

    fn has(&self, name: impl ToString) -> bool {
        self.dirs.index.stat_of(&name.to_string()).is_some()
    }

    fn count(&self) -> usize {
        self.dirs.data.names().unwrap().len()
    }
}

#[test]
fn evicts_the_least_recently_used_down_to_four_fifths() {
    let cache = Fixture::new(50, Policy::Lru);
    (0..45).for_each(|n| cache.add(n, 1));
    cache.store.count_hits("0", 1, None);
    // As the original module does on a hit.
    touch(
        fs::File::open(cache.dirs.index.path_of("1")).unwrap(),
        cache.store.clock.now(),
    );
    let _pin = Pin::take(&cache.dirs, "2").unwrap().unwrap();
    let overflowed_at = (45..60).find(|&n| {
        cache.add(n, 1);
        cache.count() <= n
    });
    assert!((39..=40).contains(&cache.count()), "{}", cache.count());
    assert!(cache.has(0) && cache.has(1) && cache.has(2) && !cache.has(3));
    assert!((15..=overflowed_at.unwrap()).all(|n| cache.has(n)));
}

#[test]
fn a_large_cache_is_drained_in_batches() {
    let cache = Fixture::new(2000, Policy::Lru);
    let counts: Vec<_> = (0..2020)
        .map(|n| {
            cache.add(n, 1);
            if n > 1950 { cache.count() } else { n + 1 }
        })
        .collect();
    let largest_drop = counts
        .windows(2)
        .map(|pair| pair[0].saturating_sub(pair[1]))
        .max();
    assert_eq!(largest_drop, Some(99));
    assert!(counts[1990..].iter().any(|count| *count <= 1600));
}

#[test]
fn age_is_taken_from_now() {
    let cache = Fixture::new(50, Policy::Lru);
    cache.add("old", 1);
    cache.store.clock.advance(23 * HOUR);
    cache.add("new", 1);
    cache.store.clock.advance(2 * HOUR);
    finish(cache.store.sweep(&cache.dirs)).unwrap();
    assert!(!cache.has("old") && cache.has("new"));
}

#[test]
fn cost_keeps_what_is_dear_but_not_for_ever() {
    let cache = Fixture::new(20, Policy::Cost);
    cache.add("dear", 50);
    (0..100).for_each(|n| cache.add(n, 1));
    assert!(cache.has("dear") && !cache.has(50));
    (100..1500).for_each(|n| cache.add(n, 1));
    assert!(!cache.has("dear"));
}

#[test]
fn cost_spares_a_cheap_entry_that_someone_has_just_started_on() {
    let cache = Fixture::new(50, Policy::Cost);
    (0..47).for_each(|n| cache.add(n, 1000));
    cache.store.clock.advance(HOUR);
    cache.add("cheap", 1);
    (47..50).for_each(|n| cache.add(n, 1000));
    assert!(cache.has("cheap") && cache.count() < 47);
}

#[test]
fn files_added_and_removed_by_others_are_noticed() {
    let cache = Fixture::new(50, Policy::Lru);
    cache.add("ours", 1);
    cache.write_files("theirs", Time::now());
    fs::remove_file(cache.dirs.index.path_of("ours")).unwrap();
    fs::remove_file(cache.dirs.data.path_of("ours")).unwrap();
    let listed = cache.store.write(&cache.dirs, |writer| {
        Ok((writer.catalogue.starting_with("")?, writer.state.bytes))
    });
    let (entries, bytes) = finish(listed).unwrap();
    assert_eq!(
        (entries.len(), entries[0].name.as_str(), bytes),
        (1, "theirs", BLOCK)
    );
}

#[test]
fn events_are_counted_beside_the_counts_of_a_catalogue_without_any() {
    let cache = Fixture::new(50, Policy::Lru);
    let counters = || finish(cache.store.inventory(&cache.dirs)).unwrap().counters;
    cache.store.count_miss("A");
    assert_eq!(counters()[0].1.events, [0, 0, 0]);

    cache.store.count_event("A", Event::TimedOut);
    cache.store.count_event("A", Event::TimedOut);
    cache.store.count_event("B", Event::TooLarge);
    let counted = counters();
    assert_eq!((counted[0].1.misses, counted[0].1.events), (1, [2, 0, 0]));
    assert_eq!((counted[1].1.misses, counted[1].1.events), (0, [0, 0, 1]));
}

#[test]
fn nothing_is_evicted_for_what_can_never_fit() {
    let cache = Fixture::new(50, Policy::Lru);
    cache.add("expired", 1);
    cache.store.clock.advance(25 * HOUR);
    cache.add("fresh", 1);
    let refusal = finish(cache.store.require_room(&cache.dirs, u64::MAX)).unwrap_err();
    assert!(refusal.to_string().ends_with("No space left on device"));
    assert!(cache.has("fresh") && !cache.has("expired"));
}

#[test]
fn a_first_hit_does_not_wait_for_the_catalogue() {
    let cache = Fixture::new(50, Policy::Lru);
    let has_catalogue = || cache.dirs.root.stat_of("catalogue.sqlite").is_some();
    cache.store.count_hits("one", 1, None);
    assert!(!has_catalogue());
    cache.store.clock.advance(Duration::from_secs(1));
    cache.store.count_hits("one", 1, None);
    assert!(has_catalogue());
}
