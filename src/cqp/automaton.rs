//! Whether CQP can turn a query into an automaton. It exits if it cannot.
//!
//! CQP writes the pattern out, with each token as a number and each repetition as copies:
//! `"a" []{0,2}` becomes `0 [1 [1]]`. It parses that with a stack and a buffer of fixed sizes. The
//! stack has an item for each open bracket, and for each earlier part of a sequence.

use super::lexer::{Kind, Token, tokens};
use super::references::starts_alignment;
use super::refusal::{Checked, refuse_if};

/// CQP has room for 200, and takes one for the whole pattern.
const MAX_DEPTH: u64 = 199;
const MAX_CHARACTERS: u64 = 16_384;
const MAX_ALIGNMENTS: usize = 9;

/// What a part of a pattern takes once it is written out.
#[derive(Clone, Copy, Default)]
struct Size {
    /// The parts of the sequence that it is.
    parts: u64,
    depth: u64,
    characters: u64,
    /// False if it also matches nothing at all.
    is_required: bool,
}

impl Size {
    fn then(self, next: Self) -> Self {
        match next.parts {
            0 => self,
            _ => Self {
                parts: self.parts.saturating_add(next.parts),
                depth: self.depth.max(self.parts.saturating_add(next.depth)),
                characters: self.characters.saturating_add(next.characters),
                is_required: self.is_required || next.is_required,
            },
        }
    }

    fn bracketed(self) -> Checked<Self> {
        Ok(Self {
            parts: 1,
            depth: self.not_empty()?.depth.saturating_add(1),
            ..self
        })
    }

    fn or(self, other: Self) -> Checked<Self> {
        Self {
            depth: self.depth.max(other.bracketed()?.depth),
            characters: self.characters.saturating_add(other.characters),
            is_required: self.is_required && other.is_required,
            ..self
        }
        .bracketed()
    }

    fn repeated(self, least: u64, most: Option<u64>) -> Checked<Self> {
        let rest = match most {
            None if least == 1 => return self.bracketed(),
            None => self.bracketed()?,
            Some(most) => (least..most)
                .take(MAX_DEPTH as usize + 1)
                .try_fold(Self::default(), |inner, _| self.then(inner).bracketed())?,
        };
        let copies = (0..least.min(MAX_DEPTH + 2)).fold(Self::default(), |all, _| all.then(self));
        Ok(Self {
            is_required: copies.is_required,
            ..copies.then(rest)
        })
    }

    fn not_empty(self) -> Checked<Self> {
        refuse_if(self.parts == 0, "a pattern or an alternative is empty").map(|()| self)
    }

    fn check(self) -> Checked {
        refuse_if(
            self.not_empty()?.depth > MAX_DEPTH || self.characters > MAX_CHARACTERS,
            "too complex for CQP, which takes at most 200 tokens in a row, 199 alternatives or \
             a repetition such as {0,99}, and fewer in combination",
        )
    }
}

/// What has been read since an opening parenthesis.
#[derive(Default)]
struct Group {
    alternatives: Option<Size>,
    sequence: Size,
    /// What a repetition would apply to.
    last: Size,
}

impl Group {
    fn add(&mut self, part: Size) {
        (self.sequence, self.last) = (self.sequence.then(self.last), part);
    }

    fn close(self) -> Checked<Size> {
        let sequence = self.sequence.then(self.last);
        self.alternatives
            .map_or(Ok(sequence), |before| before.or(sequence))
    }
}

/// A macro call counts as one token. Text that is no query is left for CQP to complain about.
pub fn check(query: &[u8]) -> Checked {
    let words: Vec<_> = tokens(query).filter(|token| !token.is_blank()).collect();
    let mut rest = match &words[..] {
        [first, ..] if first.is("MU") || first.is("TAB") => return Ok(()),
        // A matching strategy, as in `(?longest)`.
        [open, mark, rest @ ..] if open.is("(") && mark.is("?") => after(rest, ")"),
        all => all,
    };
    // Each alignment constraint has an automaton of its own.
    for alignment in 0..=MAX_ALIGNMENTS {
        let mut pattern = Pattern { rest, tokens: 0 };
        let size = pattern.read()?;
        if pattern.tokens > 0 {
            size.check()?;
            refuse_if(
                alignment > 0 && !size.is_required,
                "every token of an alignment constraint is optional",
            )?;
        }
        let tail = &words[(words.len() - pattern.rest.len()).saturating_sub(1)..];
        rest = match tail.windows(3).position(starts_alignment) {
            Some(at) => &tail[at + 3..],
            None => return Ok(()),
        };
        rest = &rest[usize::from(rest.first().is_some_and(|word| word.is("!")))..];
    }
    Err(format!("more than {MAX_ALIGNMENTS} alignment constraints"))
}

