//! What each variable of a request means for whose page it is.
//!
//! No list of the variables that matter can be complete, because each server and login module has
//! its own. So the lists here name those that matter less, and all others tell pages apart.

use std::collections::BTreeMap;

/// A request as CGI and PSGI describe it.
pub type Variables = BTreeMap<String, Vec<u8>>;

/// The value that stands for a reference in PSGI's environment, such as a session.
pub(super) const OBJECT: &[u8] = b"\0";

/// Stands for the list of the visitor's variables, which a script reads with `keys`.
pub(super) const NAMES: &str = "*";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    /// Part of the page's key.
    Address,
    /// Set by the server, and always tells pages apart. A child program may read it unseen.
    Server,
    /// Differs between visitors, and tells pages apart once the script has read it.
    Visitor,
    /// Differs on every request, so a page that has read it is of no use to another.
    Request,
    Ignored,
}

/// The front ends add the last two: the socket of a PSGI server, and which code is running.
pub(super) const ADDRESS: [&str; 16] = [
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
    "HTTP_X_FORWARDED_HOST",
    "HTTP_X_FORWARDED_PORT",
    "HTTP_X_FORWARDED_PREFIX",
    "HTTP_X_FORWARDED_PROTO",
    "cwb.cache.socket",
    "cwb.cache.code",
];

/// The first pattern that fits decides.
#[rustfmt::skip]
const CLASSES: [(Class, &[&str]); 3] = [
    (Class::Ignored, &[
        // The cache has rules of its own for these.
        "HTTP_COOKIE", "CWB_PAGE_CACHE_SCRIPT", "cwb.cache.tags",
        // PSGI's streams and services, and what Plack::Request has parsed.
        "psgi.input", "psgi.errors", "psgi.version", "psgix.input.*", "psgix.logger",
        "psgix.cleanup*", "psgix.informational", "plack.request.*", "plack.cookie.*",
    ]),
    (Class::Request, &[
        "REMOTE_PORT", "UNIQUE_ID", "REQUEST_ID", "H2_STREAM_*", "SSL_SESSION_*", "DATE_GMT",
        "DATE_LOCAL", "HTTP_X_REQUEST_ID", "HTTP_TRACEPARENT", "HTTP_X_AMZN_TRACE_ID", "HTTP_CF_RAY",
    ]),
    (Class::Visitor, &[
        "HTTP_*", "CONTENT_TYPE", "CONTENT_LENGTH", "REMOTE_ADDR", "REMOTE_HOST", "SERVER_PROTOCOL",
        "HTTP2", "H2PUSH", "H2_PUSH*", "SSL_CIPHER*", "SSL_PROTOCOL", "SSL_CURVE", "SSL_SECURE_RENEG",
        "SSL_CLIENT_*",
    ]),
];

impl Class {
    pub fn of(name: &str) -> Self {
        if ADDRESS.contains(&name) {
            return Self::Address;
        }
        // Not under a longer name: an error document learns from that which method has failed.
        if name == "REQUEST_METHOD" {
            return Self::Ignored;
        }
        let name = original(name).as_bytes();
        let fits = |patterns: &[&str]| patterns.iter().any(|own| matches(own.as_bytes(), name));
        let class = CLASSES.iter().find(|(_, patterns)| fits(patterns));
        class.map_or(Self::Server, |(class, _)| *class)
    }
}

/// After each internal redirect, Apache repeats its variables under a longer name.
pub(super) fn original(name: &str) -> &str {
    name.trim_start_matches("REDIRECT_")
}

/// A pattern is a name, or its start followed by `*`.
pub(super) fn matches(pattern: &[u8], name: &[u8]) -> bool {
    (pattern.strip_suffix(b"*")).map_or(name == pattern, |start| name.starts_with(start))
}
