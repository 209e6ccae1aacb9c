//! Every option, and where it may be given.

/// The options, and what takes them: `CONFIG`, a constructor, a method, or either page cache.
#[rustfmt::skip]
const OPTIONS: [(&str, &str); 15] = [
    ("cqp",                                      "Cache"),
    ("cachedir",                                 "Cache FileCache PageCache"),
    ("cachesize cachetime policy backoff",       "Cache FileCache PageCache CONFIG"),
    ("mode locktimeout minfree",                 "Cache FileCache PageCache CONFIG"),
    ("datadir timeout maxqueries planner cut",   "Cache CONFIG"),
    ("remote",                                   "CONFIG"),
    ("corpus query subquery sort keyword cut",   "query"),
    ("version timeout",                          "query"),
    ("ttl tags files corpus",                    "get compute depend_on PageCache"),
    ("registry",                                 "get compute depend_on PageCache FileCache"),
    ("version stale",                            "get compute"),
    ("refresh wait",                             "compute"),
    ("tag tags",                                 "invalidate"),
    ("definitions post always explain",          "PageCache"),
    ("ignore_cookies ignore_variables",          "PageCache"),
];

/// The names, without a dash, of the options that `taker` takes.
pub fn option_names(taker: &str) -> impl Iterator<Item = &'static str> {
    let taker = match taker {
        "set" | "open" => "get",
        "memoize" | "capture" | "file" => "compute",
        other => other,
    };
    let rows = OPTIONS
        .iter()
        .filter(move |row| row.1.split(' ').any(|t| t == taker));
    rows.flat_map(|(names, _)| names.split(' '))
}
