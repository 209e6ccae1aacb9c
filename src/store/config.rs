//! Finding and reading a store's `CONFIG`.

use std::io::Read;
use std::path::Path;

use super::layout::Layout;
use crate::error::Context;
use crate::fs::Dir;
use crate::settings::{Options, parse_config, parse_inherited_config};
use crate::warning::warn;
use crate::{Error, Result};

pub const CONFIG: &str = "CONFIG";
const MAX_BYTES: u64 = 1 << 20;

/// Fails with [`Error::Io`] where there may be a `CONFIG` that can't be read.
pub fn read(layout: &Layout) -> Result<Options> {
    let Some(top) = Dir::open(&layout.cachedir, None)? else {
        return Ok(Options::default());
    };
    let Some(name) = layout.subdirectory else {
        return read_own(&top);
    };
    let own = match top.child(name)? {
        Some(root) => read_own(&root)?,
        None => Options::default(),
    };
    let inherited = content(&top)?.unwrap_or_default();
    let inherited = parse_inherited_config(&inherited, &top.path_of(CONFIG))?;
    Ok(Options {
        mode: own.mode.or(inherited.mode),
        min_free: own.min_free.or(inherited.min_free),
        ..own
    })
}

/// The query cache's size in megabytes, if its `CONFIG` gives one now.
pub fn configured_size(cachedir: &Path) -> Result<Option<f64>> {
    let options = Dir::open(cachedir, None)?.map(|top| read_own(&top));
    Ok(options
        .transpose()?
        .and_then(|options| options.cut_as_size()))
}

fn read_own(root: &Dir) -> Result<Options> {
    let path = root.path_of(CONFIG);
    if root.stat_of(CONFIG).is_none() {
        return Ok(Options::default());
    }
    let Some(bytes) = content(root)? else {
        let path = path.display();
        warn(format_args!("{path} is ignored: it is not a regular file"));
        return Ok(Options::default());
    };
    parse_config(&bytes, &path)
}

fn content(dir: &Dir) -> Result<Option<Vec<u8>>> {
    let path = dir.path_of(CONFIG);
    let Some((file, stat)) = dir.read_operators(CONFIG)? else {
        return Ok(None);
    };
    if stat.size > MAX_BYTES {
        let path = path.display();
        return Err(Error::Invalid(format!("{path} is larger than 1 MB")));
    }
    let mut bytes = Vec::with_capacity(stat.size as usize + 1);
    file.take(MAX_BYTES)
        .read_to_end(&mut bytes)
        .context("read", &path)?;
    Ok(Some(bytes))
}
