//! The reader of `CONFIG`.

mod support;

use std::path::Path;
use std::time::Duration;

use cwb_cache::settings::{Amount, Limit, Options, Policy, parse_config};
use cwb_cache::settings::{option_names, parse_duration, parse_flag};
use proptest::prelude::*;
use proptest::sample::select;

fn parse(bytes: impl AsRef<[u8]>) -> Result<Options, String> {
    parse_config(bytes.as_ref(), Path::new("CONFIG")).map_err(|error| error.to_string())
}

fn save(text: &str, encoding: usize) -> Vec<u8> {
    let marked = format!("\u{feff}{text}");
    match encoding {
        0 => text.into(),
        1 => marked.into(),
        2 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        3 => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    }
}

proptest! {
    #![proptest_config(support::seeded(2000))]

    #[test]
    fn any_way_of_typing_and_saving_gives_the_same_settings(
        number in 1..999_u32,
        (unit, megabytes) in select(&[("", 1.0), ("MB", 1.0), (" gb", 1024.0), ("\u{a0}kB", 1.0 / 1024.0), ("GiB", 1024.0)][..]),
        point in select(&[".", ","][..]),
        key in select(&["cachesize", "CacheSize", "  CACHESIZE", "-cachesize", "cache_size"][..]),
        equals in select(&["=", " = ", "\t=\t", ": ", " => "][..]),
        (open, close) in select(&[("", ""), ("\"", "\""), ("'", "'"), ("“", "”")][..]),
        comment in select(&["", " # für später", "; x = 1", "  "][..]),
        newline in select(&["\n", "\r\n", "\r"][..]),
        encoding in 0..5_usize,
    ) {
        let size = format!("{key}{equals}{open}{number}{point}5{unit}{close}{comment}");
        let text = ["# Größe", &size, "", "Policy = COST"].join(newline);
        let expected = Options {
            megabytes: Some((f64::from(number) + 0.5) * megabytes),
            policy: Some(Policy::Cost),
            ..Options::default()
        };
        prop_assert_eq!(parse(save(&text, encoding)), Ok(expected));
    }

    #[test]
    fn any_bytes_give_sound_settings_or_a_line_number(key in "(cachesize|cachetime|backoff|mode)=", value: Vec<u8>, typed in "[-0-9.,e %a-z]{0,6}") {
        for value in [&value, typed.as_bytes()] {
            match parse([key.as_bytes(), value].concat()) {
                Ok(options) => {
                    prop_assert!([options.megabytes, options.hours].into_iter().flatten().all(|n| n > 0.0));
                    prop_assert!(options.backoff.is_none_or(|share| (0.0..=1.0).contains(&share)));
                    prop_assert!(options.mode.is_none_or(|mode| (0o700..=0o777).contains(&mode)));
                }
                Err(message) => prop_assert!(message.starts_with("CONFIG line "), "{}", message),
            }
        }
    }
}

#[test]
fn times_shares_and_modes_have_their_units() {
    let options =
        parse("cachetime = 30 min\nbackoff = 5 %\nmode = 660\nlocktimeout = 2 min").unwrap();
    assert_eq!(
        (options.hours, options.backoff, options.mode),
        (Some(0.5), Some(0.05), Some(0o770))
    );
    assert_eq!(options.lock_timeout.unwrap().as_secs(), 120);
}

#[test]
fn limits_have_their_units() {
    let options = parse("timeout = 0,25\nmax_queries = 4\nminfree = 2 GB").unwrap();
    assert_eq!(options.timeout, Some(Limit::At(Duration::from_millis(250))));
    assert_eq!(options.max_queries, Some(Limit::At(4)));
    assert_eq!(options.min_free, Some(Limit::At(Amount::Megabytes(2048.0))));
    let share = parse("minfree = 12.5 %").unwrap().min_free;
    assert_eq!(share, Some(Limit::At(Amount::Share(0.125))));
}

