//! The value of `remote` in `CONFIG`.
//!
//! The URL is read here and not by the `url` crate, whose Unicode tables every CGI process would
//! have to load. No message repeats a part of it that could be a password.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use percent_encoding::percent_decode_str;

const DEFAULT_PORT: u16 = 6379;
/// Leaves a request that runs into it under a quarter of a second late.
const DEFAULT_TIMEOUT: Duration = Duration::from_millis(200);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(3600);
const FORMS: &str = "expected redis://HOST:PORT/DATABASE, redis+unix:///PATH or off";

/// Where a server is, and how to log in. It is printed without the user and the password.
#[derive(Clone, PartialEq)]
pub struct Address {
    pub(super) endpoint: Endpoint,
    pub(super) database: u32,
    pub(super) user: Vec<u8>,
    pub(super) password: Vec<u8>,
    /// How long one request waits for the server, in all.
    pub(super) timeout: Duration,
}

#[derive(Clone, PartialEq)]
pub(super) enum Endpoint {
    Tcp(String, u16),
    Unix(PathBuf),
}

impl Address {
    /// The error is the cause.
    pub(crate) fn parse(url: &str) -> Result<Self, &'static str> {
        let (scheme, rest) = url.split_once("://").ok_or(FORMS)?;
        let is_unix = match scheme.to_ascii_lowercase().as_str() {
            "redis" | "valkey" => false,
            "redis+unix" | "valkey+unix" | "unix" => true,
            "rediss" | "valkeys" => return Err("TLS is not supported; use a tunnel, and redis://"),
            _ => return Err(FORMS),
        };
        // A password may hold any character, also where it should have been percent-encoded.
        let (login, rest) = match rest.rsplit_once('@') {
            Some(parts) if !rest.starts_with('/') => parts,
            _ => ("", rest),
        };
        let (user, password) = login.split_once(':').unwrap_or(("", login));
        let (place, parameters) = rest.split_once('?').unwrap_or((rest, ""));
        let (endpoint, database) = match is_unix {
            true => (socket_path(place)?, ""),
            false => {
                let (host, database) = place.split_once('/').unwrap_or((place, ""));
                (host_and_port(host)?, database.trim_end_matches('/'))
            }
        };
        let mut address = Self {
            endpoint,
            database: database_number(database)?,
            user: decoded(user),
            password: decoded(password),
            timeout: DEFAULT_TIMEOUT,
        };
        for parameter in parameters.split('&').filter(|text| !text.is_empty()) {
            match parameter.split_once('=') {
                Some(("db", number)) => address.database = database_number(number)?,
                Some(("user", user)) if is_unix => address.user = decoded(user),
                Some(("pass", password)) if is_unix => address.password = decoded(password),
                Some(("timeout", seconds)) => address.timeout = timeout(seconds)?,
                _ => {
                    return Err(
                        "after ?, expected timeout= or db=; for a socket also user= or pass=",
                    );
                }
            }
        }
        Ok(address)
    }
}

fn decoded(text: &str) -> Vec<u8> {
    percent_decode_str(text).collect()
}

fn socket_path(text: &str) -> Result<Endpoint, &'static str> {
    // The path is printed, and this may be a mistyped password.
    if text.contains('=') {
        return Err("expected ? between the socket's path and db=, user= or pass=");
    }
    let path = percent_decode_str(text).decode_utf8_lossy();
    match path.starts_with('/') {
        true => Ok(Endpoint::Unix(path.into_owned().into())),
        false => Err("expected the socket's full path, as in redis+unix:///run/redis/redis.sock"),
    }
}

fn host_and_port(text: &str) -> Result<Endpoint, &'static str> {
    let (host, port) = match text.rsplit_once(':') {
        Some((host, port)) if !text.ends_with(']') => (host, port.parse().ok()),
        _ => (text, Some(DEFAULT_PORT)),
    };
    let port = port.filter(|port| *port > 0);
    let port = port.ok_or("the port must be a number from 1 to 65535")?;
    let is_name = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    match host.strip_prefix('[').and_then(|ip| ip.strip_suffix(']')) {
        Some(ip) if ip.parse::<std::net::Ipv6Addr>().is_ok() => Ok(Endpoint::Tcp(ip.into(), port)),
        _ if !host.is_empty() && host.chars().all(is_name) => Ok(Endpoint::Tcp(host.into(), port)),
        _ => Err("expected one host name or IP address, with an IPv6 address in brackets"),
    }
}

fn database_number(text: &str) -> Result<u32, &'static str> {
    match text {
        "" => Ok(0),
        _ => text.parse().or(Err("the database must be a number")),
    }
}

fn timeout(text: &str) -> Result<Duration, &'static str> {
    let span = text.parse().ok();
    span.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .filter(|span| !span.is_zero() && *span <= LONGEST_TIMEOUT)
        .ok_or("the timeout must be a number of seconds, such as 0.5, and at most 3600")
}

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let database = self.database;
        match &self.endpoint {
            Endpoint::Tcp(ip, port) if ip.contains(':') => {
                write!(out, "redis://[{ip}]:{port}/{database}")
            }
            Endpoint::Tcp(host, port) => write!(out, "redis://{host}:{port}/{database}"),
            Endpoint::Unix(path) => write!(out, "redis+unix://{}?db={database}", path.display()),
        }
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_read_as_redis_clients_write_it() {
        #[rustfmt::skip]
        let cases = [
            ("redis://localhost",                     "redis://localhost:6379/0", "",    ""),
            ("VALKEY://127.0.0.1:7000/3/",            "redis://127.0.0.1:7000/3", "",    ""),
            ("redis://[::1]?db=2",                    "redis://[::1]:6379/2",     "",    ""),
            ("redis://Web:P%40ss@[::1]:1",            "redis://[::1]:1/0",        "Web", "P@ss"),
            ("redis://:a/b@c#d?e:f@localhost/1",      "redis://localhost:6379/1", "",    "a/b@c#d?e:f"),
            ("redis://Secret@localhost",              "redis://localhost:6379/0", "",    "Secret"),
            ("redis+unix:///Run/a@b%20c",             "redis+unix:///Run/a@b c?db=0", "", ""),
            ("unix:///r.sock?db=4&user=u&pass=P@ss",  "redis+unix:///r.sock?db=4", "u",  "P@ss"),
        ];
        for (url, shown, user, password) in cases {
            let address = Address::parse(url).unwrap();
            assert_eq!(format!("{address:?}"), shown);
            assert_eq!(address.user, user.as_bytes(), "{url}");
            assert_eq!(address.password, password.as_bytes(), "{url}");
        }
    }

    #[test]
    fn a_bad_url_is_refused_with_its_cause() {
        for (url, cause) in [
            ("localhost:6379", "expected redis://"),
            ("http://localhost", "expected redis://"),
            ("rediss://localhost", "TLS"),
            ("redis://", "host name"),
            ("redis://::1", "brackets"),
            ("redis://localhost:1,localhost:2", "one host"),
            ("redis://localhost:65536", "port"),
            ("redis://localhost/first", "database"),
            ("redis://localhost?timeout=0", "timeout"),
            ("redis://localhost?protocol=3", "after ?"),
            ("redis+unix://r.sock", "full path"),
            ("redis+unix:///r.sock&pass=Secret", "expected ?"),
        ] {
            assert!(Address::parse(url).unwrap_err().contains(cause), "{url}");
        }
    }
}
