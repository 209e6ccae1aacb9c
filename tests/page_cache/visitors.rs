//! Whose page it is.

use cwb_cache::page_cache::take_explanations;

use crate::site::{Pairs, Site};

const PERSONAL: [&str; 7] = [
    "HTTP_ACCEPT_LANGUAGE",
    "HTTP_ACCEPT_ENCODING",
    "HTTP_USER_AGENT",
    "HTTP_X_FORWARDED_EMAIL",
    "REMOTE_ADDR",
    "REDIRECT_HTTP_REFERER",
    "SSL_CIPHER",
];

fn runs_by_value(site: &Site, name: &str) -> Vec<u32> {
    let requests: [Pairs; 4] = [&[], &[(name, "a")], &[(name, "b")], &[(name, "")]];
    [site.runs(&requests), site.runs(&requests)].concat()
}

#[test]
fn whatever_the_server_sets_tells_pages_apart() {
    let names = "CORPUS eppn OIDC_CLAIM_sub DOCUMENT_ROOT REDIRECT_STATUS REDIRECT_eppn my.user \
        REDIRECT_REQUEST_METHOD";
    for name in names.split(' ') {
        let runs = runs_by_value(&Site::new(&[], ""), name);
        assert_eq!(runs, [1, 2, 3, 4, 1, 2, 3, 4], "{name}");
    }
}

#[test]
fn what_comes_from_the_visitor_counts_only_once_it_is_read() {
    for name in PERSONAL {
        assert_eq!(runs_by_value(&Site::new(&[], ""), name), [1; 8], "{name}");
        let runs = runs_by_value(&Site::reading(&[], &[name]), name);
        assert_eq!(runs, [1, 2, 3, 4, 1, 2, 3, 4], "{name}");
    }
}

#[test]
fn the_list_of_names_counts_without_their_values() {
    let runs = runs_by_value(&Site::reading(&[], &["*"]), "HTTP_X_NEW");
    assert_eq!(runs, [1, 2, 2, 2, 1, 2, 2, 2]);
}

#[test]
fn a_page_that_has_read_a_request_id_or_a_session_is_not_stored() {
    let cases = [
        ("UNIQUE_ID", "a"),
        ("REDIRECT_UNIQUE_ID", "a"),
        ("REMOTE_PORT", "1"),
        ("HTTP_SESSION", ""),
        ("psgix.session", "\0"),
    ];
    for (name, value) in cases {
        let request: Pairs = &[(name, value)];
        assert_eq!(Site::new(&[], "").runs(&[request; 2]), [1, 1], "{name}");
        assert_eq!(
            Site::reading(&[], &[name]).runs(&[request; 2]),
            [1, 2],
            "{name}"
        );
    }
    assert_eq!(runs_by_value(&Site::new(&[], ""), "UNIQUE_ID"), [1; 8]);
}

#[test]
fn a_site_can_name_variables_that_make_no_difference_but_not_the_address_or_a_login() {
    let ignored = ["GEO_*", "HTTP_*", "UNIQUE_ID"].map(|name| ("-ignore_variables", name));
    let site = || Site::reading(&ignored, &["HTTP_REFERER", "UNIQUE_ID"]);
    for name in ["GEO_CITY", "HTTP_REFERER", "UNIQUE_ID"] {
        assert_eq!(runs_by_value(&site(), name), [1; 8], "{name}");
    }
    assert_eq!(
        runs_by_value(&site(), "HTTP_HOST"),
        [1, 2, 3, 4, 1, 2, 3, 4]
    );
    assert_eq!(
        runs_by_value(&site(), "HTTP_AUTHORIZATION"),
        [1, 2, 3, 1, 1, 4, 5, 1]
    );
}

#[test]
fn a_page_that_varies_without_bound_does_not_flood_the_cache() {
    for name in ["REMOTE_ADDR", "OWN_REQUEST_NUMBER"] {
        let reads = [name];
        let site = Site::reading(&[("-explain", "1")], &reads);
        let run = |visitor: u32| site.runs(&[&[(name, &visitor.to_string())]])[0];
        assert!((1..=200).all(|visitor| run(visitor) == visitor));
        assert_eq!([run(1), run(2), run(3)], [1, 2, 3], "the first ones stay");

        let dirs = site.cache.store.dirs().unwrap().unwrap();
        assert_eq!(dirs.index.names().unwrap().len(), 33);
        let log = take_explanations();
        assert!(log.contains(&format!(
            "too many variants, and this one differs in {name}."
        )));
    }
}

#[test]
fn only_the_variant_that_is_served_counts_as_a_hit() {
    let site = Site::new(&[], "");
    assert_eq!(
        site.runs(&[&[], &[("CORPUS", "B")], &[("CORPUS", "B")]]),
        [1, 2, 2]
    );
    let dirs = site.cache.store.dirs().unwrap().unwrap();
    let inventory = cwb_cache::task::finish(site.cache.store.inventory(&dirs)).unwrap();
    assert_eq!(
        inventory
            .entries
            .iter()
            .map(|entry| entry.hits)
            .sum::<u64>(),
        1
    );
}
