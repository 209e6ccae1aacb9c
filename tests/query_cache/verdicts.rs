//! Which entries are sound, stale, damaged or in doubt.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use cwb_cache::Verdict;
use cwb_cache::query_cache::Inspector;
use cwb_cache::query_cache::Outcome::{Hit, Miss, Resort};
use cwb_cache::task::finish;

use crate::settle::let_settle;
use crate::site::{Site, request};

/// What an operator is told of the only entry. `None` if it is being written.
fn verdict(site: &Site) -> Option<Verdict> {
    let store = &site.visitor().cache.store;
    let dirs = store.dirs().unwrap().unwrap();
    let [entry] = &finish(store.survey(&dirs)).unwrap().entries[..] else {
        panic!("expected one entry");
    };
    Inspector::default()
        .inspect(&dirs, entry)
        .unwrap()
        .map(|found| found.verdict)
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let (mut bytes, time) = (
        fs::read(path).unwrap(),
        fs::metadata(path).unwrap().modified().unwrap(),
    );
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
    File::open(path).unwrap().set_modified(time).unwrap();
}

#[test]
fn damage_is_named_and_is_a_miss() {
    type Change = fn(&mut Vec<u8>);
    let cases: [(&str, Change, &str); 4] = [
        ("data", |bytes| bytes.truncate(bytes.len() - 4), "cut short"),
        (
            "data",
            |bytes| *bytes.iter_mut().nth_back(15).unwrap() += 1,
            "data file has changed",
        ),
        (
            "data",
            |bytes| *bytes.iter_mut().rfind(|b| **b == b'T').unwrap() = b'U',
            "another corpus",
        ),
        ("index", |bytes| bytes[1] = b'r', "index file has changed"),
    ];
    for (directory, change, cause) in cases {
        let site = Site::new();
        let id = site.visitor().id_of_cats();
        assert_eq!(verdict(&site), Some(Verdict::Sound));
        edit(&site.path(&format!("cache/{directory}/{id}")), change);
        assert!(
            matches!(verdict(&site), Some(Verdict::Damaged(found)) if found.contains(cause)),
            "{cause}"
        );
        assert_eq!(site.visitor().cats(), (Miss, vec![0, 3]));
    }
}

#[test]
fn an_entry_that_the_original_is_writing_is_left_alone() {
    let site = Site::new();
    let id = site.visitor().id_of_cats();
    site.lose_catalogue();
    for directory in ["index", "data"] {
        fs::write(site.path(&format!("cache/{directory}/{id}")), "").unwrap();
    }
    assert_eq!(verdict(&site), None);
    assert_eq!(
        (site.visitor().cats().0, site.names_in("index").len()),
        (Miss, 2)
    );
}

#[test]
fn an_entry_expires_once_it_has_lain_unused() {
    let site = Site::new();
    site.visitor().cats();
    for (hours, outcome) in [(23, Hit), (46, Hit), (71, Miss)] {
        let mut visitor = site.visitor();
        visitor
            .cache
            .store
            .clock
            .advance(Duration::from_secs(hours * 3600));
        assert_eq!(visitor.cats().0, outcome);
    }
}

#[test]
fn a_changed_corpus_is_reopened_and_makes_entries_stale() {
    for has_catalogue in [true, false] {
        let site = Site::new();
        let mut running = site.visitor();
        running.cats();
        if !has_catalogue {
            site.lose_catalogue();
        }
        edit(&site.path("home/word.corpus"), |bytes| {
            bytes[4..7].copy_from_slice(b"cat")
        });
        assert_eq!(verdict(&site), Some(Verdict::Stale));
        assert_eq!(
            [running.cats(), site.visitor().cats()],
            [(Miss, vec![0, 1, 3]), (Hit, vec![0, 1, 3])]
        );
    }
}

#[test]
fn a_change_at_any_step_of_a_miss_is_noticed() {
    for change_at in 0.. {
        let site = Site::new();
        let (mut visitor, mut steps) = (site.visitor(), 0);
        visitor.ask("\"dog\"", "");
        let answer = visitor.query_while(&request("\"cat\"", ""), |_| {
            (steps == change_at).then(|| site.encode("dog cat"));
            steps += 1;
            true
        });
        if steps <= change_at {
            assert!(change_at > 5);
            break;
        }
        assert_eq!(
            visitor
                .cqp
                .positions(&answer.unwrap().unwrap().id.to_string()),
            [1]
        );
        assert_eq!(site.visitor().cats(), (Hit, vec![1]));
    }
}

#[test]
fn permissions_links_and_a_rewritten_registry_entry_are_no_change() {
    let site = Site::new();
    let mut running = site.visitor();
    running.cats();
    let (data, entry) = (site.path("home/word.corpus"), site.path("registry/t"));
    fs::set_permissions(&data, fs::Permissions::from_mode(0o444)).unwrap();
    fs::hard_link(&data, site.path("backup")).unwrap();
    fs::write(&entry, fs::read(&entry).unwrap()).unwrap();
    assert_eq!(verdict(&site), Some(Verdict::Sound));
    assert_eq!([running.cats().0, site.visitor().cats().0], [Hit, Hit]);
}

#[test]
fn without_a_recorded_version_only_a_doubtful_entry_is_a_miss() {
    let site = Site::new();
    let id = site.visitor().id_of_cats();
    // What the original stores for a sorted query under AutoSave.
    edit(&site.path(&format!("cache/index/{id}")), |bytes| {
        drop(bytes.splice(bytes.len() - 1.., *b"by word desc\n"))
    });
    site.visitor().ask("\"dog\"", "");
    site.lose_catalogue();
    assert_eq!(
        site.visitor().ask("\"cat\"", "by word desc"),
        (Miss, vec![3, 0])
    );
    assert_eq!(site.visitor().ask("\"dog\"", ""), (Hit, vec![1, 2]));
    assert_eq!(
        site.visitor().ask("\"dog\"", "by word desc"),
        (Resort, vec![2, 1])
    );
    assert_eq!(site.visitor_with(&[], "3.6").ask("\"dog\"", "").0, Miss);
}

#[test]
fn an_unrelated_file_beside_the_data_disturbs_no_query_and_no_entry() {
    let site = Site::new();
    let (mut visitor, mut files) = (site.visitor(), 0..);
    let answer = visitor.query_while(&request("\"cat\"", ""), |step| {
        let is_query = matches!(step, cwb_cache::cqp::Step::Run(command, _) if command.locked);
        is_query.then(|| {
            fs::write(
                site.path(&format!("home/export{}", files.next().unwrap())),
                "",
            )
        });
        let_settle(site.path("home"));
        true
    });
    assert_eq!(
        (answer.unwrap().unwrap().is_stored, visitor.cqp.queries_run),
        (true, 1)
    );
    site.lose_catalogue();
    fs::write(site.path("home/NOTES"), "").unwrap();
    assert_eq!(site.visitor().cats().0, Hit);
}
