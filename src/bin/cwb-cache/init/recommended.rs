//! The settings that `cwb-cache init` writes, and why.

use cwb_cache::settings::Options;

const MB: u64 = 1 << 20;

pub struct Setting {
    pub key: &'static str,
    pub value: String,
    /// For `CONFIG`.
    pub comment: &'static str,
    /// What changes for a script that has done without it.
    pub effect: &'static str,
}

/// A fifth of the `free` space, within reason, and never less than the cache has `used`.
fn size(free: u64, used: u64, most: u64) -> String {
    whole_units((free / 5).min(most).max(used + used / 4))
}

fn whole_units(bytes: u64) -> String {
    match bytes.div_ceil(MB).max(1) {
        megabytes if megabytes % 1024 == 0 => format!("{} GB", megabytes / 1024),
        megabytes => format!("{megabytes} MB"),
    }
}

/// Those that `config` leaves open. `free` is the partition's free space, and `used` the cache's.
/// `cut` is the default cut so far.
pub fn for_queries(config: &Options, free: u64, used: u64, cut: u64) -> Vec<Setting> {
    // With one slot, a single slow query would hold up every other miss.
    let cores = std::thread::available_parallelism().map_or(2, |cores| cores.get().max(2));
    let mut settings = Vec::new();
    let mut add = |is_set: bool, key, value: &str, comment, effect| {
        let value = value.to_owned();
        settings.extend((!is_set).then_some(Setting {
            key,
            value,
            comment,
            effect,
        }));
    };
    add(
        config.mode.is_some(),
        "mode",
        "700",
        "Only the directory's owner can use the cache. 770 lets its group in too.",
        "Scripts that run as another user get their results, but uncached and with a warning.",
    );
    add(
        config.megabytes.is_some(),
        "cachesize",
        &size(free, used, 2048 * MB),
        "The disk space for query results.",
        "Where a script passes no -cachesize, the cache can grow to this.",
    );
    add(
        config.cut.is_some(),
        "cut",
        &cut.to_string(),
        "The most matches of a query without -cut, whatever the cache's size. off means no limit.",
        "This is the default so far. It no longer follows the size, or a script's -cachesize.",
    );
    add(
        config.min_free.is_some(),
        "minfree",
        &whole_units((free / 10).min(1024 * MB)),
        "Entries are removed rather than leave less of the partition to others.",
        "On a partition that is nearly full, entries leave early or are not stored.",
    );
    add(
        config.datadir.is_some(),
        "datadir",
        "private",
        "CQP sees only the results that a script has asked for, so hits stay fast in a large cache.",
        "An id from an earlier request works in CQP only after retrieve or query has returned it.",
    );
    add(
        config.policy.is_some(),
        "policy",
        "cost",
        "A full cache keeps the results that save the most time for their size.",
        "In a full cache, a result that was quick to compute leaves before older, slow ones.",
    );
    add(
        config.timeout.is_some(),
        "timeout",
        "30 s",
        "A query that takes longer is stopped. off means no limit.",
        "A query that takes longer fails, as with a CQP error.",
    );
    add(
        config.max_queries.is_some(),
        "maxqueries",
        &cores.to_string(),
        "How many queries may run at once. Hits never wait. off means no limit.",
        "Further queries wait, and fail with \"site is busy\" if that takes too long.",
    );
    settings
}

/// Like [`for_queries`]. The file cache takes `mode` and `minfree` from the `CONFIG` above it.
pub fn for_files(config: &Options, free: u64, used: u64) -> Vec<Setting> {
    let size = Setting {
        key: "cachesize",
        value: size(free, used, 1024 * MB),
        comment: "The disk space for pages, values and files. mode and minfree follow ../CONFIG.",
        effect: "This replaces the file cache's default of 100 MB.",
    };
    Vec::from_iter(config.megabytes.is_none().then_some(size))
}
