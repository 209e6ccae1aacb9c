//! What `-explain` writes to the log.

use cwb_cache::page_cache::take_explanations;

use crate::site::{Pairs, Site};

const EXPLAIN: Pairs = &[("-explain", "1"), ("-ignore_cookies", "_ga")];

fn log_of(site: &Site, request: Pairs) -> String {
    site.ask(request);
    take_explanations()
}

#[test]
fn a_request_that_is_not_cached_gets_one_line_that_names_the_cause_and_no_value() {
    #[rustfmt::skip]
    let cases = [
        (("HTTP_COOKIE", "_ga=1; id=secret"), "", "bypassed (cookie): the request has the cookie id."),
        (("HTTP_COOKIE", "_ga=1,secret=2"), "", "the cookie after a comma in _ga."),
        (("HTTP_COOKIE", "secret"), "", "the cookie without a name."),
        (("HTTP_COOKIE", "a\nb=secret"), "", "the cookie a\\nb."),
        (("REMOTE_USER", "secret"), "", "bypassed (login): the visitor is logged in, as REMOTE_USER"),
        (("HTTP_RANGE", "secret"), "", "bypassed (request_header): the request has HTTP_RANGE"),
        (("body", "secret"), "", "bypassed (method): the method is POST"),
        (("CONTENT_LENGTH", "secret"), "", "bypassed (body)"),
        (("REQUEST_METHOD", "HEAD"), "", "bypassed (head)"),
        (("UNIQUE_ID", "secret"), "", "not stored (per_request): the script read UNIQUE_ID"),
        (("QUERY_STRING", "secret"), "Status: 404", "not stored (status)"),
        (("A", ""), "Set-Cookie: secret", "(response_header): the response's header Set-Cookie"),
        (("A", ""), "Cache-Control: private", "header Cache-Control"),
        (("A", ""), "Content-Length: 9", "not stored (malformed)"),
    ];
    for (variable, head, expected) in cases {
        let mut site = Site::new(EXPLAIN, head);
        site.reads = &["UNIQUE_ID"];
        let log = log_of(&site, &[("PATH_INFO", "/a\n"), variable]);
        assert!(
            log.starts_with("page cache: /a\\n: ") && log.contains(expected),
            "{log}"
        );
        assert!(log.lines().count() == 1 && !log.contains("secret"), "{log}");
    }
}

#[test]
fn a_new_variant_names_the_variable_that_split_the_page() {
    let site = Site::new(EXPLAIN, "");
    let logs = ["a", "a", "secret", "secret"].map(|user| log_of(&site, &[("eppn", user)]));
    assert_eq!(
        logs,
        [
            "",
            "",
            "page cache: : stored as a variant: it differs in eppn\n",
            ""
        ]
    );
}

#[test]
fn nothing_is_logged_by_default() {
    assert_eq!(log_of(&Site::new(&[], ""), &[("HTTP_COOKIE", "a=b")]), "");
}
