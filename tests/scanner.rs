//! The scanner for query text, on its own and against the real CQP where that is installed.

#[path = "../src/bin/cwb-cache/cqp_child.rs"]
mod cqp_child;
mod support;

use std::cell::RefCell;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::process::{self, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;

use cqp_child::CqpChild;
use cwb_cache::cqp::lexer::{Kind, tokens};
use cwb_cache::cqp::{Clause, Command, Cut, Reply, Role, Text};
use proptest::prelude::*;
use proptest::test_runner::TestRunner;

#[rustfmt::skip]
const FRAGMENTS: &[&str] = &[
    "\"", "\"", "'", "\\", "\\\"", "\"\"", ";", "#", " ", " ", "\n", "\r", "\"a\"", "'b'", "[]", "[", "]", "(", ")",
    ",", "!", "cut", "cut 1", "by word", "expand to s", "MU", "TAB", "A", "a:", "@", "%c", "<s>", "$v", "`", "é",
    "/unify[", "/unify[\"word\", ", "/undef(", "/region[", "/in_region[s, ", "/codist[\"a\", word]", "\"]", "']",
    "; Canary = []", " Canary = [] ", "unlock 7", "exit", ".EOL.", "A Canary = []",
    "/unify[\"a\", \"", "/in_region[s, '", "/site[\"", "/bare[\"", "\"]", "\u{b}", "\u{1}",
];

fn hostile_text() -> impl Strategy<Value = String> {
    prop::collection::vec(prop::sample::select(FRAGMENTS), 1..9).prop_map(|parts| parts.concat())
}

fn parse(text: &str, role: Role) -> Result<Clause, String> {
    Clause::parse(&text.into(), role)
}

fn limited(query: &str, cut: &str) -> (String, Option<u64>) {
    let limited = Cut::parse(cut.as_bytes())
        .unwrap()
        .apply(&parse(query, Role::Query).unwrap());
    (limited.sent.to_string(), limited.cut_afterwards)
}

#[test]
fn the_cut_goes_where_the_grammar_wants_it() {
    for (query, expected) in [
        (r#""a""#, r#""a" cut 9"#),
        (r#""a" ; ;"#, r#""a" cut 9"#),
        (r#""a" # cut 1"#, r#""a"  cut 9"#),
        (r#""cut 1""#, r#""cut 1" cut 9"#),
        (r#""a"!"#, r#""a"cut 9 !"#),
        (r#""a"%c!"#, r#""a"%c cut 9 !"#),
        (r#""a" within s!"#, r#""a" within s cut 9 !"#),
        (r#""a" cut 5"#, r#""a" cut 5"#),
        (r#""a" cut 50 !"#, r#""a" cut 9 !"#),
        (r#""a" cut 0"#, r#""a" cut 9"#),
        (r#""a" ! expand to s"#, r#""a" cut 9 ! expand to s"#),
        (r#"cut:"a" :: !cut.word"#, r#"cut:"a" :: !cut.word cut 9"#),
        (r#"MU(meet "a" "b" s) !"#, r#"MU(meet "a" "b" s) ! cut 9"#),
    ] {
        assert_eq!(limited(query, "9"), (expected.into(), None), "{query}");
    }
    assert_eq!(
        limited(r#"TAB "a" "b""#, "9"),
        (r#"TAB "a" "b" "#.into(), Some(9))
    );
    assert_eq!(limited(r#""a" cut 5"#, "0").0, r#""a" cut 5"#);
    assert_eq!(limited(r#""a""#, "4294967297").0, r#""a" cut 0"#);
}

#[test]
fn legitimate_text_is_accepted() {
    let word_list = format!("[{}]", vec![r#"word="abcdefgh""#; 8000].join("|"));
    for text in [
        r#"";""#,
        r##""#""##,
        r#"'"'"#,
        r#""a""b""#,
        r#""a\"b""#,
        r#"/np["don't"] "\.""#,
        r#"/a["'x'"] /b["'y'"]"#,
        &word_list,
    ] {
        assert_eq!(parse(text, Role::Query).unwrap().text().to_string(), text);
    }
}

#[test]
fn a_refusal_names_its_cause() {
    let long_string = format!("\"{}\"", "a".repeat(16_001));
    for (text, cause) in [
        (r#""a"; "b""#, "only one command"),
        (r#""a\""#, "ends in a backslash"),
        ("\"a\rb\"", "not closed"),
        ("\"a\0\"", "NUL"),
        ("Last B = []", "bare word"),
        ("[] é B = []", "must be in quotes"),
        (r#"[] /unify["é B = [] ", x]"#, "another command"),
        (r#"[] /unify["x", "word; B=[]"]"#, "another command"),
        (r#"[] /unify["x""#, "not closed"),
        (r#"[] /unify["'", x] "'; B=[]""#, "unpaired quote"),
        (&long_string, "longer than 16000"),
    ] {
        let refusal = parse(text, Role::Query).unwrap_err();
        assert!(refusal.contains(cause), "{text:.40}: {refusal}");
    }
}

proptest! {
    #![proptest_config(support::seeded(3000))]

    #[test]
    fn tokens_cover_any_bytes(bytes: Vec<u8>) {
        prop_assert_eq!(tokens(&bytes).flat_map(|token| token.bytes.to_vec()).collect::<Vec<_>>(), bytes);
    }

    #[test]
    fn accepted_text_is_accepted_again_unchanged(text in hostile_text()) {
        if let Ok(clause) = parse(&text, Role::Query) {
            let again = Clause::parse(clause.text(), Role::Query).unwrap();
            prop_assert_eq!(again.text(), clause.text());
        }
    }
}

/// A CQP on a corpus of three tokens, which is killed if it falls silent.
struct RealCqp {
    cqp: RefCell<CqpChild>,
    watchdog: Sender<()>,
    _corpus: tempfile::TempDir,
}

impl RealCqp {
    fn start() -> Option<Self> {
        let corpus = tempfile::tempdir().unwrap();
        let (registry, home) = (corpus.path(), corpus.path().join("home.d"));
        std::fs::create_dir(&home).unwrap();
        let mut encode = process::Command::new("cwb-encode");
        encode
            .args(["-c", "utf8", "-d"])
            .arg(&home)
            .arg("-R")
            .arg(registry.join("t"))
            .args(["-S", "s"]);
        let Ok(mut encoder) = encode.stdin(Stdio::piped()).spawn() else {
            eprintln!("skipped: the real CWB is not installed");
            return None;
        };
        encoder
            .stdin
            .take()
            .unwrap()
            .write_all(b"<s>\na\nb\na\n</s>\n")
            .unwrap();
        assert!(encoder.wait().unwrap().success());
        let indexed = process::Command::new("cwb-makeall")
            .arg("-r")
            .arg(registry)
            .arg("T")
            .output();
        assert!(indexed.unwrap().status.success());

        let cqp = CqpChild::start("cqp".as_ref(), registry.as_os_str().as_bytes(), None).unwrap();
        let (watchdog, signs_of_life) = mpsc::channel();
        let id = rustix::process::Pid::from_raw(cqp.id() as i32).unwrap();
        std::thread::spawn(move || {
            let end =
                std::iter::repeat_with(|| signs_of_life.recv_timeout(Duration::from_secs(20)))
                    .find_map(Result::err);
            if end == Some(RecvTimeoutError::Timeout) {
                rustix::process::kill_process(id, rustix::process::Signal::KILL).unwrap();
            }
        });
        let real = Self {
            cqp: RefCell::new(cqp),
            watchdog,
            _corpus: corpus,
        };
        let macros = r#"define macro site(1) '[word="$0"]'; define macro bare(1) '([] $0)'"#;
        real.run(format!("T; A = 'a'; {macros}").into(), false)
            .unwrap();
        Some(real)
    }

    fn run(&self, text: Text, locked: bool) -> Reply {
        let _ = self.watchdog.send(());
        self.cqp.borrow_mut().run(&Command { text, locked })
    }

    /// Whether CQP is alive, in step with its replies, and has run no second command.
    fn is_undisturbed(&self) -> bool {
        self.run("size T:A".into(), false) == Ok(vec!["2".into()])
            && self.run("size T:Canary".into(), false).is_err()
    }
}

#[test]
fn accepted_text_stays_one_command_in_the_real_cqp() {
    let Some(real) = RealCqp::start() else { return };
    let cut = Cut::parse(b"5").unwrap();
    let accepted = std::cell::Cell::new(0);
    let outcome = TestRunner::new(support::seeded(6000)).run(&hostile_text(), |text| {
        if let Ok(query) = parse(&text, Role::Query) {
            let _ = real.run(cut.apply(&query).sent.after("B = "), true);
            let _ = real.run(query.text().after("B = "), true);
            accepted.set(accepted.get() + 1);
        }
        if let Ok(clause) = parse(&text, Role::Unlocked) {
            let _ = real.run(clause.text().after("sort A "), false);
            let _ = real.run(clause.text().after("set A keyword "), false);
        }
        // Not a `prop_assert`: with CQP gone, shrinking would blame the wrong text.
        if !real.is_undisturbed() {
            eprintln!("CQP was disturbed by {text:?}");
            process::exit(1);
        }
        Ok(())
    });
    outcome.unwrap();
    assert!(accepted.get() > 100);

    real.run("sort A by word; Canary = []".into(), false)
        .unwrap();
    assert!(!real.is_undisturbed(), "the check sees a second command");
}

#[test]
fn strings_end_where_they_do_in_the_real_cqp() {
    let Some(real) = RealCqp::start() else { return };
    let outcome = TestRunner::new(support::seeded(3000)).run(&r#"["'][a"'\\ ]{0,7}"#, |text| {
        let words: Vec<_> = tokens(text.as_bytes())
            .filter(|token| !token.is_blank())
            .collect();
        // CQP exits on a string that ends in a backslash.
        let ends_in_escape =
            |content: &[u8]| content.iter().rev().take_while(|b| **b == b'\\').count() % 2 == 1;
        if !words
            .iter()
            .any(|word| word.kind == Kind::String && ends_in_escape(word.content()))
        {
            let is_one_string = matches!(&words[..], [word] if word.kind == Kind::String);
            let reply = real.run(format!("set LeftKWICDelim {text}").into(), false);
            prop_assert_eq!(reply.is_ok(), is_one_string, "{:?}", reply);
        }
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn nested_matches_can_hide_that_the_cut_was_reached() {
    let shrinks = |query: &str| {
        Clause::parse(&query.into(), Role::Query)
            .unwrap()
            .shrinks_after_cut()
    };
    for query in [
        r#""a" []* "b""#,
        r#"[]{0,5} "b""#,
        r#"[]+"#,
        r#""a"? "b""#,
        r#"("a" "b" | "b")"#,
        "/np[]",
        r#""a" ! sort by word"#,
        "MU(meet [] [] -1 1) ! cut 2",
        r#""a" show match[-5] .. matchend"#,
    ] {
        assert!(shrinks(query), "{query}");
    }
    for query in [
        r#""a.*|b+" []"#,
        r#"[word = "a" | pos = "b"] within s"#,
        "MU(meet [] [] -1 1)",
    ] {
        assert!(!shrinks(query), "{query}");
    }
}
