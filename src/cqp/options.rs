//! The options of a CQP process, as its `set` command prints and takes them.

use super::{Response, Text};
use crate::{Error, Result};

/// The options that change what a query finds, with their defaults. Those that only old versions
/// lack come before the last, which every version has.
const AFFECT_RESULTS: [(&str, &str); 9] = [
    ("MatchingStrategy", "standard"),
    ("StrictRegions", "yes"),
    ("DefaultNonbrackAttr", "word"),
    ("AnchorNumberTarget", "0"),
    ("AnchorNumberKeyword", "1"),
    ("ExternalSort", "no"),
    ("Optimize", "no"),
    ("HardCut", "0"),
    ("HardBoundary", "500"),
];

/// Major, minor and patch number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version([u16; 3]);

impl Version {
    /// From `3.5` or `3.4.15`.
    pub fn parse(text: &str) -> Option<Self> {
        let mut numbers = text.split('.').map(|number| number.parse().ok());
        Some(Self([
            numbers.next()??,
            numbers.next()??,
            numbers.next().unwrap_or(Some(0))?,
        ]))
    }

    pub fn as_number(self) -> u64 {
        self.0
            .into_iter()
            .fold(0, |number, part| number << 16 | u64::from(part))
    }
}

/// Where CQP says that it looks for corpora.
#[derive(Debug, Default, PartialEq)]
pub enum Registry {
    /// Directories separated by `:`, where a leading `?` marks an optional one.
    Setting(Vec<u8>),
    /// In the directory that it was compiled with, which it does not name.
    BuiltIn,
    /// The reply was not whole.
    #[default]
    NotTold,
}

/// What a reply to [`SessionOptions::probe`] tells.
#[derive(Debug, Default)]
pub struct SessionOptions {
    pub registry: Registry,
    /// The options that affect results and are not at their default.
    pub unusual: Vec<(&'static str, String)>,
    /// Whether `CWB::CQP` takes commands as characters, as it does after `activate`.
    pub encodes: bool,
    /// Whether `HardBoundary` is at the lower default of an old version.
    pub has_old_boundary: bool,
    pub data_directory: Option<Vec<u8>>,
}

impl SessionOptions {
    /// One round trip for all options. A bare `set` takes twice as long, and hides some.
    pub fn probe(version: Option<Version>) -> String {
        // The optimiser of regular expressions loses matches in 3.4.15, and none is known in 3.5.
        let is_old = version.is_some_and(|version| version < Version([3, 5, 0]));
        let names = AFFECT_RESULTS
            .iter()
            .map(|(name, _)| name)
            .filter(|name| is_old || **name != "Optimize");
        let first = "set Registry; set DataDirectory";
        names.fold(first.into(), |probe, name| probe + "; set " + name)
    }

    /// `None` if the reply has no option at all. Messages do not spoil a reply that is whole:
    /// they may be left from an earlier command, or about an option that this version lacks.
    pub fn parse(reply: &Response, version: Option<Version>) -> Option<Self> {
        let (mut options, mut last) = (Self::default(), None);
        for (name, value) in reply.lines.iter().filter_map(name_and_value) {
            last = Some(name);
            if name == b"Registry" {
                options.encodes = value.is_characters;
                options.registry = as_path(value).map_or(Registry::BuiltIn, Registry::Setting);
            } else if name == b"DataDirectory" {
                options.data_directory = as_path(value);
            } else if let Some(&(name, default)) =
                AFFECT_RESULTS.iter().find(|o| o.0.as_bytes() == name)
            {
                let is_old =
                    name == "HardBoundary" && version.is_some_and(|v| v < Version([3, 4, 11]));
                options.has_old_boundary |= is_old && value.bytes == b"100";
                if value.bytes != if is_old { "100" } else { default }.as_bytes() {
                    options.unusual.push((name, value.to_string()));
                }
            }
        }
        if last? != b"HardBoundary" && !reply.messages.is_empty() {
            options.registry = Registry::NotTold;
        }
        options.unusual.sort();
        Some(options)
    }

    /// Of one of the options that affect results, from CQP 3.4.11 on.
    pub(crate) fn value(&self, name: &str) -> &str {
        let unusual = self.unusual.iter().map(|(name, value)| (*name, &value[..]));
        let mut all = unusual.chain(AFFECT_RESULTS);
        all.find(|option| option.0 == name).unwrap_or_default().1
    }

    /// The command that sets one of the options that affect results, if both parts are sound.
    /// `ExternalSort` is left out, because it starts a program.
    pub fn command_to_set(name: &str, value: &str) -> Option<String> {
        AFFECT_RESULTS
            .iter()
            .find(|option| option.0 == name && name != "ExternalSort")?;
        let is_word = value
            .bytes()
            .all(|b| b.is_ascii_alphanumeric() || b"_-".contains(&b));
        (is_word && !value.is_empty()).then(|| format!("set {name} {value}"))
    }
}

/// The value of the option `name` in a reply to `set NAME`.
pub fn value_in(reply: &Response, name: &str) -> Option<Text> {
    let mut options = reply.lines.iter().filter_map(name_and_value);
    options
        .find(|option| option.0 == name.as_bytes())
        .map(|option| option.1)
}

/// Splits `[r]<TAB>Registry      =  PATH`.
fn name_and_value(text: &Text) -> Option<(&[u8], Text)> {
    let line = &text.bytes[text.bytes.iter().position(|&b| b == b'\t')?..];
    let equals = line.iter().position(|&b| b == b'=')?;
    Some((
        line[..equals].trim_ascii(),
        text.like(&[line[equals + 1..].trim_ascii_start()]),
    ))
}

/// `None` for an option that is not set. Undoes the decoding of a path, which was from Latin-1
/// if that leads back to valid UTF-8.
pub fn as_path(value: Text) -> Option<Vec<u8>> {
    let path = Some(value.printed()).filter(|printed| str::from_utf8(printed).is_ok());
    Some(path.unwrap_or(value.bytes)).filter(|path| path != b"<no value>")
}

/// `path` as a CQP string. Fails on a character that CQP would not take literally.
pub fn quote_path(path: &[u8]) -> Result<Vec<u8>> {
    let quote = if path.contains(&b'\'') { b'"' } else { b'\'' };
    let is_special = |b: &&u8| b"$~\\".contains(b) || **b == quote || b.is_ascii_control();
    match path.iter().find(is_special) {
        None => Ok([&[quote], path, &[quote]].concat()),
        Some(&special) => Err(Error::Invalid(format!(
            "CQP can't use the path {:?}, because it contains {:?}",
            String::from_utf8_lossy(path),
            char::from(special)
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn unusual(version: &str, boundary: &str) -> Vec<(&'static str, String)> {
        let lines = [
            "[r]\tRegistry =  /r".into(),
            format!("[hb]\tHardBoundary =  {boundary}").into(),
        ];
        SessionOptions::parse(&Ok(lines.into()).into(), Version::parse(version))
            .unwrap()
            .unusual
    }

    #[test]
    fn each_version_is_held_to_its_own_defaults_and_faults() {
        assert_eq!(
            [unusual("3.2.7", "100"), unusual("3.4.11", "500")],
            [[], []]
        );
        assert_eq!(unusual("3.5", "100"), [("HardBoundary", "100".into())]);
        let asks = |version| SessionOptions::probe(Version::parse(version)).contains("Optimize");
        assert_eq!([asks("3.4.15"), asks("3.5")], [true, false]);
    }
}
