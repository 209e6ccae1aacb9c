//! Time limits, the queue, and who waits for whom.

use std::time::Duration;

use cwb_cache::cqp::Step;
use cwb_cache::query_cache::Arguments;
use cwb_cache::query_cache::Outcome::{Hit, Miss};
use cwb_cache::task::finish;
use cwb_cache::warning;

use crate::site::{Site, request};

fn is_query<T>(step: &Step<T>) -> bool {
    matches!(step, Step::Run(command, _) if command.locked)
}

/// Time-outs, refusals and results that were too large.
fn events(site: &Site) -> (u64, u64, u64) {
    let store = &site.visitor().cache.store;
    let counters = finish(store.survey(&store.dirs().unwrap().unwrap()))
        .unwrap()
        .counters[0]
        .1;
    counters.events.into()
}

#[test]
fn a_query_that_timed_out_is_not_repeated_without_more_time() {
    let site = Site::new();
    for (limit, later, runs) in [
        ("2", 0, 1),
        ("2", 0, 0),
        ("0.5", 0, 0),
        ("3", 0, 1),
        ("3", 61, 1),
    ] {
        let mut visitor = site.visitor_with(&[("timeout", limit)], "3.5");
        visitor
            .cache
            .store
            .clock
            .advance(Duration::from_secs(later));
        let error = visitor.query(&request("\"slow\"", "")).unwrap_err();
        assert!(error.to_string().contains("timed out after"), "{error}");
        assert_eq!(visitor.cqp.queries_run, runs);
    }
    assert_eq!(
        (site.names_in("index").len(), events(&site)),
        (0, (5, 0, 0))
    );
    assert_eq!(site.visitor().ask("\"slow\"", ""), (Miss, vec![]));
}

#[test]
fn a_miss_without_a_place_is_refused_but_a_hit_needs_none() {
    let site = Site::new();
    let limited = || site.visitor_with(&[("maxqueries", "1"), ("locktimeout", "0.02")], "3.5");
    limited().cats();
    let mut seen = None;
    limited().query_while(&request("\"dog\"", ""), |step| {
        if is_query(step) {
            seen = Some((
                limited().cats().0,
                limited()
                    .query(&request("\"bird\"", ""))
                    .unwrap_err()
                    .to_string(),
            ));
        }
        seen.is_none()
    });
    assert!(matches!(seen, Some((Hit, error)) if error.contains("site is busy")));
    assert_eq!(
        (limited().ask("\"bird\"", "").0, events(&site)),
        (Miss, (0, 1, 0))
    );
}

#[test]
fn a_holder_that_was_taken_for_stuck_stores_no_duplicate() {
    let site = Site::new();
    let mut taken_over = None;
    let answer = site.visitor().query_while(&request("\"cat\"", ""), |step| {
        if is_query(step) {
            // In the holder's own thread, a waiter would know that waiting is useless.
            let take_over = || {
                site.visitor_with(&[("locktimeout", "0.02")], "3.5")
                    .id_of_cats()
            };
            taken_over = std::thread::scope(|scope| scope.spawn(take_over).join().ok());
        }
        true
    });
    assert_eq!(Some(answer.unwrap().unwrap().id.to_string()), taken_over);
    assert_eq!(site.names_in("index").len(), 1);
}

#[test]
fn nobody_waits_for_a_result_that_is_too_large() {
    let site = Site::new();
    let small = || site.visitor_with(&[("cachesize", "1 kB")], "3.5");
    assert_eq!(small().cats(), (Miss, vec![0, 3]));
    let mut turns = Vec::new();
    let answer = small().query_while(&request("\"cat\"", ""), |step| {
        if is_query(step) {
            turns.push(
                site.names_in("work")
                    .iter()
                    .filter(|name| name.starts_with("turn"))
                    .count(),
            );
        }
        true
    });
    assert!(!answer.unwrap().unwrap().is_stored);
    assert_eq!(
        (turns, warning::take().len(), events(&site)),
        (vec![0], 1, (0, 0, 2))
    );
}

#[test]
fn a_result_that_is_too_large_waits_for_no_turn_before_or_after_its_query() {
    let site = Site::new();
    site.encode(&"cat ".repeat(200));
    let small = || site.visitor_with(&[("cachesize", "1 kB")], "3.5");
    let all = Arguments {
        cut: Some("200".into()),
        ..request("\"cat\"", "")
    };
    let waits = || {
        let mut waits = false;
        small().query_while(&all, |step| {
            waits = matches!(step, Step::Waiting);
            !waits
        });
        waits
    };
    // The holder has come too late for the first visitor's note, and keeps the turn as it evaluates.
    small().query(&all).unwrap();
    let mut holder = small();
    holder.cache.store.clock.advance(Duration::from_secs(61));
    let mut has_waited = None;
    holder.query_while(&all, |step| {
        if is_query(step) {
            has_waited = std::thread::scope(|scope| scope.spawn(waits).join().ok());
        }
        true
    });
    assert_eq!(has_waited, Some(false));
}
