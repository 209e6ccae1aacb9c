//! Which requests may get a cached page, and which address they ask for.

use std::collections::BTreeMap;

use super::options::PageOptions;
use super::reason::{Cause, Reason};
use super::variables::{ADDRESS, Class, Variables, matches, original};
use crate::file_cache::Key;

/// The body of a POST is part of the key, and is held in memory.
const MAX_BODY_BYTES: usize = 64 << 10;

/// No other key or tag of the file cache starts with this byte. The number changes with the rules,
/// so that pages which were stored under older ones are not found.
const KEY_PREFIX: [u8; 2] = [0xfd, 2];

/// Any of these says who the visitor is, whose pages are then kept off the disk. A login that
/// shows in another variable is told apart like any other.
const LOGIN: &[&str] = &[
    "HTTP_AUTHORIZATION",
    "HTTP_PROXY_AUTHORIZATION",
    "AUTH_TYPE",
    "REMOTE_USER",
    "HTTP_REMOTE_USER",
    "HTTP_X_AUTH_REQUEST_USER",
    "HTTP_X_FORWARDED_USER",
    "HTTP_X_REMOTE_USER",
];

/// Any of these asks for something that only the application can do.
const SPECIAL: &[&str] = &[
    "HTTP_RANGE",
    "HTTP_IF_MATCH",
    "HTTP_IF_UNMODIFIED_SINCE",
    "HTTP_TRANSFER_ENCODING",
    "HTTP_UPGRADE",
];

pub struct Request {
    variables: BTreeMap<String, (Class, Vec<u8>)>,
    /// Why the request has to go straight to the application.
    pub(crate) bypass: Option<Reason>,
    body_length: usize,
    /// For the caller to fill with [`body_length`](Self::body_length) bytes.
    pub body: Vec<u8>,
}

impl Request {
    pub fn new(variables: Variables, options: &PageOptions) -> Self {
        let is_post = variables
            .get("REQUEST_METHOD")
            .is_some_and(|own| own == b"POST");
        let classify = |(name, value): (String, Vec<u8>)| {
            let class = class_of(&name, options, is_post);
            (name, (class, value))
        };
        let mut request = Self {
            variables: variables.into_iter().map(classify).collect(),
            bypass: None,
            body_length: 0,
            body: Vec::new(),
        };
        match request.check(options) {
            Ok(length) => request.body_length = length,
            Err(reason) => request.bypass = Some(reason),
        }
        request
    }

    /// Returns the length of the body.
    fn check(&self, options: &PageOptions) -> Result<usize, Reason> {
        let length = match self.get("CONTENT_LENGTH").unwrap_or_default() {
            b"" => Some(0),
            digits => String::from_utf8_lossy(digits).parse().ok(),
        };
        let allowed = match self.get("REQUEST_METHOD").unwrap_or_default() {
            b"GET" | b"HEAD" => 0..=0,
            // Without a length, there may be a body of any size.
            b"POST" if options.post => 1..=MAX_BODY_BYTES,
            other => return Err(Cause::Method.named(other)),
        };
        if let Some(name) = self.login() {
            return Err(Cause::Login.named(name));
        }
        let is_set = |name: &&&str| self.get(name).is_some_and(|value| !value.is_empty());
        if let Some(name) = SPECIAL.iter().find(is_set) {
            return Err(Cause::Special.named(name));
        }
        let cookies = self.get("HTTP_COOKIE").unwrap_or_default();
        if let Some(name) = other_cookie(cookies, &options.ignored_cookies) {
            return Err(Cause::Cookie.named(name));
        }
        (length.filter(|length| allowed.contains(length))).ok_or_else(|| Cause::Body.into())
    }

    /// The variable that shows a login or a client certificate.
    pub fn login(&self) -> Option<&str> {
        let found = self.variables.iter().find(|(name, (_, value))| {
            let name = original(name);
            let is_certificate = name.starts_with("SSL_CLIENT_") && value != b"NONE";
            (LOGIN.contains(&name) || is_certificate && value != b"(null)") && !value.is_empty()
        });
        found.map(|(name, _)| name.as_str())
    }

    /// Zero for a request that bypasses the cache, whose body has to be left alone.
    pub fn body_length(&self) -> usize {
        self.body_length
    }

    pub(super) fn get(&self, name: &str) -> Option<&[u8]> {
        self.variables.get(name).map(|(_, value)| &value[..])
    }

    pub(super) fn class(&self, name: &str, options: &PageOptions) -> Class {
        class_of(name, options, self.is_post())
    }

    pub(super) fn names(&self, classes: &'static [Class]) -> impl Iterator<Item = &str> {
        let all = self.variables.iter();
        all.filter_map(|(name, (class, _))| classes.contains(class).then_some(name.as_str()))
    }

