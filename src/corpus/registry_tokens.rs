//! Splits a registry file as CQP does. Line ends mean nothing there, except to comments and strings.

const KEYWORDS: [&str; 24] = [
    "NAME",
    "ID",
    "INFO",
    "HOME",
    "ATTRIBUTE",
    "MAPTABLE",
    "NGRAM",
    "DIR",
    "CORPUS",
    "REVCORP",
    "REVCIDX",
    "FREQS",
    "LEXICON",
    "LEXIDX",
    "LEXSRT",
    "STRUCTURE",
    "ALIGNED",
    "DYNAMIC",
    "ADMIN",
    "ACCESS",
    "USER",
    "GROUP",
    "ASSERT",
    "HOST",
];

#[derive(Debug, PartialEq)]
pub enum Token<'a> {
    /// A keyword, or punctuation.
    Fixed(&'a [u8]),
    /// A name, a number or a bare path.
    Word(&'a [u8]),
    /// Without its quotes and escapes.
    String(Vec<u8>),
}

pub fn tokens(mut text: &[u8]) -> impl Iterator<Item = Token<'_>> {
    std::iter::from_fn(move || {
        loop {
            let (token, length) = first(text)?;
            text = &text[length..];
            if token.is_some() {
                return token;
            }
        }
    })
}

/// The token that `text` starts with, unless that is a space or a comment, and its length.
fn first(text: &[u8]) -> Option<(Option<Token<'_>>, usize)> {
    let until = |from: usize, ends: &[u8]| {
        from + text[from..]
            .iter()
            .take_while(|b| !ends.contains(b))
            .count()
    };
    let fixed = |length| (Some(Token::Fixed(&text[..length])), length);
    Some(match text {
        // CQP's parser takes NUL and non-ASCII bytes for the end of the file.
        [] | [0 | 0x80.., ..] => return None,
        [b' ' | b'\t' | b'\n' | b'\r', ..] | [b'#'] => (None, 1),
        [b'#', b'#', b':', b':', ..] => fixed(4),
        // The byte after the mark may be a line feed, and then the next line is the comment.
        [b'#', b'#', b':', _, ..] => (None, until(4, b"\n")),
        [b'#', b'#', _, ..] => (None, until(3, b"\n")),
        [b'#', ..] => (None, until(2, b"\n")),
        [b'.', b'.', b'.', ..] => fixed(3),
        [b'"', ..] => match string_end(text) {
            Some(end) => (Some(Token::String(unescape(&text[1..end]))), end + 1),
            None => fixed(1),
        },
        [start, ..] if start.is_ascii_alphanumeric() || b"_-/$".contains(start) => {
            let word = &text[..until(0, b" \t\n\r():,")];
            match KEYWORDS.iter().any(|keyword| keyword.as_bytes() == word) {
                true => fixed(word.len()),
                false => (Some(Token::Word(word)), word.len()),
            }
        }
        _ => fixed(1),
    })
}

/// A string ends with its line, or at a quote. After a backslash, it goes on if it can.
fn string_end(text: &[u8]) -> Option<usize> {
    let mut end = None;
    for at in (1..text.len()).filter(|&at| b"\"\n\r".contains(&text[at])) {
        end = Some(at);
        if text[at - 1..=at] != *b"\\\"" {
            break;
        }
    }
    end
}

fn unescape(mut text: &[u8]) -> Vec<u8> {
    let mut plain = Vec::new();
    while let [b'\\', byte @ (b'"' | b'\\'), rest @ ..] | [byte, rest @ ..] = text {
        plain.push(*byte);
        text = rest;
    }
    plain
}
