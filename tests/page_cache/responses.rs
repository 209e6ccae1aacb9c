//! Which responses are stored, and for how long.

use crate::site::{Site, header};

#[test]
fn a_response_that_is_not_for_everyone_is_passed_on_unchanged() {
    let heads = [
        "Status: 201 Created",
        "Status: 302",
        "Status: 404 Not Found",
        "Status: 500",
        "HTTP/1.1 200 OK",
        "set-cookie: a=b",
        "Location: /other",
        "X-Sendfile: /a",
        "X-LIGHTTPD-send-file: /a",
        "X-Accel-Redirect: /a",
        "X-LiteSpeed-Location: /a",
        "X-Replace-Session: id=1",
        "X-CSRF-Token: a",
        "Age: 7200\nCache-Control: max-age=3600",
        "Date: Sun, 06 Nov 1994 08:49:37 GMT\nCache-Control: max-age=3600",
        "Date: Fri, 01 Jan 2100 00:00:01 GMT\nExpires: Fri, 01 Jan 2100 00:00:00 GMT",
        "Content-Length: 5",
        "Vary: Accept, *",
        "Pragma: no-cache",
        "Expires: 0",
        "Cache-Control: public\nCache-Control: max-age=60, Private",
        "Cache-Control: no-store",
        "Cache-Control: no-cache",
        "Cache-Control: max-age=0",
        "Cache-Control: max-age=60, s-maxage=0",
    ];
    for head in heads {
        let site = Site::new(&[], head);
        for run in [1, 2] {
            assert_eq!(site.ask(&[]), format!("{head}\n\n{run}"));
        }
    }
}

/// The page is a hit shortly before so many minutes have passed, and a miss after them.
fn assert_lives_for(site: &Site, minutes: u64) {
    site.ask(&[]);
    site.advance((minutes - 10) * 60);
    assert!(site.is_hit(), "{}", site.head);
    site.advance(10 * 60);
    assert!(!site.is_hit(), "{}", site.head);
}

#[test]
fn the_response_can_shorten_the_ttl_but_not_lengthen_it() {
    let cases = [
        ("", 120),
        ("Cache-Control: max-age=36000", 120),
        ("Cache-Control: max-age=3600", 60),
        ("Cache-Control: max-age=1, s-maxage=\"3600\"", 60),
        ("Cache-Control: max-age=3600\nExpires: 0", 60),
        ("Cache-Control: max-age=3600\nAge: 1800", 30),
        (
            "Date: Fri, 01 Jan 2100 00:00:00 GMT\nExpires: Fri, 01 Jan 2100 01:00:00 GMT",
            60,
        ),
        ("Content-Location: /a\nX-Other: 1", 120),
    ];
    for (head, minutes) in cases {
        assert_lives_for(&Site::new(&[("-ttl", "7200")], head), minutes);
    }
}

#[test]
fn expires_goes_by_the_clock() {
    let mut site = Site::new(&[], "");
    site.advance(7200);
    site.head = format!("Expires: {}\n", site.date(3600));
    assert_lives_for(&site, 60);
}

#[test]
fn a_hit_has_one_age_which_includes_that_of_the_response() {
    let site = Site::new(&[], "Age: 5000\nX-Cache: elsewhere");
    site.ask(&[]);
    site.advance(3000);
    let hit = site.ask(&[]);
    assert_eq!(
        ["Age:", "X-Cache:"].map(|name| hit.matches(name).count()),
        [1, 1]
    );
    assert!((8000..9000).contains(&header(&hit, "Age").unwrap().parse().unwrap()));
}
