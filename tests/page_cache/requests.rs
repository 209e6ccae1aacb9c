//! Which requests may get a cached page, and which ask for the same one.

use crate::site::{Pairs, Site};

#[test]
fn each_address_has_its_own_page() {
    let names = "HTTP_HOST HTTP_X_FORWARDED_HOST HTTPS SERVER_PORT PATH_INFO QUERY_STRING";
    for name in names.split(' ') {
        let other: Pairs = &[(name, "other")];
        let runs = Site::new(&[], "").runs(&[&[], other, &[], other]);
        assert_eq!(runs, [1, 2, 1, 2], "{name}");
    }
}

#[test]
fn each_variant_that_vary_names_has_its_own_page() {
    let site = Site::new(&[], "Vary: accept-language\nVary: X-Skin");
    let variants: [Pairs; 5] = [
        &[("HTTP_ACCEPT_LANGUAGE", "de")],
        &[("HTTP_ACCEPT_LANGUAGE", "en")],
        &[("HTTP_ACCEPT_LANGUAGE", "")],
        &[],
        &[("HTTP_ACCEPT_LANGUAGE", "de"), ("HTTP_X_SKIN", "dark")],
    ];
    assert_eq!(
        [site.runs(&variants), site.runs(&variants)],
        [[1, 2, 3, 4, 5]; 2]
    );
    assert_eq!(site.runs(&[&[("HTTP_USER_AGENT", "other")]]), [4]);
}

#[test]
fn a_personal_or_special_request_neither_stores_nor_gets_a_page() {
    let names = "HTTP_COOKIE HTTP_AUTHORIZATION HTTP_PROXY_AUTHORIZATION REMOTE_USER \
        REDIRECT_REMOTE_USER HTTP_X_REMOTE_USER SSL_CLIENT_S_DN SSL_CLIENT_CERT \
        REDIRECT_SSL_CLIENT_VERIFY HTTP_IF_MATCH HTTP_RANGE CONTENT_LENGTH";
    for name in names.split(' ') {
        let special: Pairs = &[(name, "5")];
        let runs = Site::new(&[], "").runs(&[special, &[], special, &[]]);
        assert_eq!(runs, [1, 2, 3, 2], "{name}");
    }
}

#[test]
fn a_visitor_who_has_shown_no_certificate_is_anonymous() {
    let none: Pairs = &[("SSL_CLIENT_VERIFY", "NONE"), ("SSL_CLIENT_CERT", "")];
    assert_eq!(Site::new(&[], "").runs(&[none, &[]]), [1, 1]);
}

#[test]
fn only_the_named_cookies_are_ignored() {
    let options = [("-ignore_cookies", "_ga*"), ("-ignore_cookies", "consent")];
    let site = Site::new(&options, "Vary: Cookie");
    let run = |cookies| site.runs(&[&[("HTTP_COOKIE", cookies)]])[0];
    assert_eq!(["_ga=1", "_ga_X=2; consent=yes;", ""].map(run), [1; 3]);
    let others = [
        "_ga=1; id=a",
        "_ga=1,id=a",
        "consented=1",
        "id=_ga",
        "x_ga=1",
    ];
    assert_eq!(others.map(run), [2, 3, 4, 5, 6]);
}

#[test]
fn a_post_is_cached_only_on_request_and_by_its_body_and_type() {
    let (a, b): (Pairs, Pairs) = (&[("body", "a")], &[("body", "b")]);
    assert_eq!(Site::new(&[], "").runs(&[a, a]), [1, 2]);

    let site = Site::new(&[("-post", "1")], "");
    let requests = [a, b, &[], &[("body", "a"), ("CONTENT_TYPE", "a/b")]];
    assert_eq!(
        [site.runs(&requests), site.runs(&requests)],
        [[1, 2, 3, 4]; 2]
    );

    let [largest, larger] = [65_536, 65_537].map(|length| "x".repeat(length));
    let (largest, larger): (Pairs, Pairs) = (&[("body", &largest)], &[("body", &larger)]);
    assert_eq!(site.runs(&[largest, larger, largest, larger]), [5, 6, 5, 7]);
}

#[test]
fn the_boundary_of_a_form_does_not_count() {
    let site = Site::new(&[("-post", "1")], "");
    let run = |(boundary, value): (String, &str)| {
        let kind = format!("multipart/form-data; boundary={boundary}");
        let body = format!("--{boundary}\r\n\r\n{value}\r\n--{boundary}--\r\n");
        site.runs(&[&[("CONTENT_TYPE", &kind), ("body", &body)]])[0]
    };
    let forms = [
        ("a".repeat(20), "cat"),
        ("--b".repeat(10), "cat"),
        ("a".repeat(20), "dog"),
    ];
    assert_eq!(forms.map(run), [1, 1, 2]);
}

#[test]
fn a_method_that_may_change_a_page_outdates_all_its_variants_and_no_other_page() {
    let pages: [Pairs; 3] = [&[], &[("CORPUS", "B")], &[("QUERY_STRING", "other")]];
    for (method, after) in [
        ("POST", [5, 6, 3]),
        ("DELETE", [5, 6, 3]),
        ("OPTIONS", [1, 2, 3]),
    ] {
        let site = Site::new(&[], "");
        site.runs(&pages);
        site.ask(&[("REQUEST_METHOD", method), ("HTTP_COOKIE", "admin=1")]);
        assert_eq!(site.runs(&pages), after, "{method}");
    }
}
