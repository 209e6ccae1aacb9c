//! Reads a query from left to right, in a time that is linear in its length.

use std::collections::HashSet;

use super::condition::IsAttribute;
use super::cursor::{Cursor, grouped, words};
use super::{Comparison, Condition, Element, Parts, Pattern, Query, UNBOUNDED, Within};
use crate::cqp::lexer::{Kind, Token};

/// CQP exits when its stack of 200 overflows, and the planner's prefix needs some of that.
const MAX_WEIGHT: u64 = 180;
/// The labels that each query has. In a tag, most of them are anchors.
const OWN_LABELS: [&str; 7] = [
    "_",
    "this",
    "match",
    "matchend",
    "target",
    "keyword",
    "collocate",
];

/// What the names in a query mean.
#[derive(Clone, Copy)]
pub struct Schema<'a> {
    /// The one that a bare string is compared with.
    pub default_attribute: &'a str,
    pub structures: &'a [Vec<u8>],
}

impl Schema<'_> {
    fn has_structure(&self, name: &str) -> bool {
        self.structures.iter().any(|known| known == name.as_bytes())
    }
}

/// `None` for a query that is not fully understood.
pub fn parse<'a>(text: &'a [u8], schema: Schema<'a>) -> Option<Query<'a>> {
    let words = words(text);
    let is_foreign = |word: &Token| {
        word.kind == Kind::MacroCall || word.is("show") || b"$`".contains(&word.bytes[0])
    };
    if words.iter().any(is_foreign) {
        return None;
    }
    let labels: HashSet<_> = words.iter().filter_map(label).collect();
    let is_attribute = &|name: &str| {
        !labels.contains(name.as_bytes())
            && !OWN_LABELS.contains(&name)
            && !schema.has_structure(name)
    };
    Parser {
        schema,
        is_attribute,
    }
    .query(&mut Cursor::new(text, &words))
}

fn label<'a>(word: &Token<'a>) -> Option<&'a [u8]> {
    word.bytes
        .strip_suffix(b":")
        .filter(|_| word.kind == Kind::Marked)
}

/// Whether this begins what may follow a query's own constraints.
fn begins_rest(word: &Token) -> bool {
    [":", "cut", "sort", "expand"]
        .iter()
        .any(|start| word.is(start))
}

struct Parser<'a, 'f> {
    schema: Schema<'a>,
    is_attribute: IsAttribute<'f>,
}

