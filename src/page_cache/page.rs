//! A stored page, and the answer that a request gets from it.

use std::time::Duration;

use xxhash_rust::xxh3::xxh3_128;

use super::head::{Head, date};
use super::request::{Request, Varying};

const KEPT_IN_304: [&str; 6] = [
    "ETag",
    "Cache-Control",
    "Content-Location",
    "Date",
    "Expires",
    "Vary",
];

/// A response in CGI's form.
#[derive(Debug)]
pub struct Answer {
    /// With the empty line at its end.
    pub head: Vec<u8>,
    pub body: Vec<u8>,
}

pub(super) struct Page<'a> {
    /// As in the request that the page was built for.
    pub varying: Varying,
    pub head: Head<'a>,
    pub body: &'a [u8],
}

impl<'a> Page<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (varying, response) = postcard::take_from_bytes(bytes).ok()?;
        let (head, body) = Head::split(response)?;
        Some(Self {
            varying,
            head,
            body,
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let varying = postcard::to_allocvec(&self.varying).expect("memory takes any value");
        [&varying, self.head.lines, self.head.line_end, self.body].concat()
    }

    /// `age` is `None` for a page that was built for this request.
    pub fn answer(&self, request: &Request, age: Option<Duration>) -> Answer {
        let own_tag = self.head.get("ETag");
        let made_tag = format!("\"{:032x}\"", xxh3_128(self.body));
        let is_unchanged = self.client_has_it(request, own_tag.unwrap_or(made_tag.as_bytes()));
        let line =
            |name: &str, value: &[u8]| [name.as_bytes(), b": ", value, self.head.line_end].concat();

        let mut head = Vec::new();
        if is_unchanged {
            head.extend(line("Status", b"304 Not Modified"));
            for name in KEPT_IN_304 {
                head.extend(self.head.values(name).flat_map(|value| line(name, value)));
            }
        } else {
            head.extend(self.head.lines);
        }
        if own_tag.is_none() {
            head.extend(line("ETag", made_tag.as_bytes()));
        }
        head.extend(line(
            "X-Cache",
            if age.is_some() { b"hit" } else { b"miss" },
        ));
        if let Some(age) = age {
            head.extend(line("Age", age.as_secs().to_string().as_bytes()));
        }
        head.extend(self.head.line_end);
        let has_body = !is_unchanged && !request.is_head();
        let body = if has_body { self.body } else { &[] }.to_vec();
        Answer { head, body }
    }

    fn client_has_it(&self, request: &Request, tag: &[u8]) -> bool {
        if request.is_post() || request.is_for_other_page() {
            return false;
        }
        if let Some(list) = request.get("HTTP_IF_NONE_MATCH") {
            return list.trim_ascii() == b"*" || tags_in(list).any(|own| own == without_weak(tag));
        }
        // Only the application knows when its content changed, so the cache makes up no date.
        let modified = self.head.get("Last-Modified").and_then(date);
        let since = request.get("HTTP_IF_MODIFIED_SINCE").and_then(date);
        modified
            .zip(since)
            .is_some_and(|(modified, since)| modified <= since)
    }
}

/// `If-None-Match` compares weakly.
fn without_weak(tag: &[u8]) -> &[u8] {
    tag.strip_prefix(b"W/").unwrap_or(tag)
}

/// A comma between quotes is part of a tag.
fn tags_in(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut is_quoted = false;
    let tags = list.split(move |&byte| {
        is_quoted ^= byte == b'"';
        byte == b',' && !is_quoted
    });
    tags.map(|tag| without_weak(tag.trim_ascii()))
}
