//! Which requests may get a cached page, and when two of them ask for the same one.

use std::collections::BTreeMap;

use super::PageOptions;
use crate::file_cache::Key;

/// The body of a POST is part of the key, and is held in memory.
const MAX_BODY_BYTES: usize = 64 << 10;

/// Any of these says who the visitor is.
const PERSONAL: &[&str] = &[
    "HTTP_AUTHORIZATION",
    "HTTP_PROXY_AUTHORIZATION",
    "REDIRECT_HTTP_AUTHORIZATION",
    "AUTH_TYPE",
    "REMOTE_USER",
    "REDIRECT_REMOTE_USER",
    // From a proxy that does the login.
    "HTTP_REMOTE_USER",
    "HTTP_X_AUTH_REQUEST_USER",
    "HTTP_X_FORWARDED_USER",
    "HTTP_X_REMOTE_USER",
];

/// Which of the variables for a client certificate are set depends on the server's options.
fn has_certificate(variables: &Variables) -> bool {
    variables.iter().any(|(name, value)| {
        name.contains("SSL_CLIENT_") && !matches!(&value[..], b"" | b"NONE" | b"(null)")
    })
}

/// Any of these asks for something that only the application can do.
const SPECIAL: &[&str] = &[
    "HTTP_RANGE",
    "HTTP_IF_MATCH",
    "HTTP_IF_UNMODIFIED_SINCE",
    "HTTP_TRANSFER_ENCODING",
    "HTTP_UPGRADE",
];

/// What tells pages apart: all that libraries build a script's own address from, and what a
/// server's configuration may set to choose the code and the corpora.
const ADDRESS: &[&str] = &[
    "psgi.url_scheme",
    "HTTPS",
    "HTTP_HOST",
    "SERVER_NAME",
    "SERVER_PORT",
    "SCRIPT_FILENAME",
    "SCRIPT_NAME",
    "PATH_INFO",
    "QUERY_STRING",
    "REQUEST_URI",
    "REDIRECT_QUERY_STRING",
    "HTTP_X_FORWARDED_HOST",
    "HTTP_X_FORWARDED_PORT",
    "HTTP_X_FORWARDED_PREFIX",
    "HTTP_X_FORWARDED_PROTO",
    "CORPUS_REGISTRY",
    "PERL5LIB",
];

/// A request as CGI and PSGI describe it.
pub type Variables = BTreeMap<String, Vec<u8>>;

/// The values that a request has for the headers that a page varies with.
pub(super) type Varying = Vec<(String, Option<Vec<u8>>)>;

/// A request that may get a cached page.
pub struct Request {
    variables: Variables,
    body_length: usize,
    /// A page that was stored under laxer options must not outlive them.
    policy: (bool, bool, Vec<Vec<u8>>),
    /// For the caller to fill with [`body_length`](Self::body_length) bytes.
    pub body: Vec<u8>,
}

impl Request {
    /// `None` if the request has to go straight to the application.
    pub fn admit(mut variables: Variables, options: &PageOptions) -> Option<Self> {
        let cookies = variables.remove("HTTP_COOKIE").unwrap_or_default();
        let get = |name: &str| variables.get(name).filter(|value| !value.is_empty());
        let body_length = match get("CONTENT_LENGTH") {
            Some(length) => str::from_utf8(length).ok()?.parse().ok()?,
            None => 0,
        };
        let is_plain = match &get("REQUEST_METHOD")?[..] {
            b"GET" | b"HEAD" => body_length == 0,
            // Without a length, there may be a body of any size.
            b"POST" => options.post && (1..=MAX_BODY_BYTES).contains(&body_length),
            _ => false,
        };
        // CGI.pm also takes a comma for the start of another cookie.
        let is_anonymous = cookies.split(|byte| b";,".contains(byte)).all(|cookie| {
            let name = cookie.split(|&byte| byte == b'=').next().unwrap_or(cookie);
            cookie.trim_ascii().is_empty() || options.ignores_cookie(name.trim_ascii())
        });
        let is_special = PERSONAL
            .iter()
            .chain(SPECIAL)
            .any(|name| get(name).is_some());
        (is_plain && is_anonymous && !is_special && !has_certificate(&variables)).then(|| Self {
            variables,
            body_length,
            policy: (
                !options.definitions.is_empty(),
                options.always,
                options.ignored_cookies.clone(),
            ),
            body: Vec::new(),
        })
    }

    pub fn body_length(&self) -> usize {
        self.body_length
    }

    pub(super) fn get(&self, name: &str) -> Option<&[u8]> {
        self.variables.get(name).map(Vec::as_slice)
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
            || self
                .get("REDIRECT_STATUS")
                .is_some_and(|code| code != b"200")
    }

    pub(super) fn values_of<'a>(&self, headers: impl Iterator<Item = &'a [u8]>) -> Varying {
        let with_value = |header: &[u8]| {
            let name = String::from_utf8_lossy(header)
                .to_uppercase()
                .replace('-', "_");
            let name = match name.as_str() {
                "CONTENT_TYPE" | "CONTENT_LENGTH" => name,
                _ => format!("HTTP_{name}"),
            };
            let value = self.variables.get(&name).cloned();
            (name, value)
        };
        headers.map(with_value).collect()
    }

    pub(super) fn key(&self, varying: &Varying) -> Key {
        let address: Vec<_> = ADDRESS.iter().map(|name| self.get(name)).collect();
        let form = self.is_post().then(|| self.form());
        // No other key of the file cache starts with this byte.
        let bytes = postcard::to_extend(&(address, form, varying, &self.policy), vec![0xfd]);
        let label = ["HTTP_HOST", "SCRIPT_NAME", "PATH_INFO", "QUERY_STRING"];
        let [host, script, path, query] = label.map(|name| self.get(name).unwrap_or_default());
        Key::with_label(
            &bytes.expect("memory takes any value"),
            &[b"page ", host, script, path, b"?", query].concat(),
        )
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
