//! A Redis or Valkey server that several hosts share: get, put and a lock, on bytes.
//!
//! What the bytes mean is the business of `query_cache::protocol::sharing`.

mod address;
mod connection;
mod health;

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use redis::{Cmd, FromRedisValue, Value, cmd};

pub use address::Address;
pub(crate) use health::Health;

use connection::Connection;

/// The names of a store's counters for the server.
pub const HITS: &str = "remote/hits";
pub const FAILURES: &str = "remote/failures";

/// A gigabit network carries this in a third of the default time limit.
pub(crate) const MAX_VALUE_BYTES: usize = 8 << 20;
/// Starts all keys and channels.
const PREFIX: &str = "cwb-cache:";
/// The server refuses a time that it can't add to its clock.
const LONGEST_LIFE: Duration = Duration::from_secs(10 * 365 * 86_400);
/// For each step of clearing, for which no visitor waits.
const OPERATORS_PATIENCE: Duration = Duration::from_secs(5);

/// A lock's value is a channel to which its holder subscribes. So the lock is free as soon as the
/// holder's connection closes, however its process has ended.
const TAKE_LOCK: &str = "
    local holder = redis.call('GET', KEYS[1])
    if holder and redis.call('PUBSUB', 'NUMSUB', holder)[2] > 0 then return 0 end
    redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
    return 1";

/// Why the server was of no use. It never holds a password.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Failure(String);

impl Failure {
    pub(crate) fn new(cause: &str) -> Self {
        Self(cause.into())
    }

    fn unexpected_reply() -> Self {
        Self::new("it does not answer like a Redis server")
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::TimedOut => Self::new("it does not answer in time"),
            _ => Self(crate::error::without_code(&error)),
        }
    }
}

/// One request's dealings with the server. It connects when it is first used, and all its calls
/// together wait no longer than the address's `timeout`. After a failure it is of no further use.
pub struct Server<'a> {
    address: &'a Address,
    connection: Option<Connection>,
    time_left: Duration,
    /// The connection that holds this request's locks, and its channel.
    subscription: Option<(Connection, String)>,
}

impl<'a> Server<'a> {
    pub fn new(address: &'a Address) -> Self {
        Self {
            address,
            connection: None,
            time_left: address.timeout,
            subscription: None,
        }
    }

    /// The values of `keys`, which get a new `life`.
    pub(crate) fn get(
        &mut self,
        keys: &[String],
        life: Duration,
    ) -> Result<Vec<Option<Vec<u8>>>, Failure> {
        let keys: Vec<_> = keys.iter().map(|key| full(key)).collect();
        let renew = |key| cmd("PEXPIRE").arg(key).arg(millis(life)).clone();
        let mut commands: Vec<_> = keys.iter().map(renew).collect();
        commands.push(cmd("MGET").arg(&keys).clone());
        let Value::Array(values) = self.call(&commands)? else {
            return Err(Failure::unexpected_reply());
        };
        let bytes = |value| match value {
            Value::BulkString(bytes) => Some(bytes),
            _ => None,
        };
        Ok(values.into_iter().map(bytes).collect())
    }

    pub(crate) fn put(&mut self, pairs: &[(String, &[u8])], life: Duration) -> Result<(), Failure> {
        // The server may have closed it while a query ran.
        self.connection = None;
        let set = |(key, value): &(String, &[u8])| {
            let mut set = cmd("SET");
            set.arg(full(key)).arg(*value).arg("PX").arg(millis(life));
            set
        };
        self.call(&pairs.iter().map(set).collect::<Vec<_>>())
    }

    pub(crate) fn remove(&mut self, key: &str) -> Result<(), Failure> {
        self.call(&[cmd("DEL").arg(full(key)).clone()])
    }

    /// Says whether the lock was free. It is then held until this is dropped, or for `lease`.
    pub(crate) fn try_lock(&mut self, key: &str, lease: Duration) -> Result<bool, Failure> {
        let channel = match &self.subscription {
            Some((_, channel)) => channel.clone(),
            None => {
                let channel = full(&format!("holder:{:016x}", crate::unique()));
                self.call::<()>(&[cmd("SUBSCRIBE").arg(&channel).clone()])?;
                self.subscription = self.connection.take().zip(Some(channel.clone()));
                channel
            }
        };
        let mut take = cmd("EVAL");
        take.arg(TAKE_LOCK).arg(1).arg(full(key));
        take.arg(channel).arg(millis(lease));
        let before = self.time_left;
        let is_taken: bool = self.call(&[take])?;
        if !is_taken {
            // The time goes to waiting for the holder, and is no delay by the server.
            self.time_left = before;
        }
        Ok(is_taken)
    }

    /// Whether this request has waited for long enough that the next ones should be spared.
    pub(crate) fn has_been_slow(&self) -> bool {
        self.time_left < self.address.timeout / 2
    }

    /// Tries each kind of command that scripts need, within their time limit.
    pub fn check(mut self) -> Result<(), Failure> {
        let (key, life) = (
            format!("check:{:x}", crate::unique()),
            Duration::from_secs(1),
        );
        self.try_lock(&key, life)?;
        self.put(&[(key.clone(), b"")], life)?;
        self.get(std::slice::from_ref(&key), life)?;
        self.remove(&key)
    }

    /// Removes the keys that start with `start`, which has no wildcard.
    pub(crate) fn remove_all(mut self, start: &str) -> Result<(), Failure> {
        let (pattern, mut cursor) = (full(start) + "*", 0_u64);
        loop {
            self.time_left = self.address.timeout.max(OPERATORS_PATIENCE);
            let mut scan = cmd("SCAN");
            scan.arg(cursor).arg("MATCH").arg(&pattern);
            scan.arg("COUNT").arg(1000);
            let keys: Vec<Vec<u8>>;
            (cursor, keys) = self.call(&[scan])?;
            if !keys.is_empty() {
                self.call::<()>(&[cmd("DEL").arg(keys).clone()])?;
            }
            if cursor == 0 {
                return Ok(());
            }
        }
    }

    /// Returns the reply to the last of the commands.
    fn call<T: FromRedisValue>(&mut self, commands: &[Cmd]) -> Result<T, Failure> {
        let deadline = Instant::now() + self.time_left;
        let replies = match self.connection.take() {
            Some(connection) => Ok(connection),
            None => Connection::open(self.address, deadline),
        }
        .and_then(|connection| {
            self.connection
                .insert(connection)
                .exchange(commands, deadline)
        });
        self.time_left = deadline.saturating_duration_since(Instant::now());
        let last = replies?.pop().unwrap_or_default();
        T::from_redis_value(last).map_err(|_| Failure::unexpected_reply())
    }
}

fn full(key: &str) -> String {
    format!("{PREFIX}{key}")
}

fn millis(span: Duration) -> u64 {
    span.min(LONGEST_LIFE).as_millis().max(1) as u64
}
