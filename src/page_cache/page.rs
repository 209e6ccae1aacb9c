//! A stored page, and the answer that a request gets from it.

use std::time::Duration;

use xxhash_rust::xxh3::xxh3_128;

use super::head::{Head, date};
use super::request::Request;
use super::variance::Variance;

const KEPT_IN_304: [&str; 5] = [
    "Cache-Control",
    "Content-Location",
    "Date",
    "Expires",
    "Vary",
];

/// A server that compresses a response adds one of these to its `ETag`.
const ENCODINGS: [&str; 4] = ["-gzip", "-deflate", "-br", "-zstd"];

/// A response in CGI's form.
#[derive(Debug)]
pub struct Answer {
    /// With the empty line at its end.
    pub head: Vec<u8>,
    pub body: Vec<u8>,
    /// Whether the cache has the page.
    pub is_stored: bool,
}

pub(super) struct Page<'a> {
    pub variance: Variance<'a>,
    pub head: Head<'a>,
    pub body: &'a [u8],
}

impl<'a> Page<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (variance, response) = postcard::take_from_bytes(bytes).ok()?;
        let (head, body) = Head::split(response)?;
        Some(Self {
            variance,
            head,
            body,
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let variance = self.variance.to_bytes();
        [&variance, self.head.lines, self.head.line_end, self.body].concat()
    }

    /// `age` is the time since the page was stored, and `None` if it was built for this request.
    pub fn answer(&self, request: &Request, age: Option<Duration>) -> Answer {
        let own_tag = self.head.get("ETag");
        let made_tag = format!("\"{:032x}\"", xxh3_128(self.body));
        let clients_tag = self.tag_of_client(request, own_tag.unwrap_or(made_tag.as_bytes()));
        let line =
            |name: &str, value: &[u8]| [name.as_bytes(), b": ", value, self.head.line_end].concat();

        let mut head = Vec::new();
        if let Some(tag) = clients_tag {
            head.extend([line("Status", b"304 Not Modified"), line("ETag", tag)].concat());
            for name in KEPT_IN_304 {
                head.extend(self.head.values(name).flat_map(|value| line(name, value)));
            }
        } else {
            (self.head.lines_without(&["Age", "X-Cache"])).for_each(|line| head.extend(line));
            if own_tag.is_none() {
                head.extend(line("ETag", made_tag.as_bytes()));
            }
            // Or the server would announce the length of the body that is left out.
            if request.is_head() && self.head.get("Content-Length").is_none() {
                head.extend(line(
                    "Content-Length",
                    self.body.len().to_string().as_bytes(),
                ));
            }
        }
        let outcome = if age.is_some() { "hit" } else { "miss" };
        head.extend(line("X-Cache", outcome.as_bytes()));
        if age.is_some() || self.head.get("Age").is_some() {
            let age = (self.head.given_age()).saturating_add(age.unwrap_or_default());
            head.extend(line("Age", age.as_secs().to_string().as_bytes()));
        }
        head.extend(self.head.line_end);
        let has_body = clients_tag.is_none() && !request.is_head();
        Answer {
            head,
            body: if has_body { self.body } else { &[] }.to_vec(),
            is_stored: age.is_some(),
        }
    }

    /// If the client has the page already, the tag that it knows it by (RFC 9110, section 13.1).
    fn tag_of_client<'b>(&self, request: &'b Request, tag: &'b [u8]) -> Option<&'b [u8]> {
        if request.is_post() || request.is_for_other_page() {
            return None;
        }
        if let Some(list) = request.get("HTTP_IF_NONE_MATCH") {
            if list.trim_ascii() == b"*" {
                return Some(tag);
            }
            return tags_in(list).find_map(|own| match opaque(own).strip_prefix(opaque(tag))? {
                b"" => Some(tag),
                more => (ENCODINGS.iter().any(|end| end.as_bytes() == more)).then_some(own),
            });
        }
        // Only the application knows when its content changed, so the cache makes up no date.
        let modified = date(self.head.get("Last-Modified")?)?;
        (modified <= date(request.get("HTTP_IF_MODIFIED_SINCE")?)?).then_some(tag)
    }
}

/// A tag up to its closing quote. `If-None-Match` compares weakly.
fn opaque(tag: &[u8]) -> &[u8] {
    let tag = tag.strip_prefix(b"W/").unwrap_or(tag);
    tag.strip_suffix(b"\"").unwrap_or(tag)
}

/// A comma between quotes is part of a tag.
fn tags_in(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut is_quoted = false;
    let tags = list.split(move |&byte| {
        is_quoted ^= byte == b'"';
        byte == b',' && !is_quoted
    });
    tags.map(<[u8]>::trim_ascii)
}