    pub(super) fn is_head(&self) -> bool {
        self.get("REQUEST_METHOD") == Some(b"HEAD")
    }

    pub(super) fn is_post(&self) -> bool {
        self.body_length > 0
    }

    /// True for a server-side include or an error document. The visitor's conditions are about
    /// another page then.
    pub(super) fn is_for_other_page(&self) -> bool {
        self.get("SERVER_PROTOCOL") == Some(b"INCLUDED")
            || (self.get("REDIRECT_STATUS")).is_some_and(|code| code != b"200")
    }

    pub(super) fn path(&self) -> Vec<u8> {
        let parts = ["SCRIPT_NAME", "PATH_INFO"].map(|name| self.get(name).unwrap_or_default());
        parts.concat()
    }

    fn url(&self) -> Vec<u8> {
        let [host, query] = ["HTTP_HOST", "QUERY_STRING"].map(|n| self.get(n).unwrap_or_default());
        [&host.to_ascii_lowercase()[..], &self.path(), b"?", query].concat()
    }

    /// The tag of all pages that GET has stored for this URL.
    pub(super) fn tag(&self) -> Vec<u8> {
        [&KEY_PREFIX[..], &self.url()].concat()
    }

    /// The tag to invalidate, if the method may change the page (RFC 9111, section 4.4).
    pub fn outdated_tag(&self) -> Option<Vec<u8>> {
        let method = self.get("REQUEST_METHOD")?;
        (!matches!(method, b"GET" | b"HEAD" | b"OPTIONS" | b"TRACE")).then(|| self.tag())
    }

    /// The first variant of a page has no `slot`.
    pub(super) fn key(&self, options: &PageOptions, slot: Option<u64>) -> Key {
        let address = ADDRESS.map(|name| self.get(name));
        let form = self.is_post().then(|| self.form());
        // A page that was stored under laxer options must not outlive them.
        let ignored = (&options.ignored_cookies, &options.ignored_variables);
        let policy = (options.definitions.is_empty(), options.always, ignored);
        let bytes = postcard::to_extend(&(address, form, policy, slot), KEY_PREFIX.to_vec());
        let label = [b"page ", &self.url()[..]].concat();
        Key::with_label(&bytes.expect("memory takes any value"), &label)
    }

    /// The body with its type. A browser draws a new boundary for each multipart form that it
    /// sends, so that is left out.
    fn form(&self) -> (&[u8], Vec<&[u8]>) {
        const MULTIPART: &[u8] = b"multipart/form-data; boundary=";
        let content_type = self.get("CONTENT_TYPE").unwrap_or_default();
        let is_ordinary = |boundary: &&[u8]| {
            (16..=70).contains(&boundary.len())
                && boundary
                    .iter()
                    .all(|&b| b.is_ascii_alphanumeric() || b == b'-')
        };
        let Some(boundary) = content_type.strip_prefix(MULTIPART).filter(is_ordinary) else {
            return (content_type, vec![&self.body]);
        };
        let (mut parts, mut start) = (Vec::new(), 0);
        for at in memchr::memmem::find_iter(&self.body, boundary) {
            parts.push(&self.body[start..at]);
            start = at + boundary.len();
        }
        // The empty part tells this from a body whose type has no boundary at all.
        parts.extend([&self.body[start..], b""]);
        (MULTIPART, parts)
    }
}

fn class_of(name: &str, options: &PageOptions, is_post: bool) -> Class {
    let is_ignored = |pattern: &Vec<u8>| matches(pattern, original(name).as_bytes());
    match Class::of(name) {
        Class::Address => Class::Address,
        // The key has the form.
        Class::Visitor if is_post && name.starts_with("CONTENT_") => Class::Ignored,
        _ if options.ignored_variables.iter().any(is_ignored) => Class::Ignored,
        class => class,
    }
}

/// What to call the first cookie that is not `ignored`, without giving away any of a value.
fn other_cookie(cookies: &[u8], ignored: &[Vec<u8>]) -> Option<Vec<u8>> {
    fn name_of(cookie: &[u8]) -> &[u8] {
        let name = cookie.split(|&byte| byte == b'=').next();
        name.unwrap_or_default().trim_ascii()
    }
    let counts = |cookie: &[u8]| {
        !cookie.trim_ascii().is_empty() && !ignored.iter().any(|own| matches(own, name_of(cookie)))
    };
    cookies.split(|&byte| byte == b';').find_map(|cookie| {
        // CGI.pm also takes a comma for the start of another cookie.
        let at = cookie.split(|&byte| byte == b',').position(counts)?;
        Some(match at {
            _ if !cookie.contains(&b'=') => b"without a name".into(),
            0 => name_of(cookie).into(),
            _ => [b"after a comma in ", name_of(cookie)].concat(),
        })
    })
}
