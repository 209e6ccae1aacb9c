//! Splits text as CQP's lexer does, as far as strings, comments and keywords go.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Space,
    Comment,
    String,
    /// A quote that opens no string.
    StrayQuote,
    /// An identifier or a keyword on its own.
    Word,
    Number,
    /// `/name[` or `/name(`
    MacroCall,
    /// A name with a mark that makes it no keyword: `a:`, `a.b`, `<a`, `$a`, `%c`.
    Marked,
    /// Any other single byte.
    Symbol,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Token<'a> {
    pub kind: Kind,
    pub bytes: &'a [u8],
    pub span: Range<usize>,
    /// How many bytes CQP reads to find the token's end.
    pub scanned: usize,
}

impl Token<'_> {
    pub fn is(&self, spelling: &str) -> bool {
        self.bytes == spelling.as_bytes()
    }

    pub fn is_blank(&self) -> bool {
        matches!(self.kind, Kind::Space | Kind::Comment)
    }

    /// CQP's parser takes such a byte for the end of its input, and what follows for a new command.
    pub fn is_stray_byte(&self) -> bool {
        self.kind == Kind::Symbol && !self.bytes.is_ascii()
    }

    /// What is between the quotes of a string.
    pub fn content(&self) -> &[u8] {
        &self.bytes[1..self.bytes.len() - 1]
    }
}

/// Every byte of `text` is in exactly one token.
pub fn tokens(text: &[u8]) -> impl Iterator<Item = Token<'_>> {
    let mut start = 0;
    std::iter::from_fn(move || {
        let rest = &text[start..];
        let (kind, length, scanned) = match rest.first()? {
            b'"' | b'\'' => string(rest),
            _ => {
                let (kind, length) = other(rest);
                (kind, length, length)
            }
        };
        let span = start..start + length;
        start = span.end;
        Some(Token {
            kind,
            bytes: &rest[..length],
            span,
            scanned,
        })
    })
}

/// The longest string at the start of `text`.
///
/// A backslash escapes the next byte, but also counts as an ordinary byte, so all readings are
/// followed at once. A line feed does not end a string, because `exec` sends it as a space.
fn string(text: &[u8]) -> (Kind, usize, usize) {
    let quote = text[0];
    let (mut inside, mut escaped, mut closed) = (true, false, false);
    let (mut longest, mut scanned) = (None, 1);
    for &byte in &text[1..] {
        scanned += 1;
        (inside, escaped, closed) = match byte {
            b'\r' => break,
            _ if byte == quote => (escaped || closed, false, inside),
            _ => (inside, inside && byte == b'\\', false),
        };
        if closed {
            longest = Some(scanned);
        } else if !inside {
            break;
        }
    }
    match longest {
        Some(length) => (Kind::String, length, scanned),
        None => (Kind::StrayQuote, 1, scanned),
    }
}

fn other(text: &[u8]) -> (Kind, usize) {
    let run = |from: usize, accept: fn(&u8) -> bool| {
        from + text[from..].iter().take_while(|b| accept(b)).count()
    };
    let is_id_start = |at: usize| {
        text.get(at)
            .is_some_and(|b| b.is_ascii_alphabetic() || *b == b'_')
    };
    let id_end = |from: usize| run(from, |b| b.is_ascii_alphanumeric() || b"_-".contains(b));
    match text[0] {
        b' ' | b'\t' | b'\r' | b'\n' => (Kind::Space, run(0, |b| b" \t\r\n".contains(b))),
        b'#' => (Kind::Comment, run(0, |b| !b"\r\n".contains(b))),
        b'0'..=b'9' => (Kind::Number, run(0, u8::is_ascii_digit)),
        b'%' => (Kind::Marked, run(1, u8::is_ascii_lowercase)),
        b'$' => {
            let letter = |b: &u8| b.is_ascii_alphanumeric() || b"_-.".contains(b) || *b > 0x7f;
            (Kind::Marked, run(1, letter))
        }
        b'<' | b'`' if is_id_start(1) => (Kind::Marked, id_end(1)),
        b'/' if is_id_start(1) => match text.get(id_end(1)) {
            Some(b'[' | b'(') => (Kind::MacroCall, id_end(1) + 1),
            _ => (Kind::Marked, id_end(1)),
        },
        _ if is_id_start(0) => {
            let end = id_end(0);
            match text.get(end) {
                Some(b'.' | b':' | b'^') if is_id_start(end + 1) => (Kind::Marked, id_end(end + 1)),
                Some(b':') => (Kind::Marked, end + 1),
                _ => (Kind::Word, end),
            }
        }
        _ => (Kind::Symbol, 1),
    }
}
