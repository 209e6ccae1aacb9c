//! What can go wrong, in words that name the cause.

use std::io;
use std::path::{Path, PathBuf};

use crate::text::Text;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("can't {action} {}: {}", path.display(), without_code(source))]
    Io {
        action: &'static str,
        path: PathBuf,
        source: io::Error,
    },

    #[error("the catalogue can't be used: {0}")]
    Catalogue(#[from] rusqlite::Error),

    #[error("{} is locked by a process that does not go on", .0.display())]
    Busy(PathBuf),

    #[error("{} line {line}: {cause}", path.display())]
    Config {
        path: PathBuf,
        line: usize,
        cause: String,
    },

    /// An argument that cannot be used. The text is the whole message.
    #[error("{0}")]
    Invalid(String),

    /// Query text that was not sent to CQP.
    #[error("Syntax error in -{argument}: {cause}")]
    Refused {
        argument: &'static str,
        cause: String,
    },

    /// A limit against overload was reached. Scripts get this as they get an error of CQP.
    #[error("{0}")]
    Limit(String),

    /// CQP reported an error.
    #[error("{0}")]
    Cqp(Text),

    /// A name that can't be used. The message has it as the caller spelled it.
    #[error("{0}")]
    Name(Text),

    #[error("{} is damaged: {cause}", path.display())]
    Damaged { path: PathBuf, cause: String },
}

/// "Permission denied", as Perl has it, for "Permission denied (os error 13)".
pub(crate) fn without_code(error: &io::Error) -> String {
    let message = error.to_string();
    message
        .split(" (os error")
        .next()
        .unwrap_or_default()
        .to_owned()
}

impl Error {
    pub(crate) fn name(before: &str, name: &Text, after: &str) -> Self {
        let shown: usize = name
            .characters()
            .take(300)
            .map(|(_, bytes)| bytes.len())
            .sum();
        Self::Name(name.like(&[before.as_bytes(), &name.bytes[..shown], after.as_bytes()]))
    }
}

/// Adds the action and the path to a system error.
pub trait Context<T> {
    fn context(self, action: &'static str, path: impl AsRef<Path>) -> Result<T>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn context(self, action: &'static str, path: impl AsRef<Path>) -> Result<T> {
        self.map_err(|source| Error::Io {
            action,
            path: path.as_ref().to_owned(),
            source: source.into(),
        })
    }
}
