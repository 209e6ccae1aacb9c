//! What a token has to satisfy, such as `pos = "NN" & !(word = "a.*"%c)`.

use super::cursor::{Cursor, grouped};
use crate::cqp::lexer::{Kind, Token};

#[derive(Debug)]
pub enum Condition<'a> {
    Any,
    Equals(Comparison<'a>),
    Not(Box<Self>),
    And(Vec<Self>),
    Or(Vec<Self>),
    /// A comparison with an attribute of a labelled token, such as `a.word`.
    Labelled,
    /// A comparison of two attributes, or one of sets.
    Other,
}

/// `attribute = "string"%flags`
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Comparison<'a> {
    pub attribute: &'a str,
    /// With its quotes.
    pub string: &'a [u8],
    /// With their `%`, or empty.
    pub flags: &'a [u8],
}

impl<'a> Comparison<'a> {
    /// Reads the string and its flags.
    pub(super) fn parse(attribute: &'a str, cursor: &mut Cursor<'a, '_>) -> Option<Self> {
        let string = cursor.next_if(|word| word.kind == Kind::String)?.bytes;
        let is_flags = |word: &Token| matches!(word.bytes, b"%c" | b"%d" | b"%cd" | b"%dc" | b"%l");
        Some(Self {
            attribute,
            string,
            flags: cursor.next_if(is_flags).map_or(&[], |word| word.bytes),
        })
    }

    pub fn text(&self) -> Vec<u8> {
        [self.attribute.as_bytes(), b" = ", self.string, self.flags].concat()
    }
}

/// Whether a bare name can only be a positional attribute, or else an error in CQP's parser.
pub(super) type IsAttribute<'f> = &'f dyn Fn(&str) -> bool;

impl<'a> Condition<'a> {
    pub(super) fn parse(cursor: &mut Cursor<'a, '_>, is_attribute: IsAttribute) -> Option<Self> {
        let all = |cursor: &mut Cursor<'a, '_>| {
            let factors = cursor.separated("&", |cursor| Self::factor(cursor, is_attribute));
            Some(grouped(factors?, Self::And))
        };
        Some(grouped(cursor.separated("|", all)?, Self::Or))
    }

    fn factor(cursor: &mut Cursor<'a, '_>, is_attribute: IsAttribute) -> Option<Self> {
        if cursor.take("!") {
            let inner = cursor.nested(|cursor| Self::factor(cursor, is_attribute))?;
            return Some(Self::Not(inner.into()));
        }
        if cursor.take("(") {
            let inner = cursor.nested(|cursor| Self::parse(cursor, is_attribute))?;
            return cursor.expect(")").map(|()| inner);
        }
        Self::comparison(cursor, is_attribute)
    }

    fn comparison(cursor: &mut Cursor<'a, '_>, is_attribute: IsAttribute) -> Option<Self> {
        let left = operand(cursor, is_attribute)?;
        let is_negated = cursor.take("!=");
        let condition = if is_negated || cursor.take("=") {
            match (left, Comparison::parse(left.unwrap_or_default(), cursor)) {
                (Some(_), Some(comparison)) => Self::Equals(comparison),
                (None, Some(_)) => Self::Labelled,
                (_, None) => left
                    .and(operand(cursor, is_attribute)?)
                    .map_or(Self::Labelled, |_| Self::Other),
            }
        } else {
            cursor.take("not");
            cursor.next_if(|word| word.is("contains") || word.is("matches"))?;
            Comparison::parse("", cursor)?;
            left.map_or(Self::Labelled, |_| Self::Other)
        };
        Some(match is_negated {
            true => Self::Not(condition.into()),
            false => condition,
        })
    }

    pub fn uses_label(&self) -> bool {
        match self {
            Self::Labelled => true,
            Self::Not(inner) => inner.uses_label(),
            Self::And(all) | Self::Or(all) => all.iter().any(Self::uses_label),
            Self::Any | Self::Equals(_) | Self::Other => false,
        }
    }
}

/// The name of an attribute, or `Some(None)` for `label.attribute`.
fn operand<'a>(cursor: &mut Cursor<'a, '_>, is_attribute: IsAttribute) -> Option<Option<&'a str>> {
    let is_qualified = |word: &Token| {
        word.kind == Kind::Marked && !word.bytes.starts_with(b"$") && word.bytes.contains(&b'.')
    };
    match cursor.next_if(is_qualified) {
        Some(_) => Some(None),
        None => cursor.name().filter(|name| is_attribute(name)).map(Some),
    }
}
