//! Hits, misses and re-sorts, and what makes two requests different.

use cwb_cache::cqp::Step;
use cwb_cache::query_cache::Arguments;
use cwb_cache::query_cache::Outcome::{Hit, Miss, Resort};
use cwb_cache::warning;

use crate::site::{Site, request};

#[test]
fn a_miss_is_followed_by_hits_for_everyone() {
    for datadir in ["shared", "private"] {
        let site = Site::new();
        let [mut first, mut second] =
            [(); 2].map(|()| site.visitor_with(&[("datadir", datadir)], "3.5"));
        assert_eq!(first.cats(), (Miss, vec![0, 3]));
        assert_eq!(
            [first.cats(), second.cats()],
            [(Hit, vec![0, 3]), (Hit, vec![0, 3])]
        );
        assert_eq!((first.cqp.queries_run, second.cqp.queries_run), (1, 0));
    }
}

#[test]
fn another_order_reuses_the_matches() {
    let site = Site::new();
    site.visitor().cats();
    let mut visitor = site.visitor();
    assert_eq!(visitor.ask("\"cat\"", "by word desc"), (Resort, vec![3, 0]));
    assert_eq!(visitor.ask("\"cat\"", "by word desc"), (Hit, vec![3, 0]));
    assert_eq!(
        (visitor.cats(), visitor.cqp.queries_run),
        ((Hit, vec![0, 3]), 0)
    );
}

#[test]
fn the_answer_tells_whether_the_cut_was_reached() {
    let site = Site::new();
    for (cut, is_reached) in [("1", true), ("1", true), ("3", false)] {
        let arguments = Arguments {
            cut: Some(cut.into()),
            ..request("\"cat\"", "")
        };
        assert_eq!(
            site.visitor().query(&arguments).unwrap().reached_cut,
            Some(is_reached)
        );
    }
}

#[test]
fn the_built_in_registry_is_found_and_watched() {
    let site = Site::new();
    let mut visitor = site.visitor();
    visitor.cqp.registry = None;
    assert_eq!(
        [visitor.cats().0, visitor.cats().0, site.visitor().cats().0],
        [Miss, Hit, Hit]
    );
    assert_eq!(visitor.cqp.registry, None);
    site.encode("dog cat");
    assert_eq!(visitor.cats(), (Miss, vec![1]));
}

#[test]
fn definitions_count_to_any_depth_unless_the_caller_vouches() {
    let site = Site::new();
    let with_list = |word: &str| {
        let mut visitor = site.visitor();
        let definitions = [("/outer[]", "/inner[]"), ("/inner[]", "$v"), ("$v", word)];
        visitor.cqp.definitions = definitions
            .map(|(name, text)| (name.into(), text.into()))
            .into();
        visitor
    };
    assert_eq!(with_list("cat").ask("/outer[]", ""), (Miss, vec![0, 3]));
    assert_eq!(with_list("dog").ask("/outer[]", ""), (Miss, vec![1, 2]));
    assert_eq!(with_list("cat").ask("/outer[]", ""), (Hit, vec![0, 3]));
    let vouched = Arguments {
        version: "1".into(),
        ..request("/outer[]", "")
    };
    assert_eq!(
        ["cat", "dog"].map(|word| with_list(word).query(&vouched).unwrap().outcome),
        [Miss, Hit]
    );
}

#[test]
fn options_and_versions_have_entries_of_their_own() {
    let site = Site::new();
    for outcome in [Miss, Hit] {
        let mut longest = site.visitor();
        longest.cqp.strategy = Some("longest");
        for mut visitor in [site.visitor(), longest, site.visitor_with(&[], "3.4.15")] {
            assert_eq!(visitor.cats().0, outcome);
        }
    }
}

#[test]
fn a_probe_that_fails_twice_is_answered_but_not_stored() {
    let site = Site::new();
    let mut visitor = site.visitor();
    visitor.cqp.failing_probes = 2;
    assert_eq!(visitor.cats(), (Miss, vec![0, 3]));
    assert_eq!(
        (warning::take().len(), site.names_in("index").len()),
        (1, 0)
    );
    visitor.cqp.failing_probes = 1;
    assert_eq!([visitor.cats().0, visitor.cats().0], [Miss, Hit]);
}

#[test]
fn a_corpus_that_cannot_be_checked_is_answered_but_not_stored() {
    let site = Site::new();
    site.visitor().cats();
    std::fs::remove_file(site.path("registry/t")).unwrap();
    assert_eq!(site.visitor().cats(), (Miss, vec![0, 3]));
    assert!(matches!(&warning::take()[..], [only] if only.contains("corpus T can't be checked")));
    assert_eq!(site.names_in("index").len(), 1);
}

#[test]
fn cqp_keeps_the_last_eight_results_that_were_not_stored() {
    let site = Site::new();
    std::fs::remove_file(site.path("registry/t")).unwrap();
    let mut visitor = site.visitor();
    let ids = [(); 10].map(|()| visitor.id_of_cats());
    assert_eq!(
        ids.map(|id| visitor.cqp.has(&id)),
        std::array::from_fn(|n| n >= 2)
    );
}

#[test]
fn a_silent_failure_is_not_answered_by_an_older_result() {
    let site = Site::new();
    let (mut visitor, mut name) = (site.visitor(), String::new());
    let failing = request("\"cat\" :NOPE \"x\"", "");
    visitor.query_while(&failing, |step| {
        if let Step::Run(command, _) = step
            && command.locked
        {
            name = command.text.to_string().split(' ').next().unwrap().into();
        }
        name.is_empty()
    });
    let older = cwb_cache::cqp::Command {
        text: format!("{name} = \"dog\" cut 9").into(),
        locked: false,
    };
    visitor.cqp.answer(&older, &cwb_cache::cqp::Purpose::Step);
    assert_eq!(visitor.cqp.positions(&name), [1, 2]);
    assert!(visitor.query(&failing).is_err() && site.names_in("index").is_empty());
}

#[test]
fn an_operation_dropped_at_any_step_leaves_nothing_behind() {
    for earlier in [None, Some(""), Some("by word desc")] {
        for last_step in 0.. {
            let site = Site::new();
            earlier.map(|sort| site.visitor().ask("\"cat\"", sort));
            let (mut visitor, mut steps) = (site.visitor(), 0..last_step);
            if visitor
                .query_while(&request("\"cat\"", ""), |_| steps.next().is_some())
                .is_some()
            {
                assert!(last_step > 3);
                break;
            }
            let files = ["index", "data", "work"].map(|directory| site.names_in(directory).len());
            assert_eq!(
                files,
                [earlier.iter().len(), earlier.iter().len(), 0],
                "step {last_step}"
            );
            assert_eq!([visitor.cats().1, site.visitor().cats().1], [[0, 3]; 2]);
        }
    }
}
