//! Whether CQP has enough stack for a condition. It crashes if it has not.
//!
//! CQP evaluates `a & b & c` by recursion, one call for each operator. It merges only alternatives
//! on one attribute, as in `word="a" | word="b"`, into a single list.

use super::lexer::{Kind, Token};
use super::refusal::{Checked, Role};

/// Each call takes 8 kB of the usual 8 MB.
const MAX_DEPTH: usize = 1000;
/// A query's first token is looked up in the index instead, with smaller calls.
const MAX_INDEX_DEPTH: usize = 70_000;

/// What has been read since an opening bracket.
#[derive(Default)]
struct Chain<'a> {
    operators: usize,
    deepest_operand: usize,
    /// The first word of the last operand.
    attribute: &'a [u8],
}

pub(super) fn check(words: &[Token], role: Role) -> Checked {
    let is_prefix = |word: &&Token| word.is("@") || word.bytes.ends_with(b":");
    let indexed = match words.iter().find(|word| !is_prefix(word)) {
        Some(first) if first.is("MU") || first.is("TAB") => words.len(),
        Some(first) if first.is("[") && role == Role::Query => {
            words.iter().position(|word| word.is("]")).unwrap_or(0)
        }
        _ => 0,
    };
    let (indexed, others) = words.split_at(indexed);
    for (words, most) in [(indexed, MAX_INDEX_DEPTH), (others, MAX_DEPTH)] {
        if depth(words) > most {
            return Err(format!(
                "a condition has more than {most} operators & and |; use a word list"
            ));
        }
    }
    Ok(())
}

fn depth(words: &[Token]) -> usize {
    let (mut outer, mut chain, mut deepest) = (Vec::new(), Chain::default(), 0);
    for pair in words.windows(2) {
        let (word, next) = (&pair[0], &pair[1]);
        match word.bytes {
            b"|" if next.kind == Kind::Word && next.bytes == chain.attribute => {}
            b"&" | b"|" => (chain.operators, chain.attribute) = (chain.operators + 1, next.bytes),
            b"[" | b"(" => outer.push(std::mem::take(&mut chain)),
            b"]" | b")" => {
                let inner = std::mem::replace(&mut chain, outer.pop().unwrap_or_default());
                let depth = inner.operators + inner.deepest_operand;
                chain.deepest_operand = chain.deepest_operand.max(depth);
            }
            _ => {}
        }
        deepest = deepest.max(chain.operators + chain.deepest_operand);
    }
    deepest
}
