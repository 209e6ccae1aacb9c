//! A position in a query's tokens. In the whole parser, `None` means that the query is declined.

use crate::cqp::lexer::{Kind, Token, tokens};

/// Bounds the recursion of the parser, and of all that walks its tree.
const MAX_NESTING: u32 = 16;

#[derive(Clone, Copy)]
pub struct Cursor<'a, 't> {
    text: &'a [u8],
    words: &'t [Token<'a>],
    depth: u32,
}

pub fn words(text: &[u8]) -> Vec<Token<'_>> {
    tokens(text).filter(|token| !token.is_blank()).collect()
}

impl<'a, 't> Cursor<'a, 't> {
    pub fn new(text: &'a [u8], words: &'t [Token<'a>]) -> Self {
        Self {
            text,
            words,
            depth: 0,
        }
    }

    pub fn remaining(&self) -> &'t [Token<'a>] {
        self.words
    }

    /// The text from the next token to the end.
    pub fn rest(&self) -> &'a [u8] {
        let start = self.words.first().map(|word| word.span.start);
        &self.text[start.unwrap_or(self.text.len())..]
    }

    /// The text from `earlier` up to the next token.
    pub fn since(&self, earlier: Self) -> &'a [u8] {
        let text = earlier.rest();
        &text[..text.len() - self.rest().len()]
    }

    pub fn next_if(&mut self, accepts: impl Fn(&Token) -> bool) -> Option<&'t Token<'a>> {
        let (word, rest) = self.words.split_first().filter(|(word, _)| accepts(word))?;
        self.words = rest;
        Some(word)
    }

    /// Takes a word or a sign. To the lexer, a sign such as `!=` is one token for each byte.
    pub fn take(&mut self, spelling: &str) -> bool {
        let end = self.text.len() - self.rest().len() + spelling.len();
        let mut near = self.words.iter().take(spelling.len());
        let last = near.position(|word| word.span.end == end);
        let found = last.filter(|_| self.rest().starts_with(spelling.as_bytes()));
        self.words = &self.words[found.map_or(0, |last| last + 1)..];
        found.is_some()
    }

    pub fn expect(&mut self, spelling: &str) -> Option<()> {
        self.take(spelling).then_some(())
    }

    pub fn name(&mut self) -> Option<&'a str> {
        str::from_utf8(self.next_if(|word| word.kind == Kind::Word)?.bytes).ok()
    }

    /// Leaves a number that is too large for CQP, so that the parser stops at it.
    pub fn number(&mut self) -> Option<u64> {
        let digits = self.next_if(|word| word.kind == Kind::Number && word.bytes.len() <= 9)?;
        str::from_utf8(digits.bytes).ok()?.parse().ok()
    }

    /// Parses what is one level further down.
    pub fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        self.depth += 1;
        let inner = (self.depth <= MAX_NESTING).then(|| parse(self))?;
        self.depth -= 1;
        inner
    }

    /// One or more items with `sign` between them.
    pub fn separated<T>(
        &mut self,
        sign: &str,
        mut item: impl FnMut(&mut Self) -> Option<T>,
    ) -> Option<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.take(sign) {
            items.push(item(self)?);
        }
        Some(items)
    }
}

/// The only item, or else all of them as a `group`.
pub fn grouped<T>(items: Vec<T>, group: fn(Vec<T>) -> T) -> T {
    <[T; 1]>::try_from(items).map_or_else(group, |[only]| only)
}