#[test]
fn limits_can_be_turned_off() {
    let all_off = Options {
        timeout: Some(Limit::Off),
        max_queries: Some(Limit::Off),
        min_free: Some(Limit::Off),
        ..Options::default()
    };
    for off in ["off", "None", "0", "0.0"] {
        let text = format!("timeout = {off}\nmaxqueries = {off}\nminfree = {off}");
        assert_eq!(parse(text).unwrap(), all_off);
    }
}

#[test]
fn a_bad_line_is_named_with_its_cause() {
    for (line, cause) in [
        (
            "cachesize = 1,500",
            "the comma is ambiguous; write 1500 or 1.500",
        ),
        ("cachesize = 1 000", "expected one number"),
        ("cachesize = 2 GX", "unknown unit \"gx\""),
        ("cachesize = 0", "must be greater than 0"),
        ("cachesize 5", "expected key = value"),
        ("cachsize = 5", "unknown key"),
        ("timeout = -1", "greater than 0; off means no limit"),
        ("maxqueries = 2.5", "expected a whole number"),
        ("minfree = 100 %", "less than 100 %"),
        ("minfree = 2 h", "unknown unit"),
        ("policy = fifo", "expected lru or cost"),
    ] {
        let message = parse(format!("# first\r\n\r\n{line}")).unwrap_err();
        assert!(
            message.starts_with("CONFIG line 3: ") && message.contains(cause),
            "{message}"
        );
    }
}

#[test]
fn the_url_of_the_remote_keeps_its_case_and_its_comment_characters() {
    let remote = |text: &str| parse(text).unwrap().remote.map(|url| url.to_string());
    let expected = Some("redis+unix:///Run/a#b;c//d?db=0".to_owned());
    for line in [
        "remote = redis+unix:///Run/a#b;c//d",
        "Remote:redis+unix:///Run/a#b;c//d\t// the socket",
        "-remote => 'redis+unix:///Run/a#b;c//d', # the socket",
        "remote=\"redis+unix:///Run/a#b;c//d\"; ; the socket",
    ] {
        assert_eq!(remote(line), expected, "{line}");
    }
    for off in ["remote = Off", "remote =", "remote = # none yet"] {
        assert_eq!(remote(&format!("remote = redis://localhost\n{off}")), None);
    }
    assert_eq!(remote("# remote = redis://localhost"), None);
}

#[test]
fn no_message_about_a_bad_line_has_the_password() {
    for line in [
        "remote = redis://:hunter2@localhost:port",
        "remote = redis://:hunter2",
        "remote = rediss://:hunter2@localhost",
        "remote = redis+unix:///socket?password=hunter2",
        "remote = :hunter2@localhost",
        "remote redis://:hunter2@localhost",
        "remot = redis://:hunter2@localhost",
        "server = user:hunter2@localhost",
        "redis://:hunter2@localhost",
        "password = hunter2",
    ] {
        let message = parse(line).unwrap_err();
        assert!(message.contains("line 1"), "{message}");
        assert!(!message.contains("hunter2"), "{message}");
    }
}

#[test]
fn every_key_in_the_table_has_a_parser() {
    assert!(option_names("CONFIG").any(|key| key == "cachesize"));
    for key in option_names("CONFIG") {
        let message = parse(format!("{key} = ?")).unwrap_err();
        assert!(!message.contains("unknown key"), "{message}");
    }
}

#[test]
fn flags_and_times_are_read_the_same_way_everywhere() {
    let flags = ["1", "Yes", "", " no", "perhaps"].map(|text| parse_flag(text.as_bytes()));
    let (yes, no) = (Some(true), Some(false));
    assert_eq!(flags, [yes, yes, no, no, None]);

    let seconds = |text: &str| parse_duration(text.as_bytes()).map(|time| time.as_secs());
    let times = ["0", " 1e2 ", "2 Min", "inf", "-1", "nan"].map(seconds);
    assert_eq!(
        times,
        [Some(0), Some(100), Some(120), Some(u64::MAX), None, None]
    );
}
