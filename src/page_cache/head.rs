//! The header lines of a response, and whether they allow a shared cache to keep it.

use std::time::{Duration, UNIX_EPOCH};

use crate::Time;

/// A response with one of these is for one visitor, or is not the whole page.
const FORBIDDEN: [&str; 5] = [
    "Set-Cookie",
    "Location",
    "Transfer-Encoding",
    "X-Sendfile",
    "X-Accel-Redirect",
];

/// In CGI's form: a status other than 200 is a `Status` line.
#[derive(Clone, Copy, Debug)]
pub struct Head<'a> {
    /// Each with its line end, and without the empty line after them.
    pub(super) lines: &'a [u8],
    pub(super) line_end: &'a [u8],
}

impl<'a> Head<'a> {
    /// The head and the body of a response. `None` if the empty line has not come yet.
    pub fn split(response: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let mut length = 0;
        for line in response.split_inclusive(|&byte| byte == b'\n') {
            if matches!(line, b"\n" | b"\r\n") {
                let head = Self {
                    lines: &response[..length],
                    line_end: line,
                };
                return Some((head, &response[length + line.len()..]));
            }
            length += line.len();
        }
        None
    }

    /// A line that is no header, such as the first of an nph script, gives `None`.
    fn fields(&self) -> impl Iterator<Item = Option<(&'a [u8], &'a [u8])>> + use<'a> {
        self.lines.split_inclusive(|&b| b == b'\n').map(|line| {
            let (name, value) = line.split_at(line.iter().position(|&byte| byte == b':')?);
            let is_name = !name.is_empty() && name.iter().all(u8::is_ascii_graphic);
            is_name.then(|| (name, value[1..].trim_ascii()))
        })
    }

    pub(super) fn values(&self, name: &'a str) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let fields = self.fields().flatten();
        fields
            .filter(|(own, _)| own.eq_ignore_ascii_case(name.as_bytes()))
            .map(|(_, value)| value)
    }

    pub(super) fn get(&self, name: &'a str) -> Option<&'a [u8]> {
        self.values(name).next()
    }

    /// The items of all headers of this name that are lists.
    fn items(&self, name: &'a str) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let items = self
            .values(name)
            .flat_map(|list| list.split(|b| b",;".contains(b)));
        items
            .map(<[u8]>::trim_ascii)
            .filter(|item| !item.is_empty())
    }

    /// The names of the request headers that the page depends on.
    pub(super) fn vary(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let names = self
            .items("Vary")
            .flat_map(|item| item.split(u8::is_ascii_whitespace));
        names.filter(|name| !name.is_empty())
    }

    pub fn is_storable(&self, now: Time) -> bool {
        let is_ok = |status: &[u8]| status == b"200" || status.starts_with(b"200 ");
        self.fields().all(|field| field.is_some())
            && self.values("Status").all(is_ok)
            && FORBIDDEN.iter().all(|name| self.get(name).is_none())
            && self.vary().all(|name| name != b"*")
            && self.lifetime(now) != Some(Duration::ZERO)
    }

    /// Whether the body has the length that was announced.
    pub(super) fn fits(&self, body: &[u8]) -> bool {
        let length = body.len().to_string();
        self.values("Content-Length")
            .all(|own| own == length.as_bytes())
    }

    /// How long a shared cache may keep the response, if the headers say.
    pub(super) fn lifetime(&self, now: Time) -> Option<Duration> {
        let directive = |name: &str| {
            let mut all = self.items("Cache-Control").chain(self.items("Pragma"));
            all.find_map(|item| {
                let mut sides = item.splitn(2, |&byte| byte == b'=').map(<[u8]>::trim_ascii);
                let is_it = sides.next()?.eq_ignore_ascii_case(name.as_bytes());
                is_it.then(|| sides.next().unwrap_or_default())
            })
        };
        if ["private", "no-store", "no-cache"]
            .into_iter()
            .find_map(directive)
            .is_some()
        {
            return Some(Duration::ZERO);
        }
        // HTTP takes a number or a date that can't be read for one that has run out.
        if let Some(seconds) = directive("s-maxage").or_else(|| directive("max-age")) {
            let seconds = String::from_utf8_lossy(seconds).trim_matches('"').parse();
            return Some(Duration::from_secs(seconds.unwrap_or(0)));
        }
        Some(date(self.get("Expires")?).unwrap_or(now).since(now))
    }
}

pub(super) fn date(text: &[u8]) -> Option<Time> {
    let (text, parse) = (str::from_utf8(text).ok()?, httpdate::parse_http_date);
    // Old scripts write `01-Jan-2031`, as in a cookie.
    let date = parse(text).or_else(|_| parse(&text.replace('-', " ")));
    Some(Time(0) + date.ok()?.duration_since(UNIX_EPOCH).ok()?)
}
