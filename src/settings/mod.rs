//! A cache's settings: arguments win over `CONFIG`, and `CONFIG` over the defaults.
//!
//! A new setting needs its name in `table`, and a field in [`Options`] and in [`Settings`].

mod config_file;
mod table;
mod value;

use std::cell::Cell;
use std::time::Duration;

pub(crate) use config_file::parse_inherited as parse_inherited_config;
pub use config_file::{decode as decode_config, parse as parse_config};
pub use table::option_names;
pub use value::Amount;

use crate::remote::Address;

const DEFAULT_HOURS: f64 = 24.0;

/// The original's default cut: at 16 bytes a match, a result fills a quarter of the cache.
pub const MATCHES_PER_MEGABYTE: u64 = (1 << 20) / 4 / 16;

/// Which entries leave first when the cache is full.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Policy {
    /// The least recently used.
    Lru,
    /// Those that save the least time per byte.
    Cost,
}

/// Which directory CQP is told to load results from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DataDir {
    Shared,
    Private,
}

/// A limit as one source gives it. `Off` overrides another source's limit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Limit<T> {
    Off,
    At(T),
}

impl<T> Limit<T> {
    fn parse(text: &str, parse: impl Fn(&str) -> Result<T, String>) -> Result<Self, String> {
        if value::is_off(text) {
            return Ok(Self::Off);
        }
        let limit = parse(text).map_err(|cause| format!("{cause}; off means no limit"))?;
        Ok(Self::At(limit))
    }

    pub fn value(self) -> Option<T> {
        match self {
            Self::Off => None,
            Self::At(limit) => Some(limit),
        }
    }
}

/// Settings from one source, which may leave any of them open.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Options {
    pub megabytes: Option<f64>,
    pub hours: Option<f64>,
    pub datadir: Option<DataDir>,
    pub policy: Option<Policy>,
    /// The share of the limit that an overflow frees, from 0 to 1.
    pub backoff: Option<f64>,
    /// Permission bits of directories. Files get the same without `x`.
    pub mode: Option<u32>,
    pub lock_timeout: Option<Duration>,
    pub timeout: Option<Limit<Duration>>,
    pub max_queries: Option<Limit<u32>>,
    pub min_free: Option<Limit<Amount>>,
    pub planner: Option<bool>,
    /// The most matches of a query without `-cut`. 0 is no limit.
    pub cut: Option<u64>,
    pub remote: Option<Address>,
}

impl Options {
    /// Sets the option `key`, named as in `CONFIG`, from text as people type it.
    /// The error is the cause.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        let plain = value.trim().to_lowercase();
        let outcome = match key {
            "remote" => self.set_remote(value.trim(), &plain),
            _ => self.try_set(key, &plain),
        };
        outcome.map_err(|cause| match may_be_secret(key) || may_be_secret(value) {
            true => format!("{key}: {cause}"),
            false => format!("{key} = {value:?}: {cause}"),
        })
    }

    /// The same for an argument in Perl, whose dash is not part of `key`.
    pub fn set_argument(&mut self, key: &str, value: &str) -> crate::Result<()> {
        let invalid = |cause| crate::Error::Invalid(format!("argument -{cause}."));
        self.set(key, value).map_err(invalid)
    }

    /// The cache size that would give the same default cut as these options. Dependencies on the
    /// default cut are stored in this form.
    pub(crate) fn cut_as_size(&self) -> Option<f64> {
        let size = |cut| match cut {
            0 => f64::INFINITY,
            cut => cut as f64 / MATCHES_PER_MEGABYTE as f64,
        };
        self.cut.map(size).or(self.megabytes)
    }

    fn set_remote(&mut self, url: &str, plain: &str) -> Result<(), String> {
        let is_off = value::is_off(plain) || value::flag(plain) == Ok(false);
        self.remote = (!is_off).then(|| Address::parse(url)).transpose()?;
        Ok(())
    }

    fn try_set(&mut self, key: &str, value: &str) -> Result<(), String> {
        let span = |text: &str| value::seconds(text).map(seconds);
        match (key, value) {
            ("cachesize", _) => self.megabytes = Some(value::megabytes(value)?),
            ("cachetime", _) => self.hours = Some(value::hours(value)?),
            ("backoff", _) => self.backoff = Some(value::share(value)?),
            ("mode", _) => self.mode = Some(value::mode(value)?),
            ("locktimeout", _) => self.lock_timeout = Some(span(value)?),
            ("timeout", _) => self.timeout = Some(Limit::parse(value, span)?),
            ("maxqueries", _) => self.max_queries = Some(Limit::parse(value, value::count)?),
            ("minfree", _) => self.min_free = Some(Limit::parse(value, value::amount)?),
            ("cut", _) => self.cut = Some(value::matches(value)?),
            ("planner", _) => self.planner = Some(value::flag(value)?),
            ("datadir", "shared") => self.datadir = Some(DataDir::Shared),
            ("datadir", "private") => self.datadir = Some(DataDir::Private),
            ("datadir", _) => return Err("expected shared or private".into()),
            ("policy", "lru") => self.policy = Some(Policy::Lru),
            ("policy", "cost") => self.policy = Some(Policy::Cost),
            ("policy", _) => return Err("expected lru or cost".into()),
            _ => {
                let known: Vec<_> = option_names("CONFIG").collect();
                return Err(format!("unknown key (known: {})", known.join(", ")));
            }
        }
        Ok(())
    }
}

