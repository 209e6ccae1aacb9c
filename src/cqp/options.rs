//! The options of a CQP process, as its `set` command prints and takes them.

use super::Text;
use crate::{Error, Result};

/// The options that change what a query finds, with their defaults.
const AFFECT_RESULTS: [(&str, &str); 8] = [
    ("MatchingStrategy", "standard"),
    ("StrictRegions", "yes"),
    ("DefaultNonbrackAttr", "word"),
    ("AnchorNumberTarget", "0"),
    ("AnchorNumberKeyword", "1"),
    ("ExternalSort", "no"),
    ("HardBoundary", "500"),
    ("HardCut", "0"),
];

/// What a reply to [`SessionOptions::probe`] tells. A test double may tell nothing.
#[derive(Debug, Default)]
pub struct SessionOptions {
    /// Directories separated by `:`, where a leading `?` marks an optional one.
    pub registry: Option<Vec<u8>>,
    /// The options that affect results and are not at their default.
    pub unusual: Vec<(&'static str, String)>,
    /// Whether `CWB::CQP` takes commands as characters, as it does after `activate`.
    pub encodes: bool,
}

impl SessionOptions {
    /// One round trip for all options. A bare `set` takes twice as long, and hides some.
    pub fn probe() -> String {
        let names = AFFECT_RESULTS.iter().map(|(name, _)| name);
        names.fold("set Registry".into(), |probe, name| probe + "; set " + name)
    }

    pub fn parse(lines: &[Text]) -> Self {
        let mut options = Self::default();
        for line in lines {
            let Some((name, value)) = name_and_value(&line.bytes) else {
                continue;
            };
            if name == b"Registry" {
                options.registry = Some(as_path(line.like(&[value])));
                options.encodes = line.is_characters;
            } else if let Some((name, default)) =
                AFFECT_RESULTS.iter().find(|o| o.0.as_bytes() == name)
                && value != default.as_bytes()
            {
                options
                    .unusual
                    .push((name, String::from_utf8_lossy(value).into()));
            }
        }
        options.unusual.sort();
        options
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

/// Splits `[r]<TAB>Registry      =  PATH`.
fn name_and_value(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let line = &line[line.iter().position(|&b| b == b'\t')?..];
    let equals = line.iter().position(|&b| b == b'=')?;
    Some((
        line[..equals].trim_ascii(),
        line[equals + 1..].trim_ascii_start(),
    ))
}

/// Undoes the decoding of a path, which was from Latin-1 if that leads back to valid UTF-8.
fn as_path(text: Text) -> Vec<u8> {
    let printed = text.printed();
    if str::from_utf8(&printed).is_ok() {
        printed
    } else {
        text.bytes
    }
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