impl<'a> Parser<'a, '_> {
    fn query(&self, cursor: &mut Cursor<'a, '_>) -> Option<Query<'a>> {
        let (at_modifier, mut strategy) = (*cursor, None);
        if cursor.take("(?") {
            strategy = Some(cursor.name()?.as_bytes());
            cursor.expect(")")?;
        }
        let at_pattern = *cursor;
        let pattern = self.choice(cursor)?;
        let at_constraints = *cursor;
        let has_opaque_constraint = cursor.take("::") && !self.global_constraint(cursor);
        let within = self.within(cursor)?;

        // As the first token, CQP refuses some uses of a label that it accepts after a prefix.
        let first = pattern.first_elements();
        let is_understood = pattern.weight() <= MAX_WEIGHT
            && !first.iter().any(|first| first.condition.uses_label())
            && cursor.remaining().first().is_none_or(begins_rest);
        is_understood.then(|| Query {
            strategy,
            pattern,
            within,
            has_opaque_constraint,
            is_aligned: cursor.rest().starts_with(b":"),
            text: Parts {
                modifier: at_pattern.since(at_modifier),
                pattern: at_constraints.since(at_pattern),
                constraints: cursor.since(at_constraints),
                rest: cursor.rest(),
            },
        })
    }

    /// Passes over it, and says whether it only compares strings.
    fn global_constraint(&self, cursor: &mut Cursor<'a, '_>) -> bool {
        let mut parsed = *cursor;
        let is_part = |word: &Token| !word.is("within") && !begins_rest(word);
        while cursor.next_if(is_part).is_some() {}
        Condition::parse(&mut parsed, &|_| false).is_some()
            && parsed.remaining().len() == cursor.remaining().len()
    }

    fn within(&self, cursor: &mut Cursor<'a, '_>) -> Option<Within<'a>> {
        if !cursor.take("within") {
            return Some(Within::HardBoundary);
        }
        let count = cursor.number();
        let has_unit = !cursor.remaining().first().is_none_or(begins_rest);
        let unit = if has_unit { cursor.name()? } else { "words" };
        match (count, unit) {
            (_, "word" | "words") => count.map(Within::Tokens),
            _ if !self.schema.has_structure(unit) => None,
            (None | Some(1), _) => Some(Within::Region(unit)),
            _ => Some(Within::SeveralRegions),
        }
    }

    fn choice(&self, cursor: &mut Cursor<'a, '_>) -> Option<Pattern<'a>> {
        let branches = cursor.separated("|", |cursor| self.sequence(cursor))?;
        Some(grouped(branches, Pattern::Choice))
    }

    fn sequence(&self, cursor: &mut Cursor<'a, '_>) -> Option<Pattern<'a>> {
        let begins_item =
            |word: &Token| b"\"'[(<@".contains(&word.bytes[0]) || label(word).is_some();
        let mut items = vec![self.item(cursor)?];
        while cursor.remaining().first().is_some_and(begins_item) {
            items.push(self.item(cursor)?);
        }
        Some(grouped(items, Pattern::Sequence))
    }

    fn item(&self, cursor: &mut Cursor<'a, '_>) -> Option<Pattern<'a>> {
        let inner = if cursor.take("(") {
            let inner = cursor.nested(|cursor| self.choice(cursor))?;
            cursor.expect(")").map(|()| inner)?
        } else if cursor.rest().starts_with(b"<") {
            Pattern::Element(self.tag(cursor)?)
        } else {
            Pattern::Element(self.token(cursor)?)
        };
        let is_quantifier = |word: &Token| matches!(word.bytes, b"?" | b"*" | b"+" | b"{");
        let (min, max) = match cursor.next_if(is_quantifier).map(|sign| sign.bytes) {
            None => return Some(inner),
            Some(b"?") => (0, 1),
            Some(b"*") => (0, UNBOUNDED),
            Some(b"+") => (1, UNBOUNDED),
            Some(_) => counts(cursor)?,
        };
        // CQP fails when it goes round a loop that takes no token.
        let is_sound = min <= max && (max == 1 || max > 1 && inner.length().min > 0);
        is_sound.then(|| Pattern::Repeat(inner.into(), min, max))
    }

    fn token(&self, cursor: &mut Cursor<'a, '_>) -> Option<Element<'a>> {
        let has_anchor = cursor.take("@");
        if has_anchor {
            cursor.number();
            cursor.take(":");
        }
        let has_label = cursor.next_if(|word| label(word).is_some()).is_some();
        let is_lookahead = cursor.take("[:");
        let (condition, text) = if is_lookahead || cursor.take("[") {
            self.bracketed(cursor, if is_lookahead { ":]" } else { "]" })?
        } else {
            let attribute = self.schema.default_attribute;
            let comparison = Comparison::parse(attribute, cursor)?;
            (Condition::Equals(comparison), comparison.text())
        };
        Some(Element {
            condition,
            text,
            tag: None,
            takes_token: !is_lookahead,
            is_marked: has_anchor || has_label,
        })
    }

    fn bracketed(
        &self,
        cursor: &mut Cursor<'a, '_>,
        end: &str,
    ) -> Option<(Condition<'a>, Vec<u8>)> {
        if cursor.take(end) {
            return Some((Condition::Any, Vec::new()));
        }
        let start = *cursor;
        let condition = Condition::parse(cursor, self.is_attribute)?;
        let text = cursor.since(start).to_vec();
        cursor.expect(end).map(|()| (condition, text))
    }

    fn tag(&self, cursor: &mut Cursor<'a, '_>) -> Option<Element<'a>> {
        let is_closing = cursor.take("<");
        let mark = if is_closing { b'/' } else { b'<' };
        let word = cursor.next_if(|word| word.kind == Kind::Marked && word.bytes[0] == mark)?;
        let name = str::from_utf8(&word.bytes[1..]).ok()?;
        if !cursor.take(">") {
            cursor.take("not");
            let operators = ["!=", "=", "contains", "matches"];
            operators.iter().any(|operator| cursor.take(operator));
            Comparison::parse(name, cursor)?;
            cursor.expect(">")?;
        }
        (self.schema.has_structure(name) && !OWN_LABELS.contains(&name)).then(|| Element {
            condition: Condition::Any,
            text: Vec::new(),
            tag: Some(name),
            takes_token: false,
            is_marked: false,
        })
    }
}

/// `{2}`, `{2,}`, `{,5}` or `{2,5}`, from after the brace.
fn counts(cursor: &mut Cursor) -> Option<(u64, u64)> {
    let min = cursor.number();
    let max = match cursor.take(",") {
        true => cursor.number().or(min.and(Some(UNBOUNDED)))?,
        false => min?,
    };
    cursor.expect("}").map(|()| (min.unwrap_or(0), max))
}
