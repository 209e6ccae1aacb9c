//! What query text refers to: word lists, named results and macros.
//!
//! A macro's body and its arguments can refer to more, even by putting a name together from both.
//! So each call is expanded as CQP does it, and the search goes on in the outcome.

use super::lexer::{Kind, Token, tokens};
use super::macro_call;

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Name {
    /// With its `$`.
    WordList(Vec<u8>),
    /// In `<<Name>>`: a named result, or else a structure.
    Region(Vec<u8>),
}

#[derive(Debug, PartialEq)]
pub struct Call {
    pub name: String,
    pub arguments: Vec<Vec<u8>>,
    /// Where the call is in the text.
    pub span: std::ops::Range<usize>,
}

impl Call {
    /// `name(2)`: macros with different numbers of arguments are different macros.
    pub(crate) fn signature(&self) -> String {
        format!("{}({})", self.name, self.arguments.len())
    }
}

/// The first macro call in `text`. The error is the cause.
pub fn first_call(text: &[u8]) -> Result<Option<Call>, &'static str> {
    let mut words = tokens(text).filter(|token| !token.is_blank());
    let Some(call) = words.find(|word| word.kind == Kind::MacroCall) else {
        return Ok(None);
    };
    let (mut arguments, mut argument) = (Vec::new(), None::<Vec<u8>>);
    for word in words {
        match word.kind {
            Kind::String => argument.get_or_insert_default().extend(unquoted(&word)),
            _ if word.is(",") => arguments.extend(argument.take()),
            _ if word.is("]") || word.is(")") => {
                arguments.extend(argument);
                let name = String::from_utf8_lossy(macro_call::name(&call)).into();
                return Ok(Some(Call {
                    name,
                    arguments,
                    span: call.span.start..word.span.end,
                }));
            }
            Kind::Word | Kind::Number | Kind::Symbol => {
                argument.get_or_insert_default().extend(word.bytes)
            }
            _ => break,
        }
    }
    Err("a macro call has arguments that can't be followed")
}

pub fn is_word_list(name: &[u8]) -> bool {
    name.len() > 1 && name[0] == b'$' && tokens(name).count() == 1
}

/// A doubled quote stands for one.
fn unquoted(string: &Token) -> Vec<u8> {
    let (quote, mut rest, mut plain) = (string.bytes[0], string.content(), Vec::new());
    while let [first, after @ ..] = rest {
        let escaped = usize::from(*first == b'\\').min(after.len());
        plain.extend(&rest[..=escaped]);
        rest = &after[escaped.max(usize::from(
            *first == quote && after.first() == Some(&quote),
        ))..];
    }
    plain
}

/// The names in text that has no macro calls left. The error is the cause.
pub fn names(text: &[u8]) -> Result<Vec<Name>, &'static str> {
    let words: Vec<_> = tokens(text).filter(|token| !token.is_blank()).collect();
    let (mut names, mut is_aligned) = (Vec::new(), false);
    for (at, word) in words.iter().enumerate() {
        is_aligned |= starts_alignment(&words[at..]);
        if word.is(";") && at + 1 < words.len() {
            return Err("a macro runs several commands");
        } else if is_word_list(word.bytes) {
            names.push(Name::WordList(word.bytes.to_vec()));
        } else if word.is("<") && words.get(at + 1).is_some_and(|next| next.bytes[0] == b'<') {
            if is_aligned {
                // CQP looks for that name in the other corpus.
                return Err("a region in an alignment constraint can't be followed");
            }
            names.push(Name::Region(
                region_name(&text[word.span.end + 1..]).ok_or("a region has no name")?,
            ));
        }
    }
    Ok(names)
}

/// Whether a constraint `:CORPUS query` comes right after the first of these words.
pub(super) fn starts_alignment(words: &[Token]) -> bool {
    matches!(words, [before, colon, name, ..] if !before.is(":") && colon.is(":") && name.kind == Kind::Word)
}

