use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::cqp::syntax::{Comparison, Schema, parse};

/// 100 million tokens, in which a string's frequency is ten to the power of its first digit.
struct Corpus;

impl Frequencies for Corpus {
    fn tokens(&self) -> Option<u64> {
        Some(100_000_000)
    }

    fn regions(&self, _: &str) -> Option<u64> {
        Some(4_000_000)
    }

    fn frequency(&self, comparison: &Comparison) -> Option<u64> {
        Some(10_u64.pow(char::from(comparison.string[1]).to_digit(10)?))
    }
}

const USUAL: Setting = Setting {
    strategy: "standard",
    hard_boundary: 500,
    cut: Some(50_000),
    is_forced: false,
};
const FORCED: Setting = Setting {
    is_forced: true,
    ..USUAL
};

fn with_plan<T>(text: &str, setting: Setting, look: impl Fn(Plan) -> T) -> Option<T> {
    let schema = Schema {
        default_attribute: "word",
        structures: &[b"s".to_vec()],
    };
    Plan::new(&parse(text.as_bytes(), schema)?, setting, &Corpus).map(look)
}

fn described(text: &str, setting: Setting) -> Option<String> {
    with_plan(text, setting, |plan| {
        let Distance { min, max } = plan.distance;
        let max = plan.region.map_or(max.to_string(), String::from);
        format!("{} {min}..{max}", String::from_utf8_lossy(&plan.pivot))
    })
}

