//! `cwb-cache init`

mod account;
mod recommended;

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use cwb_cache::file_cache::FileCache;
use cwb_cache::query_cache::QueryCache;
use cwb_cache::settings::{MATCHES_PER_MEGABYTE, Options, decode_config};
use cwb_cache::stat::Stat;
use cwb_cache::store::{Access, CONFIG, Dir, Entry, Partition, Store};
use cwb_cache::{Context, Error, Result};
use serde_json::json;

use crate::output::{Report, printable};
use crate::site;
use crate::site::parts::{self, Role};
use account::Account;
use recommended::Setting;

const PRIVATE: u32 = 0o700;
/// Taken where the file system gives no figures.
const ASSUMED_FREE_BYTES: u64 = 1 << 30;
const HEADING: &str =
    "# Recommended by cwb-cache init. What a script passes to new wins over this file.\n";

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    directory: site::Directory,
    /// The user who runs the scripts, such as www-data; by default you, unless you are root
    #[arg(long, value_name = "USER")]
    owner: Option<String>,
    /// Only show what would be set
    #[arg(long)]
    dry_run: bool,
}

/// What is to become of one of the two caches.
struct Changes {
    /// Its `CONFIG`, as the operator is shown it.
    name: &'static str,
    mode: u32,
    old_config: String,
    added: Vec<Setting>,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let owner = Account::for_owner(arguments.owner.as_deref())?;
    // These two check the path and each CONFIG, and create nothing.
    let given = &arguments.directory.dir;
    let queries = QueryCache::open(given, Options::default(), Access::DRY_RUN)?;
    let dir = queries.store.path();
    let files = FileCache::open(&dir, Options::default(), Access::DRY_RUN)?;
    let is_new = !holds_a_cache(&dir)?;

    let partition = dir.ancestors().find_map(Partition::of);
    let free = partition.map_or(ASSUMED_FREE_BYTES, |partition| partition.available);
    let cut = cut_so_far(&dir)?.unwrap_or(queries.store.settings.default_cut());
    let for_queries = |config: &_, free, used| recommended::for_queries(config, free, used, cut);
    let changes = [
        Changes::new(&queries.store, "CONFIG", free, for_queries)?,
        Changes::new(&files.store, "files/CONFIG", free, recommended::for_files)?,
    ];
    if !arguments.dry_run {
        let top = create_with_parents(&dir, changes[0].mode)?;
        changes[0].carry_out(&top, &owner)?;
        changes[1].carry_out(&top.create_child("files")?, &owner)?;
    }
    Ok(report(&dir, &owner, &changes, is_new, arguments.dry_run))
}

/// Fails for a directory that holds anything else: it must not be closed and given away.
fn holds_a_cache(dir: &Path) -> Result<bool> {
    let names = Dir::open(dir, None)?.map(|dir| dir.names()).transpose()?;
    let mut names = names.unwrap_or_default();
    names.retain(|name| name != "lost+found");
    let holds_only_config = |dir: PathBuf| {
        let names = dir.read_dir();
        names.is_ok_and(|mut names| names.all(|name| name.is_ok_and(|n| n.file_name() == CONFIG)))
    };
    let is_unused =
        |name: &String| name == CONFIG || (name == "files" && holds_only_config(dir.join(name)));
    if !names.iter().all(is_unused) {
        site::open(dir, Access::DRY_RUN)?;
    }
    Ok(!names.is_empty())
}

/// The default cut that the scripts have gone by, if the cache tells.
fn cut_so_far(dir: &Path) -> Result<Option<u64>> {
    let Some(cache) = site::Cache::queries(dir, site::no_limits(), Access::DRY_RUN)? else {
        return Ok(None);
    };
    let inventory = cache.inventory()?;
    // The original leaves no record of its -cachesize, but in the cut of each query.
    let in_entry = |entry: &Entry| {
        let (file, _) = cache.dirs.index.read(&entry.name).ok()??;
        let lines = BufReader::new(file.take(1 << 22)).split(b'\n').take(2);
        let cut_in = |line: Vec<u8>| {
            let line = String::from_utf8_lossy(&line);
            line.rsplit_once("cut ")?
                .1
                .trim_end_matches([' ', '!'])
                .parse()
                .ok()
        };
        let cut = lines.map_while(Result::ok).filter_map(cut_in).last();
        cut.filter(|cut: &u64| *cut > 0 && cut.is_multiple_of(MATCHES_PER_MEGABYTE))
    };
    // The catalogue has the size of the script that wrote last. Where scripts differ, none loses matches.
    let in_entries = inventory.entries.iter().filter_map(in_entry).max();
    Ok(cache.default_cut(&inventory).max(in_entries))
}

fn create_with_parents(dir: &Path, mode: u32) -> Result<Dir> {
    if let Some(parent) = dir.parent().filter(|parent| !parent.exists()) {
        create_with_parents(parent, 0o755)?;
    }
    Dir::create(dir, Some(mode))
}

