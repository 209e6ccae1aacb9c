//! HEAD, and conditional requests.

use crate::site::{Pairs, Site, header};

const THEN: &str = "Sun, 06 Nov 1994 08:49:37 GMT";
const BEFORE: &str = "Sun, 06 Nov 1994 08:49:36 GMT";

fn is_304(site: &Site, request: Pairs) -> bool {
    header(&site.ask(request), "Status") == Some("304 Not Modified")
}

#[test]
fn head_stores_nothing_and_gets_the_headers_of_get() {
    let (site, head) = (
        Site::new(&[], "Content-Type: a/b"),
        [("REQUEST_METHOD", "HEAD")],
    );
    assert_eq!(site.runs(&[&head, &[], &[]]), [1, 2, 2]);
    let response = site.ask(&head);
    assert_eq!(header(&response, "Content-Type"), Some("a/b"));
    assert_eq!(header(&response, "Content-Length"), Some("1"));
    assert!(response.contains("X-Cache: hit") && response.ends_with("\n\n"));
}

#[test]
fn if_none_match_is_a_list_that_is_compared_weakly() {
    let site = Site::new(&[], "");
    let tag = header(&site.ask(&[]), "ETag").unwrap().to_owned();
    assert_ne!(
        header(&site.ask(&[("PATH_INFO", "/other")]), "ETag"),
        Some(&*tag)
    );
    let matches = |list: &str| is_304(&site, &[("HTTP_IF_NONE_MATCH", &list.replace("TAG", &tag))]);
    assert_eq!(
        ["TAG", "W/TAG", "\"a,b\", TAG", "*"].map(matches),
        [true; 4]
    );
    assert_eq!(
        ["\"other\"", "\"a,*,b\"", tag.trim_matches('"')].map(matches),
        [false; 3]
    );
}

#[test]
fn a_304_has_the_headers_for_caches_and_no_body() {
    let site = Site::new(
        &[],
        "Content-Type: a/b\nETag: W/\"own\"\nCache-Control: max-age=3600",
    );
    assert_eq!(
        site.ask(&[("HTTP_IF_NONE_MATCH", "\"own\"")]),
        "Status: 304 Not Modified\nETag: W/\"own\"\nCache-Control: max-age=3600\nX-Cache: miss\n\n"
    );
    assert_eq!(site.runs(&[&[]]), [1], "the whole page was stored");
}

#[test]
fn if_modified_since_counts_only_for_the_page_that_the_visitor_asked_for() {
    let site = Site::new(&[("-post", "1")], &format!("Last-Modified: {THEN}"));
    let since = |date| is_304(&site, &[("HTTP_IF_MODIFIED_SINCE", date)]);
    assert_eq!([THEN, BEFORE, "now"].map(since), [true, false, false]);

    let with = |more| is_304(&site, &[("HTTP_IF_MODIFIED_SINCE", THEN), more]);
    assert!(with(("REDIRECT_STATUS", "200")));
    let others = [
        ("HTTP_IF_NONE_MATCH", "\"a\""),
        ("SERVER_PROTOCOL", "INCLUDED"),
        ("REDIRECT_STATUS", "404"),
        ("body", "form"),
    ];
    assert_eq!(others.map(with), [false; 4]);
}

#[test]
fn a_tag_is_recognised_after_a_server_has_compressed_the_page() {
    let site = Site::new(&[], "ETag: \"own\"");
    let matches = |tag| is_304(&site, &[("HTTP_IF_NONE_MATCH", tag)]);
    assert_eq!(["\"own-gzip\"", "W/\"own-br\""].map(matches), [true; 2]);
    assert_eq!(["\"own-2\"", "\"other-gzip\""].map(matches), [false; 2]);
    let response = site.ask(&[("HTTP_IF_NONE_MATCH", "\"own-gzip\"")]);
    assert_eq!(header(&response, "ETag"), Some("\"own-gzip\""));
}
