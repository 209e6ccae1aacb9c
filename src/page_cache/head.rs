//! The header lines of a response, and whether they allow a shared cache to keep it.

use std::time::{Duration, UNIX_EPOCH};

use super::reason::{Cause, Reason};
use crate::Time;

/// A header whose name has one of these words is for one visitor, or has the server do something,
/// such as send a file or start a session. Each server and framework has its own names for those.
#[rustfmt::skip]
const FORBIDDEN: [&str; 12] = [
    "cookie", "session", "token", "csrf", "nonce", "authenticat",
    "transfer-encoding", "sendfile", "send-file", "send-temp", "accel-redirect", "reproxy",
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

    /// The lines, with their ends, but for those of the named headers.
    pub(super) fn lines_without(&self, names: &[&str]) -> impl Iterator<Item = &'a [u8]> {
        let lines = self.lines.split_inclusive(|&byte| byte == b'\n');
        let is_named = |own: &[u8]| names.iter().any(|n| own.eq_ignore_ascii_case(n.as_bytes()));
        let fields = lines.zip(self.fields().flatten());
        fields.filter_map(move |(line, (name, _))| (!is_named(name)).then_some(line))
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

    /// The variables of the request headers that the page depends on.
    pub(super) fn vary(&self) -> impl Iterator<Item = String> + use<'a> {
        let names = (self.items("Vary")).flat_map(|item| item.split(u8::is_ascii_whitespace));
        names.filter(|name| !name.is_empty()).map(|header| {
            let name = String::from_utf8_lossy(header).to_uppercase();
            match name.replace('-', "_") {
                name if name == "CONTENT_TYPE" || name == "CONTENT_LENGTH" => name,
                name => format!("HTTP_{name}"),
            }
        })
    }

    /// Whether a shared cache may store the response (RFC 9111, section 3).
    pub(crate) fn check(&self, now: Time) -> Result<(), Reason> {
        for field in self.fields() {
            let (name, value) = field.ok_or(Cause::Malformed)?;
            let lower = String::from_utf8_lossy(name).to_lowercase();
            if lower == "status" && value != b"200" && !value.starts_with(b"200 ") {
                return Err(Cause::Status.into());
            }
            let is_redirect = lower.ends_with("location") && lower != "content-location";
            if is_redirect || FORBIDDEN.iter().any(|word| lower.contains(word)) {
                return Err(Cause::Header.named(name));
            }
        }
        if self.vary().any(|name| name == "HTTP_*") {
            return Err(Cause::Header.named("Vary"));
        }
        match self.freshness(now) {
            Some((header, Duration::ZERO)) => Err(Cause::Header.named(header)),
            Some((_, lifetime)) if lifetime <= self.age(now) => {
                Err(Cause::Header.named("Age or Date"))
            }
            _ => Ok(()),
        }
    }

    /// Whether the body has the length that was announced.
    pub(super) fn fits(&self, body: &[u8]) -> bool {
        let length = body.len().to_string();
        self.values("Content-Length")
            .all(|own| own == length.as_bytes())
    }

    /// How much longer a shared cache may keep the response, if the headers say.
    pub(super) fn lifetime(&self, now: Time) -> Option<Duration> {
        Some(self.freshness(now)?.1.saturating_sub(self.age(now)))
    }

    /// The `Age` of a response that has come from another cache.
    pub(super) fn given_age(&self) -> Duration {
        let ages = self.values("Age").filter_map(seconds);
        ages.max().unwrap_or_default()
    }

    /// RFC 9111, section 4.2.3.
    fn age(&self, now: Time) -> Duration {
        let made = self.get("Date").and_then(date).unwrap_or(now);
        self.given_age().max(now.since(made))
    }

    /// The age up to which the response is fresh, and the header that says so (section 4.2.1).
    fn freshness(&self, now: Time) -> Option<(&'static str, Duration)> {
        let directive = |name: &str| {
            ["Cache-Control", "Pragma"].into_iter().find_map(|header| {
                self.items(header).find_map(|item| {
                    let mut sides = item.splitn(2, |&byte| byte == b'=').map(<[u8]>::trim_ascii);
                    let is_it = sides.next()?.eq_ignore_ascii_case(name.as_bytes());
                    is_it.then(|| (header, sides.next().unwrap_or_default()))
                })
            })
        };
        let bans = ["private", "no-store", "no-cache"];
        if let Some((header, _)) = bans.into_iter().find_map(directive) {
            return Some((header, Duration::ZERO));
        }
        // HTTP takes a number or a date that can't be read for one that has run out.
        if let Some((header, value)) = directive("s-maxage").or_else(|| directive("max-age")) {
            return Some((header, seconds(value).unwrap_or_default()));
        }
        let made = self.get("Date").and_then(date).unwrap_or(now);
        let end = date(self.get("Expires")?).unwrap_or(made);
        Some(("Expires", end.since(made)))
    }
}

fn seconds(text: &[u8]) -> Option<Duration> {
    let number = str::from_utf8(text).ok()?.trim_matches('"').parse();
    number.ok().map(Duration::from_secs)
}

pub(super) fn date(text: &[u8]) -> Option<Time> {
    let (text, parse) = (str::from_utf8(text).ok()?, httpdate::parse_http_date);
    // Old scripts write `01-Jan-2031`, as in a cookie.
    let date = parse(text).or_else(|_| parse(&text.replace('-', " ")));
    Some(Time(0) + date.ok()?.duration_since(UNIX_EPOCH).ok()?)
}
