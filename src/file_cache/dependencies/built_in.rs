//! Finds the registry that is built into CQP.

use std::cell::RefCell;
use std::collections::btree_map::{BTreeMap, Entry};
use std::fs::{self, File};
use std::io::{BufReader, ErrorKind};
use std::path::Path;
use std::process::{Command, Stdio};

use super::tree::Tree;
use crate::cqp::{CorpusName, result_file};
use crate::error::Context;
use crate::{Error, Result};

/// The directory in which the program `cqp` finds a corpus when it is given no registry.
pub(super) fn built_in_registry(cqp: &Path, corpus: &CorpusName) -> Result<Vec<u8>> {
    thread_local! {
        /// By the program's fingerprint and the corpus.
        static ANSWERS: RefCell<BTreeMap<(u64, String), Vec<u8>>> = const { RefCell::new(BTreeMap::new()) };
    }
    let question = (Tree::read(cqp)?.fingerprint, corpus.to_string());
    ANSWERS.with_borrow_mut(|answers| match answers.entry(question) {
        Entry::Occupied(known) => Ok(known.get().clone()),
        Entry::Vacant(new) => Ok(new.insert(ask(cqp, corpus)?).clone()),
    })
}

/// CQP does not print its built-in registry, but writes it into every result file.
fn ask(cqp: &Path, corpus: &CorpusName) -> Result<Vec<u8>> {
    let scratch = tempfile::tempdir().context("create a directory in", std::env::temp_dir())?;
    let path = |name: &str| scratch.path().join(name);
    let commands =
        format!("set DataDirectory '.';\n{corpus};\nundump Probe < 'none';\nsave Probe;\n");
    let input = fs::write(path("none"), "0\n")
        .and_then(|()| fs::write(path("commands"), commands))
        .and_then(|()| File::open(path("commands")))
        .context("write in", scratch.path())?;
    let mut command = Command::new(cqp);
    command.arg("-c").current_dir(scratch.path());
    command
        .stdin(input)
        .stdout(Stdio::piped())
        .stderr(Stdio::null());
    let mut child = command
        .spawn()
        .context("find CQP's registry by running", cqp)?;
    // The end of its output tells that it is done, even if a handler of SIGCHLD takes its status.
    let greeting = child.stdout.take().map(std::io::read_to_string);
    let _ = child.wait();

    let saved = File::open(path(&format!("{corpus}:Probe")));
    let header = saved.and_then(|file| result_file::Header::read(&mut BufReader::new(file)));
    let is_cqp = matches!(greeting, Some(Ok(text)) if text.starts_with("CQP"));
    match header {
        Ok(Some(header)) => Ok(header.registry),
        Err(error) if is_cqp && error.kind() == ErrorKind::NotFound => {
            Err(Error::Invalid(format!(
                "corpus {corpus} is not in the registry that is built into {}; see -registry.",
                cqp.display()
            )))
        }
        _ => Err(std::io::Error::other("it gave no answer; pass -registry"))
            .context("find CQP's registry by running", cqp),
    }
}