struct Pattern<'a> {
    rest: &'a [Token<'a>],
    tokens: u64,
}

impl Pattern<'_> {
    /// Stops at the first word that is no part of a pattern.
    fn read(&mut self) -> Checked<Size> {
        let (mut outer, mut group) = (Vec::new(), Group::default());
        while let [word, rest @ ..] = self.rest {
            let before = std::mem::replace(&mut self.rest, rest);
            match word.bytes {
                b"(" => outer.push(std::mem::take(&mut group)),
                b")" if !outer.is_empty() => {
                    let inner = std::mem::replace(&mut group, outer.pop().unwrap_or_default());
                    group.add(inner.close()?);
                }
                b"|" => group.alternatives = Some(std::mem::take(&mut group).close()?),
                b"?" => group.last = group.last.repeated(0, Some(1))?,
                b"*" => group.last = group.last.repeated(0, None)?,
                b"+" => group.last = group.last.repeated(1, None)?,
                b"{" => {
                    let (least, most) = self.range();
                    group.last = group.last.repeated(least, most)?;
                }
                // Anchors, flags and labels.
                [b'@' | b'%' | b'0'..=b'9', ..] | [_, .., b':'] => {}
                _ => match self.element(word) {
                    Some(element) => group.add(element),
                    None => {
                        self.rest = before;
                        break;
                    }
                },
            }
        }
        if !outer.is_empty() {
            self.tokens = 0;
        }
        group.close()
    }

    /// Reads the rest of a token pattern, a tag or a region.
    fn element(&mut self, first: &Token) -> Option<Size> {
        let opens = |word: &Token| word.is("[") || word.kind == Kind::MacroCall;
        if opens(first) {
            let (mut depth, close) = (
                1,
                if first.bytes.ends_with(b"(") {
                    ")"
                } else {
                    "]"
                },
            );
            let end = self.rest.iter().position(|word| {
                depth += i32::from(word.bytes.ends_with(b"[")) - i32::from(word.is(close));
                depth == 0
            });
            self.rest = &self.rest[end? + 1..];
        } else if first.bytes[0] == b'<' {
            let end = self.rest.iter().position(|word| word.is(">"))?;
            let inside = &self.rest[..end];
            self.rest = &self.rest[end + 1..];
            if let [second, ..] = inside
                && second.bytes[0] == b'<'
            {
                self.rest = after(self.rest, ">");
                if !inside[end - 1].is("/") {
                    // CQP enters a region, waits, and leaves it.
                    let [enter, wait, leave] = [(); 3].map(|()| self.token());
                    return Some(enter.then(wait.repeated(0, None).ok()?).then(leave));
                }
            }
        } else if first.kind != Kind::String && first.bytes[0] != b'$' {
            return None;
        }
        Some(self.token())
    }

    /// Each is written as its number, with a byte to end that.
    fn token(&mut self) -> Size {
        let digits = self.tokens.checked_ilog10().unwrap_or(0) + 1;
        self.tokens += 1;
        Size {
            parts: 1,
            depth: 0,
            characters: u64::from(digits) + 1,
            is_required: true,
        }
    }

    /// Reads the rest of `{2}`, `{2,}`, `{,5}` or `{2,5}`.
    fn range(&mut self) -> (u64, Option<u64>) {
        let rest = after(self.rest, "}");
        let inside = &self.rest[..self.rest.len() - rest.len()];
        self.rest = rest;
        let mut numbers = inside.split(|word| word.is(",")).map(|side| {
            let digits = side.iter().find(|word| word.kind == Kind::Number)?.bytes;
            Some(String::from_utf8_lossy(digits).parse().unwrap_or(u64::MAX))
        });
        let least = numbers.next().flatten().unwrap_or(0);
        (least, numbers.next().unwrap_or(Some(least)))
    }
}

/// What follows the first `end`.
fn after<'a>(words: &'a [Token<'a>], end: &str) -> &'a [Token<'a>] {
    let at = words.iter().position(|word| word.is(end));
    &words[at.map_or(words.len(), |at| at + 1)..]
}
