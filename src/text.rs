//! A Perl string: bytes, or characters.

use std::fmt;

/// Perl's own representation, so that text goes back to Perl exactly as it came.
///
/// A character string is UTF-8, in Perl's lax form that allows surrogates. In both kinds an
/// ASCII byte is an ASCII character, which is all that CQP's syntax needs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Text {
    pub bytes: Vec<u8>,
    pub is_characters: bool,
}

impl Text {
    pub fn from_bytes(bytes: impl Into<Vec<u8>>) -> Self {
        Self {
            bytes: bytes.into(),
            is_characters: false,
        }
    }

    pub fn from_characters(text: &str) -> Self {
        Self {
            bytes: text.into(),
            is_characters: true,
        }
    }

    /// A string of the same kind, from pieces of this one and ASCII.
    pub fn like(&self, pieces: &[&[u8]]) -> Self {
        Self {
            bytes: pieces.concat(),
            is_characters: self.is_characters,
        }
    }

    /// `ascii` followed by this string.
    pub fn after(&self, ascii: &str) -> Self {
        self.like(&[ascii.as_bytes(), &self.bytes])
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// The number that CQP has printed, or 0.
    pub fn as_count(&self) -> u64 {
        self.to_string().trim().parse().unwrap_or(0)
    }

    /// Each character as Perl's `ord` sees it, with its bytes.
    pub fn characters(&self) -> impl Iterator<Item = (u32, &[u8])> {
        let continues = |_: &u8, next: &u8| self.is_characters && next & 0xc0 == 0x80;
        self.bytes.chunk_by(continues).map(|bytes| {
            let lead_mask = match bytes.len() {
                1 => 0xff,
                length => 0x7f >> length.min(7),
            };
            let add = |code: u32, byte: &u8| code << 6 | u32::from(byte & 0x3f);
            let code = bytes[1..].iter().fold(u32::from(bytes[0] & lead_mask), add);
            (code, bytes)
        })
    }

    /// Perl's `\s`, which knows non-ASCII spaces in character strings only.
    pub fn is_space(&self, code: u32) -> bool {
        (code < 0x80 || self.is_characters) && char::from_u32(code).is_some_and(char::is_whitespace)
    }

    /// With each run of whitespace as one space.
    pub fn fold_spaces(&self) -> Self {
        let mut folded = self.like(&[]);
        for (code, bytes) in self.characters() {
            if !self.is_space(code) {
                folded.bytes.extend_from_slice(bytes);
            } else if folded.bytes.last() != Some(&b' ') {
                folded.bytes.push(b' ');
            }
        }
        folded
    }

    /// The length in bytes without the trailing characters that `trailing` accepts.
    pub fn len_without(&self, trailing: impl Fn(u32) -> bool) -> usize {
        let (mut offset, mut end) = (0, 0);
        for (code, bytes) in self.characters() {
            offset += bytes.len();
            if !trailing(code) {
                end = offset;
            }
        }
        end
    }

    /// What Perl's `print` writes: Latin-1 if every character fits, otherwise UTF-8.
    pub fn printed(&self) -> Vec<u8> {
        let narrow = self.characters().map(|(code, _)| u8::try_from(code).ok());
        let narrow: Option<Vec<u8>> = narrow.collect();
        narrow.unwrap_or_else(|| self.bytes.clone())
    }
}

impl From<String> for Text {
    fn from(ascii: String) -> Self {
        Self::from_bytes(ascii)
    }
}

impl From<&str> for Text {
    fn from(ascii: &str) -> Self {
        Self::from_bytes(ascii)
    }
}

impl fmt::Display for Text {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.pad(&String::from_utf8_lossy(&self.bytes))
    }
}