#[test]
fn the_cheapest_token_that_every_match_has_is_the_pivot() {
    for (query, plan) in [
        (r#"[] [lemma="3"%c]"#, r#"[lemma = "3"%c] 1..1"#),
        (r#""7" []{0,2} "4" "2" within s"#, r#"[word = "2"] 2..4"#),
        (r#""7"? "7" "1"? "3""#, r#"[word = "3"] 1..3"#),
        (r#""7" []* "2""#, r#"[word = "2"] 1..500"#),
        (r#""7" []* "2" within 20"#, r#"[word = "2"] 1..20"#),
        (r#""7"+ "2" within s cut 9"#, r#"[word = "2"] 1..s"#),
        (r#"[pos="7" & word="2"]"#, r#"[word = "2"] 0..0"#),
        (
            r#"[] [a="2" | b="7" & c="3"]"#,
            r#"[a = "2" | c = "3"] 1..1"#,
        ),
        (r#"[] ("2" | [] "3")"#, r#"[word = "2" | word = "3"] 1..2"#),
        (
            r#"<s> [: a="1" :] @x:"7" "2"+ :: x.a = "1""#,
            r#"[word = "2"] 1..1"#,
        ),
        (
            r#"(?longest) [] "2" :OTHER [] within 1"#,
            r#"[word = "2"] 1..1"#,
        ),
    ] {
        assert_eq!(described(query, USUAL).as_deref(), Some(plan), "{query}");
    }
}

#[test]
fn a_query_is_left_alone_where_a_plan_would_not_pay() {
    let early = Setting {
        cut: Some(10),
        ..USUAL
    };
    for (query, setting) in [
        (r#""7""#, USUAL),
        (r#""4" [] "1""#, USUAL),
        (r#""7" "7""#, USUAL),
        (r#""unknown" "1""#, USUAL),
        (r#""6" "4""#, early),
    ] {
        assert_eq!(described(query, setting), None, "{query}");
        assert!(described(query, FORCED).is_some(), "{query}");
    }
}

#[test]
fn what_is_not_understood_or_could_give_other_rows_is_declined() {
    for query in [
        r#"[] "1"?"#,
        r#"[] [word != "1"]"#,
        r#"[] [word = "1" | !(word = "2")]"#,
        r#"[] ("1" | [])"#,
        r#"[] []* "1" within 2 s"#,
        r#"[] $list "1""#,
        r#"[] /m[] "1""#,
        r#"[] <<Part>> "1""#,
        r#"[] <target> "1""#,
        r#"MU(meet [] "1" 1 1)"#,
        r#"[] a:"1" show a .. a"#,
        r#"[int(word) > 1] "1""#,
        r#"[s = "x"] "1""#,
        r#"a:[] [a = "x"] "1""#,
        r#"[match.word = "x"] "1""#,
        r#"[] <s>* "1""#,
        r#"[] "2"{0} "1""#,
        r#"[] []{0,95} "1""#,
        r#"@[]? [] "1""#,
        r#"(?traditional) []? "2" "1""#,
        r#""2"? "1" :: int(match.word) > 1"#,
        r#"[] (@"2" | "3") [] [] [] [] [] [] "1""#,
        r#"[] "1" )"#,
    ] {
        assert_eq!(described(query, FORCED), None, "{query}");
    }
}

#[test]
fn passes_that_could_disagree_are_checked_first() {
    let checks = |text| {
        with_plan(text, USUAL, |plan| {
            let overlap = plan.overlap.map(|token| String::from_utf8(token).unwrap());
            (overlap, plan.max_matches)
        })
    };
    assert_eq!(checks(r#"("7" | "6") @"2""#), Some((None, None)));
    assert_eq!(checks(r#""7"? "6" @"2""#), Some((None, Some(50_000))));
    let both = r#"[(word = "7") & (a="6")]"#;
    assert_eq!(
        checks(r#"(@"7" | [a="6"]) "2""#),
        Some((Some(both.into()), None))
    );
}

#[test]
fn nesting_is_bounded_and_long_text_is_no_trouble() {
    let nested = |open: &str, inner: &str, close: &str, depth: usize| {
        format!("{}{inner}{}", open.repeat(depth), close.repeat(depth))
    };
    for (depth, is_planned) in [(10, true), (400_000, false)] {
        let groups = format!("[] {}", nested("(", r#""1""#, ")", depth));
        let conditions = format!("[] [{}]", nested("(", r#"a="1""#, ")", depth));
        let negations = format!(r#"[{}] "1""#, nested("!", r#"a="9""#, "", depth));
        for text in [groups, conditions, negations, r#"[] "1" "#.repeat(depth)] {
            assert_eq!(described(&text, FORCED).is_some(), is_planned);
        }
    }
}

/// A pattern over the words 0 to 3, made without the parser.
#[derive(Clone, Debug)]
enum Tree {
    Word(Option<u8>),
    Lookahead,
    Sequence(Vec<Tree>),
    Choice(Vec<Tree>),
    Repeat(Box<Tree>, usize, Option<usize>),
}

impl Tree {
    fn text(&self) -> String {
        let all = |items: &[Tree], sign| {
            let texts: Vec<_> = items.iter().map(Tree::text).collect();
            format!("({})", texts.join(sign))
        };
        match self {
            Tree::Word(Some(word)) => format!("'{word}'"),
            Tree::Word(None) => "[]".into(),
            Tree::Lookahead => "[::]".into(),
            Tree::Sequence(items) => all(items, " "),
            Tree::Choice(items) => all(items, " | "),
            Tree::Repeat(inner, min, more) => {
                let max = more.map_or(String::new(), |more| (min + more).to_string());
                format!("({}){{{min},{max}}}", inner.text())
            }
        }
    }

    /// Where it can end if it starts at one of `from`.
    fn ends(&self, corpus: &[u8], from: BTreeSet<usize>) -> BTreeSet<usize> {
        match self {
            Tree::Word(wanted) => {
                let fits = |word: &u8| wanted.is_none_or(|wanted| wanted == *word);
                let fitting = from.iter().filter(|at| corpus.get(**at).is_some_and(fits));
                fitting.map(|at| at + 1).collect()
            }
            Tree::Lookahead => from,
            Tree::Sequence(items) => items.iter().fold(from, |at, item| item.ends(corpus, at)),
            Tree::Choice(items) => items
                .iter()
                .flat_map(|item| item.ends(corpus, from.clone()))
                .collect(),
            Tree::Repeat(inner, min, more) => {
                let again = |at: &BTreeSet<usize>| Some(inner.ends(corpus, at.clone()));
                let rounds = std::iter::successors(Some(from), again).skip(*min);
                let rounds = rounds.take(more.unwrap_or(corpus.len()) + 1);
                rounds.take_while(|at| !at.is_empty()).flatten().collect()
            }
        }
    }
}

fn trees() -> impl Strategy<Value = Tree> {
    let leaf = prop_oneof![9 => prop::option::weighted(0.8, 0..4_u8).prop_map(Tree::Word), 1 => Just(Tree::Lookahead)];
    let tree = leaf.prop_recursive(2, 6, 3, |inner| {
        let several = || prop::collection::vec(inner.clone(), 2..4);
        prop_oneof![
            several().prop_map(Tree::Sequence),
            several().prop_map(Tree::Choice),
            (inner.clone(), 0..3_usize, prop::option::of(0..3_usize))
                .prop_map(|(inner, min, more)| Tree::Repeat(inner.into(), min, more)),
        ]
    });
    prop::collection::vec(tree, 1..4).prop_map(Tree::Sequence)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_match_begins_at_a_start(tree in trees(), corpus in prop::collection::vec(0..4_u8, 0..24)) {
        let planned = with_plan(&tree.text(), FORCED, |plan| (plan.pivot, plan.distance));
        if let Some((pivot, distance)) = planned {
            let found = (0..corpus.len()).filter(|at| pivot.contains(&(b'0' + corpus[*at])));
            let pivots: Vec<_> = found.map(|at| (0, at as u64)).collect();
            let starts = starts(&pivots, distance);
            for at in (0..corpus.len()).filter(|at| !tree.ends(&corpus, [*at].into()).is_empty()) {
                prop_assert!(starts.iter().any(|run| run.contains(&(at as u64))), "{}", tree.text());
            }
        }
    }

    #[test]
    fn the_starts_are_just_those_in_reach(
        pivots in prop::collection::vec((0..40_u64, 0..40_u64), 0..6),
        min in 0..5_u64,
        more in 0..5_u64,
    ) {
        let reaches = |start: &u64| pivots.iter().any(|&(earliest, pivot)| {
            *start >= earliest && (start + min..=start + min + more).contains(&pivot)
        });
        let found = starts(&pivots, Distance { min, max: min + more });
        prop_assert!(found.into_iter().flatten().eq((0..40).filter(reaches)));
    }

    #[test]
    fn the_parts_of_any_parsed_text_add_up_to_it(
        pieces in prop::collection::vec(prop::sample::select(PIECES), 1..9),
    ) {
        let text = pieces.concat();
        let schema = Schema { default_attribute: "word", structures: &[b"s".to_vec()] };
        if let Some(query) = parse(text.as_bytes(), schema) {
            let parts = query.text;
            let whole = [parts.modifier, parts.pattern, parts.constraints, parts.rest].concat();
            prop_assert_eq!(&whole[..], text.trim_start().as_bytes());
            // What the planner sends has the pattern in parentheses.
            let wrapped = [b"(", parts.pattern, b")"].concat();
            let again = parse(&wrapped, schema).map(|again| format!("{:?}", again.pattern));
            prop_assert_eq!(again, Some(format!("{:?}", query.pattern)));
        }
    }
}

const PIECES: &[&str] = &[
    "'1'",
    "'1' ",
    "[] ",
    "[a='2'] ",
    "[a='2']",
    " ",
    "[]",
    "'3'%c",
    "(?longest)",
    "(",
    ")",
    "|",
    "?",
    "*",
    "{1,2}",
    "{",
    "@",
    "x:",
    "<s>",
    "</s>",
    "[:",
    ":]",
    "::",
    ":: x.a = '1' ",
    " within s ",
    " within ",
    " cut 5 ",
    ":B []",
    "!",
    "[",
    "]",
    "\"",
    "é",
    "2",
];
