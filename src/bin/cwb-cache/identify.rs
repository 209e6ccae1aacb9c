//! `cwb-cache identify`

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use cwb_cache::corpus::{read_ahead, registry_directories};
use cwb_cache::cqp::CorpusName;
use cwb_cache::query_cache::QueryCache;
use cwb_cache::store::{Access, CONFIG};
use cwb_cache::{Error, Result};
use serde_json::json;

use crate::output::progress::Progress;
use crate::output::{Report, table};
use crate::site;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    directory: site::Directory,
    /// The corpora to read; by default, all in the registry
    #[arg(value_name = "CORPUS", value_parser = site::corpus_name)]
    corpora: Vec<String>,
    /// The scripts' registry; by default, CORPUS_REGISTRY
    #[arg(long, value_name = "DIR")]
    registry: Option<OsString>,
}

#[derive(serde::Serialize)]
struct Item {
    corpus: String,
    /// The digest, in hex digits.
    content: Option<String>,
    error: Option<String>,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let registry = (arguments.registry.clone())
        .or_else(|| std::env::var_os("CORPUS_REGISTRY"))
        .ok_or_else(|| Error::Invalid("give --registry, or set CORPUS_REGISTRY".into()))?;
    let names = match &arguments.corpora[..] {
        [] => all_in(&registry)?,
        names => names.to_vec(),
    };
    let dir = &arguments.directory.dir;
    if is_unused(dir) {
        let cache = QueryCache::open(dir, site::no_limits(), Access::Script)?;
        cache.store.make_dirs()?;
    }
    let caches = site::open(dir, Access::Operator)?;
    let roots: Vec<_> = caches.iter().map(|cache| &cache.dirs.root).collect();

    let mut items = Vec::new();
    for name in names
        .iter()
        .filter_map(|name| CorpusName::parse(name.as_bytes()))
    {
        let mut progress = Progress::new("reading megabyte", 0);
        let report = |left: u64| progress.set_left((left >> 20) as usize);
        let digest = read_ahead(registry.as_bytes(), &name, &roots, report);
        items.push(Item {
            corpus: name.to_string(),
            error: digest.as_ref().err().map(Error::to_string),
            content: (digest.ok().flatten()).map(|bytes| blake3::Hash::from(bytes).to_string()),
        });
    }
    let rows = items.iter().map(|item| {
        let outcome = item.content.clone().or(item.error.clone());
        [item.corpus.clone(), outcome.unwrap_or_default()]
    });
    Ok(Report {
        text: table(["corpus", "content"], rows),
        status: u8::from(items.iter().any(|item| item.error.is_some())),
        json: json!({"corpora": items}),
    })
}

/// As a container's volume is before the first request.
fn is_unused(dir: &Path) -> bool {
    let is_harmless = |name: OsString| name == CONFIG || name == "lost+found";
    (dir.read_dir()).is_ok_and(|files| files.flatten().all(|file| is_harmless(file.file_name())))
}

fn all_in(registry: &OsStr) -> Result<Vec<String>> {
    let directories = registry_directories(registry.as_bytes()).map(OsStr::from_bytes);
    let files = directories.flat_map(std::fs::read_dir).flatten().flatten();
    let files = files.filter(|file| file.path().is_file());
    let names = files.filter_map(|file| site::corpus_name(file.file_name().to_str()?).ok());
    let names = std::collections::BTreeSet::from_iter(names);
    match names.is_empty() {
        true => Err(Error::Invalid(format!(
            "the registry {} has no corpus that this user can see",
            registry.display()
        ))),
        false => Ok(names.into_iter().collect()),
    }
}