/// Whether a message must not repeat a line that has this text, because it may hold a password.
fn may_be_secret(text: &str) -> bool {
    let text = text.to_lowercase();
    ["remote", "pass", "auth", "@"]
        .iter()
        .any(|sign| text.contains(sign))
}

/// What differs between the kinds of cache where nothing is set.
#[derive(Clone, Copy, Debug)]
pub struct Defaults {
    pub megabytes: f64,
    pub policy: Policy,
    /// `None` follows the umask.
    pub mode: Option<u32>,
}

/// The settings in force.
#[derive(Clone, Debug)]
pub struct Settings {
    pub megabytes: f64,
    pub hours: f64,
    pub datadir: DataDir,
    pub policy: Policy,
    pub backoff: f64,
    pub mode: Option<u32>,
    pub lock_timeout: Duration,
    /// How long a query may run.
    pub timeout: Option<Duration>,
    /// How many queries may run at once, in all processes together.
    pub max_queries: Option<u32>,
    /// How much of the partition is left to others.
    pub min_free: Option<Amount>,
    /// Whether a query may be told where its matches can start.
    pub planner: bool,
    /// The server through which hosts share their query results.
    pub remote: Option<Address>,
    pub arguments: Options,
    pub config: Options,
    /// `CONFIG` could not be read. The site's limits may be higher, so no entry is removed.
    pub(crate) is_incomplete: Cell<bool>,
}

impl Settings {
    pub(crate) fn new(arguments: Options, config: Option<Options>, defaults: Defaults) -> Self {
        let is_incomplete = Cell::new(config.is_none());
        let config = config.unwrap_or_default();
        macro_rules! given {
            ($field:ident) => {
                arguments.$field.or(config.$field)
            };
        }
        Self {
            megabytes: given!(megabytes).unwrap_or(defaults.megabytes),
            hours: given!(hours).unwrap_or(DEFAULT_HOURS),
            datadir: given!(datadir).unwrap_or(DataDir::Shared),
            policy: given!(policy).unwrap_or(defaults.policy),
            backoff: given!(backoff).unwrap_or(0.2),
            mode: given!(mode).or(defaults.mode),
            lock_timeout: given!(lock_timeout).unwrap_or(Duration::from_secs(60)),
            timeout: given!(timeout).and_then(Limit::value),
            max_queries: given!(max_queries).and_then(Limit::value),
            min_free: given!(min_free).and_then(Limit::value),
            planner: given!(planner).unwrap_or(true),
            remote: arguments
                .remote
                .as_ref()
                .or(config.remote.as_ref())
                .cloned(),
            arguments,
            config,
            is_incomplete,
        }
    }

    /// The most matches of a query without `-cut`. 0 is no limit.
    pub fn default_cut(&self) -> u64 {
        let given = self.arguments.cut.or(self.config.cut);
        given.unwrap_or((self.megabytes * MATCHES_PER_MEGABYTE as f64) as u64)
    }

    /// Whether it is `CONFIG` that decides the default cut, and not the script.
    pub(crate) fn has_cut_from_config(&self) -> bool {
        self.arguments.cut.is_none()
            && (self.config.cut.is_some() || self.arguments.megabytes.is_none())
    }

    /// The size limit in bytes.
    pub fn limit(&self) -> u64 {
        match self.is_incomplete.get() {
            true => u64::MAX,
            false => (self.megabytes * 1024.0 * 1024.0) as u64,
        }
    }

    /// How long an entry may lie unused.
    pub fn max_idle(&self) -> Duration {
        match self.is_incomplete.get() {
            true => Duration::MAX,
            false => seconds(self.hours * 3600.0),
        }
    }

    /// The same, whatever the arguments say.
    pub(crate) fn configured_max_idle(&self) -> Duration {
        seconds(self.config.hours.unwrap_or(DEFAULT_HOURS) * 3600.0)
    }
}

/// A non-negative number of seconds, where a huge one means for ever.
pub fn seconds(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
}

/// 1, yes, on or true; or 0, no, off, false or nothing.
pub fn parse_flag(text: &[u8]) -> Option<bool> {
    value::flag(&str::from_utf8(text).ok()?.trim().to_lowercase()).ok()
}

/// Seconds, or a time with a unit. It may be zero.
pub fn parse_duration(text: &[u8]) -> Option<Duration> {
    let number = value::time(&str::from_utf8(text).ok()?.trim().to_lowercase(), 1.0).ok();
    number.filter(|number| *number >= 0.0).map(seconds)
}
