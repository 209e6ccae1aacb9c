//! Expands the macro calls in a text from left to right, as CQP does, in linear time.

use super::MAX_CLAUSE_BYTES;
use super::references::{Call, first_call};

/// Ask for the [`next_call`](Self::next_call) and [`replace`](Self::replace) it, until there is none.
pub struct Expansion {
    /// Has no calls left.
    done: Vec<u8>,
    /// The text from `start` on is still to be read. A macro's body goes in just before that.
    pending: Vec<u8>,
    start: usize,
    /// The macros whose bodies are being read, each with the length of the text after it.
    open: Vec<(String, usize)>,
    bytes_added: usize,
}

impl Expansion {
    pub fn new(text: Vec<u8>) -> Self {
        Self {
            done: Vec::new(),
            pending: text,
            start: 0,
            open: Vec::new(),
            bytes_added: 0,
        }
    }

    /// Takes the next call out of the text. The error is the cause.
    pub fn next_call(&mut self) -> Result<Option<Call>, String> {
        let rest = &self.pending[self.start..];
        let Some(call) = first_call(rest)? else {
            return Ok(None);
        };
        self.done.extend(&rest[..call.span.start]);
        let from_call = rest.len() - call.span.start;
        while self.open.pop_if(|(_, after)| *after >= from_call).is_some() {}
        let name = call.signature();
        if self.open.iter().any(|(open, _)| *open == name) {
            return Err(format!("the macro {name} calls itself"));
        }
        self.open.push((name, rest.len() - call.span.end));
        self.start += call.span.end;
        Ok(Some(call))
    }

    /// Puts `body` where the last call was.
    pub fn replace(&mut self, body: &[u8]) -> Result<(), String> {
        self.bytes_added += body.len();
        if self.bytes_added > MAX_CLAUSE_BYTES {
            return Err(format!(
                "its macros expand to more than {MAX_CLAUSE_BYTES} bytes"
            ));
        }
        if self.start < body.len() {
            let room = body.len().max(self.pending.len());
            self.pending.splice(..0, std::iter::repeat_n(0, room));
            self.start += room;
        }
        self.start -= body.len();
        self.pending[self.start..][..body.len()].copy_from_slice(body);
        Ok(())
    }

    pub fn into_text(self) -> Vec<u8> {
        [&self.done, &self.pending[self.start..]].concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expand(text: &str) -> Result<String, String> {
        let mut expansion = Expansion::new(text.into());
        while let Some(call) = expansion.next_call()? {
            let body = match &call.name[..] {
                "one" => "[]".into(),
                "two" => "/one[] /one[]".into(),
                "ping" => "/one[] /pong[]".into(),
                "pong" => "/ping[]".into(),
                _ => "[] ".repeat(1000),
            };
            expansion.replace(body.as_bytes())?;
        }
        Ok(String::from_utf8(expansion.into_text()).unwrap())
    }

    #[test]
    fn many_calls_are_no_recursion() {
        assert_eq!(
            expand(&"/two[]'a'/one[]".repeat(5000)),
            Ok("[] []'a'[]".repeat(5000))
        );
    }

    #[test]
    fn a_recursion_and_a_text_that_is_too_long_are_named() {
        assert_eq!(
            [expand("/ping[]"), expand(&"/long[]".repeat(400))].map(Result::unwrap_err),
            [
                "the macro ping(0) calls itself",
                "its macros expand to more than 1048576 bytes"
            ]
        );
    }
}