/// In `<< @1 label: Name ... >>`, from after the brackets.
fn region_name(text: &[u8]) -> Option<Vec<u8>> {
    let is_prefix = |word: &Token| {
        word.is_blank() || word.is("@") || word.kind == Kind::Number || word.bytes.ends_with(b":")
    };
    let word = tokens(text).find(|word| !is_prefix(word))?;
    // The lexer takes `label:Name` for one word.
    let name = word.bytes.rsplit(|&b| b == b':').next()?;
    name.iter()
        .all(|b| b.is_ascii_alphanumeric() || b"_-".contains(b))
        .then(|| name.to_vec())
}

/// A macro as `show macro` prints it: `/name[<0>, <Tag>] = `, and then the body.
pub struct Macro {
    placeholders: Vec<Vec<u8>>,
    body: Vec<u8>,
}

impl Macro {
    pub fn parse(shown: &[u8]) -> Option<Self> {
        let (head, body) = shown.split_at(
            shown
                .iter()
                .position(|&b| b == b'\n')
                .unwrap_or(shown.len()),
        );
        let head = head
            .strip_prefix(b"/")?
            .trim_ascii_end()
            .strip_suffix(b"] =")?;
        let list = &head[head.iter().position(|&b| b == b'[')? + 1..];
        let placeholders = list
            .split(|&b| b == b',')
            .map(|name| name.trim_ascii().to_vec());
        Some(Self {
            placeholders: placeholders.filter(|name| !name.is_empty()).collect(),
            body: body.get(1..).unwrap_or_default().to_vec(),
        })
    }

    /// Whether an argument is shown as `<name>`, which is also how the body would write that tag.
    pub fn has_argument(&self, name: &[u8]) -> bool {
        self.placeholders.contains(&[b"<", name, b">"].concat())
    }

    pub fn expand(&self, arguments: &[Vec<u8>]) -> Vec<u8> {
        let (mut rest, mut text) = (&self.body[..], Vec::new());
        // `$$` is a new name in each call.
        let unique = (&b"<$$>".to_vec(), &b"_pseudo_0".to_vec());
        while !rest.is_empty() {
            let mut pairs = self.placeholders.iter().zip(arguments).chain([unique]);
            let (length, piece) = match pairs.find(|(placeholder, _)| rest.starts_with(placeholder))
            {
                Some((placeholder, argument)) => (placeholder.len(), &argument[..]),
                None => (1, &rest[..1]),
            };
            text.extend(piece);
            rest = &rest[length..];
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_word_lists_and_regions_outside_strings() {
        let text =
            br#"[word = $a] "$no<<No>>" RE($b.c) <<A>> << @1 x: B />> <<y:C>> <s> [f(word) < 3]"#;
        let (list, region) = (
            |name: &str| Name::WordList(name.into()),
            |name: &str| Name::Region(name.into()),
        );
        assert_eq!(
            names(text).unwrap(),
            [
                list("$a"),
                list("$b.c"),
                region("A"),
                region("B"),
                region("C")
            ]
        );
        assert!(names(b"[]; define $a = 'x'").is_err());
        assert!(names(b"[] :OTHER [] <<Part>>").is_err());
        assert_eq!(
            names(b"<<A>> :OTHER $b").unwrap(),
            [region("A"), list("$b")]
        );
    }

    #[test]
    fn a_name_can_be_put_together_from_body_and_arguments() {
        let text = br#""a" /m[who, -1, 'it''s \'s'] "b""#;
        let call = first_call(text).unwrap().unwrap();
        assert_eq!((&call.name[..], call.span), ("m", 4..text.len() - 4));
        let shown = Macro::parse(b"/m[<0>, <N>, <2>] = \n$<0> <<N>> <$$>:\"<2>\"").unwrap();
        assert_eq!(
            shown.expand(&call.arguments),
            br#"$who <-1> _pseudo_0:"it's \'s""#
        );
        assert!(shown.has_argument(b"N") && Macro::parse(b"Macro m(3) not defined.").is_none());
    }
}
