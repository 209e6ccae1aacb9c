//! The options that both page caches take.

use std::path::PathBuf;

use super::draft::warn_of;
use super::reason::Cause;
use crate::corpus::path_of;
use crate::file_cache::EntryOptions;
use crate::file_cache::dependencies::Notice;
use crate::settings::{Options, option_names, parse_flag};
use crate::{Error, Result};

#[derive(Clone, Debug, Default)]
pub struct PageOptions {
    pub cachedir: Option<PathBuf>,
    pub store: Options,
    pub terms: EntryOptions,
    /// The files that CQP's definitions come from. They are among those of `terms` too.
    pub definitions: Vec<PathBuf>,
    /// Names, or their starts followed by `*`.
    pub ignored_cookies: Vec<Vec<u8>>,
    /// Likewise.
    pub ignored_variables: Vec<Vec<u8>>,
    pub post: bool,
    /// Write a line to the server's log for each request that is not cached.
    pub explain: bool,
    /// Store pages that used no cache too.
    pub always: bool,
}

impl PageOptions {
    /// From options named as in Perl, with one pair for each item of a list.
    pub fn parse(pairs: impl Iterator<Item = (String, Vec<u8>)>) -> Result<Self> {
        let (mut options, mut terms) = (Self::default(), Vec::new());
        for (name, value) in pairs {
            let text = String::from_utf8_lossy(&value);
            let invalid = |expected: &str| {
                Error::Invalid(format!("{name} must be {expected}, not '{text:.100}'."))
            };
            let flag = || parse_flag(&value).ok_or_else(|| invalid("1 or 0"));
            let is_for = |taker| option_names(taker).any(|own| name.strip_prefix('-') == Some(own));
            match name.as_str() {
                "-cachedir" if value.is_empty() || value.contains(&0) => {
                    return Err(invalid("a path"));
                }
                "-cachedir" => options.cachedir = Some(path_of(&value).to_owned()),
                "-post" => options.post = flag()?,
                "-always" => options.always = flag()?,
                "-explain" => options.explain = flag()?,
                "-ignore_cookies" if is_pattern(&value) => options.ignored_cookies.push(value),
                "-ignore_variables" if is_pattern(&value) => options.ignored_variables.push(value),
                "-ignore_variables" => return Err(invalid("names, which may end in *")),
                "-ignore_cookies" => return Err(invalid("names of cookies, which may end in *")),
                "-definitions" => {
                    options.definitions.push(path_of(&value).to_owned());
                    terms.push(("-files".into(), value));
                }
                _ if is_for("depend_on") || name == "-cqp" => terms.push((name, value)),
                _ if is_for("PageCache") => options.store.set_argument(&name[1..], &text)?,
                _ => {
                    let known = Vec::from_iter(option_names("PageCache")).join(" -");
                    let mistake = format!("the page cache has no option {name} (known: -{known}).");
                    return Err(Error::Invalid(mistake));
                }
            }
        }
        options.terms = EntryOptions::parse(terms.into_iter())?;
        Ok(options)
    }

    /// What `-definitions` means for a page. A mistyped name would hide every change.
    pub(super) fn notice_of_definitions(&self) -> Result<Option<Notice>, Cause> {
        if let Some(missing) = self.definitions.iter().find(|path| !path.exists()) {
            let path = missing.display();
            warn_of(format_args!("-definitions names {path}, which is missing"));
            return Err(Cause::Definitions);
        }
        Ok((!self.definitions.is_empty()).then_some(Notice::Vouched))
    }
}

fn is_pattern(pattern: &[u8]) -> bool {
    let name = pattern.strip_suffix(b"*").unwrap_or(pattern);
    let is_allowed = |byte: &u8| byte.is_ascii_graphic() && !b"=;,*".contains(byte);
    !name.is_empty() && name.iter().all(is_allowed)
}