impl Changes {
    fn new(
        store: &Store,
        name: &'static str,
        free: u64,
        recommend: impl Fn(&Options, u64, u64) -> Vec<Setting>,
    ) -> Result<Self> {
        let (path, config) = (store.path(), &store.settings.config);
        let root = Dir::open(&path, None)?;
        let parts = root.as_ref().map(parts::list).transpose()?;
        let entries = parts
            .iter()
            .flatten()
            .filter(|part| part.role == Role::Entry);
        let used = entries.map(|part| part.stat.disk_usage()).sum();
        let added = recommend(config, free, used);

        let mut old_config = Vec::new();
        if let Some(root) = root.filter(|_| !added.is_empty()) {
            if let Some((mut file, _)) = root.read(CONFIG)? {
                file.read_to_end(&mut old_config)
                    .context("read", root.path_of(CONFIG))?;
            } else if root.stat_of(CONFIG).is_some() {
                return Err(Error::Invalid(format!(
                    "{} is a link or no regular file; put a copy in its place first",
                    root.path_of(CONFIG).display()
                )));
            }
        }
        Ok(Self {
            name,
            mode: config.mode.unwrap_or(PRIVATE),
            old_config: decode_config(&old_config),
            added,
        })
    }

    fn carry_out(&self, root: &Dir, owner: &Account) -> Result<()> {
        if !self.added.is_empty() {
            // Scripts read the old file or the new one, never a part.
            let draft = "CONFIG.new";
            let written = root
                .replace_file(draft)?
                .write_all(self.new_config().as_bytes());
            written
                .context("write", root.path_of(CONFIG))
                .or_else(|error| root.remove(draft).and(Err(error)))?;
            root.rename(draft, root, CONFIG)?;
        }
        for name in ["index", "data"] {
            root.create_child(name)?;
        }
        for part in parts::list(root)? {
            // A group that CONFIG lets in stays.
            let group = owner.group.filter(|_| self.mode == PRIVATE);
            match part.change(owner.user, group.unwrap_or(part.stat.group), self.mode) {
                // In use by a worker, or shared with a backup. The directory above it is closed.
                Err(Error::Io { source, .. }) if source.kind() == ErrorKind::TooManyLinks => {}
                other => other?,
            }
        }
        Ok(())
    }

    fn new_config(&self) -> String {
        let mut text = self.old_config.trim_end().to_owned();
        if !text.is_empty() {
            text += "\n\n";
        }
        text += HEADING;
        for setting in &self.added {
            let (key, value, comment) = (setting.key, &setting.value, setting.comment);
            text += &format!("\n# {comment}\n{key} = {value}\n");
        }
        text
    }
}

fn report(
    dir: &Path,
    owner: &Account,
    changes: &[Changes; 2],
    is_new: bool,
    dry_run: bool,
) -> Report {
    let is = if dry_run { "would be" } else { "is" };
    let sets = if dry_run { "would set" } else { "now sets" };
    let (shown, mode) = (dir.display(), changes[0].mode);
    let mut lines = vec![format!(
        "{shown} {is} a cache of user {}, with mode {mode:o}.",
        owner.name
    )];
    let mut added = Vec::new();
    for change in changes.iter().filter(|change| !change.added.is_empty()) {
        lines.extend([String::new(), format!("{} {sets}:", change.name)]);
        for setting in &change.added {
            let (key, value, effect) = (setting.key, &setting.value, setting.effect);
            lines.push(format!("  {key} = {value}"));
            lines.extend((!is_new).then(|| format!("      {effect}")));
            added.push(json!({"file": change.name, "key": key, "value": value, "effect": effect}));
        }
    }
    if !is_new {
        let kept =
            "Every entry and earlier setting stays. Restart workers that keep the cache open.";
        lines.extend(["".into(), kept.into()]);
    }
    let is_closed = |above: &&Path| Stat::at(above).is_some_and(|stat| !owner.can_enter(&stat));
    let closed = dir.ancestors().skip(1).find(is_closed);
    if let Some(above) = closed {
        let (name, above) = (&owner.name, above.display());
        let warning = format!("Warning: {name} can't reach it through {above}.");
        lines.extend(["".into(), warning]);
    }

    let (in_script, in_apache) = page_cache_lines(&dir.to_string_lossy());
    let how = "To cache whole pages, put this at the top of a CGI script:";
    lines.extend(["".into(), how.into(), format!("  {in_script}")]);
    if let Some(line) = &in_apache {
        lines.push("or this in Apache's configuration for the scripts' directory:".into());
        lines.push(format!("  {line}"));
    }
    let json = json!({
        "dry_run": dry_run,
        "owner": owner.user,
        "added": added,
        "unreachable_through": closed.map(Path::to_string_lossy),
        "page_cache": {"script": in_script, "apache": in_apache},
    });
    let text = lines.iter().map(|line| printable(line) + "\n");
    Report::new(text.collect(), json)
}

/// `PERL5OPT` has no way to quote a path.
fn page_cache_lines(dir: &str) -> (String, Option<String>) {
    let quoted = dir.replace('\'', r"\'");
    let is_plain = dir
        .chars()
        .all(|c| c.is_alphanumeric() || "/._-+@".contains(c));
    (
        format!("use CWB::Web::PageCache -cachedir => '{quoted}', -ttl => 3600;"),
        is_plain
            .then(|| format!("SetEnv PERL5OPT -MCWB::Web::PageCache=-cachedir,{dir},-ttl,3600")),
    )
}
