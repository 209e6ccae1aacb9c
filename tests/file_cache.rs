//! What makes an entry of the file cache stale, on a clock that the tests move.

#[path = "support/settle.rs"]
mod settle;

use std::fs;
use std::os::unix::fs::{FileExt, PermissionsExt, symlink};
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use cwb_cache::Verdict;
use cwb_cache::file_cache::{Begun, FileCache, Form, Key, Terms, Ticket, Variant, Want};
use cwb_cache::settings::Options;
use cwb_cache::store::Access;
use cwb_cache::task::finish;

use settle::let_settle;

const HOUR: Duration = Duration::from_secs(3600);
const HIT: bool = true;
const MISS: bool = false;

struct Site {
    cache: Rc<FileCache>,
    directory: tempfile::TempDir,
}

fn terms(options: &[(&str, &str)]) -> Terms {
    let pair = |&(name, value): &(&str, &str)| (name.to_owned(), value.into());
    Terms::parse(options.iter().map(pair)).unwrap()
}

fn key(name: &str) -> Key {
    Key::new(name.as_bytes())
}

impl Site {
    fn new() -> Self {
        let directory = tempfile::tempdir().unwrap();
        let cachedir = directory.path().join("cache");
        let cache = FileCache::open(&cachedir, Options::default(), Access::Script).unwrap();
        Self { cache, directory }
    }

    fn path(&self, name: &str) -> String {
        self.directory.path().join(name).to_str().unwrap().into()
    }

    fn write(&self, name: &str, content: &str) {
        let path = PathBuf::from(self.path(name));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    fn advance(&self, span: Duration) {
        self.cache.store.clock.advance(span);
    }

    fn begin(&self, name: &str, want: Want, terms: &Terms) -> Option<Box<Ticket>> {
        match finish(self.cache.begin(key(name), want, terms.clone())).unwrap() {
            Begun::Miss(ticket) => Some(ticket),
            _ => None,
        }
    }

    fn compute_with(&self, name: &str, terms: &Terms, code: impl FnOnce()) -> bool {
        let Some(ticket) = self.begin(name, Want::Computed(Variant::Plain), terms) else {
            return HIT;
        };
        code();
        finish(ticket.finish_value(Form::Bytes, b"value"));
        MISS
    }

    fn compute(&self, name: &str, terms: &Terms) -> bool {
        self.compute_with(name, terms, || ())
    }

    /// A page that has one part, which has these terms.
    fn page(&self, name: &str, part: &Terms) -> bool {
        self.compute_with(name, &terms(&[]), || {
            self.compute("part", part);
        })
    }

    fn file(&self, content: &[u8]) -> bool {
        let Some(ticket) = self.begin("plot", Want::File, &terms(&[])) else {
            return HIT;
        };
        fs::write(ticket.path().unwrap(), content).unwrap();
        finish(ticket.finish_file()).unwrap();
        MISS
    }

    fn corpus(&self) -> Terms {
        self.write("demo/word.corpus", "old");
        let entry = format!(
            "NAME \"\"\nID demo\nHOME {}\nATTRIBUTE word\n",
            self.path("demo")
        );
        self.write("registry/demo", &entry);
        terms(&[("-corpus", "DEMO"), ("-registry", &self.path("registry"))])
    }
}

/// Zeroes 64 bytes, and leaves the size and the time as they were.
fn damage(path: &std::path::Path) {
    let file = fs::File::options().write(true).open(path).unwrap();
    let modified = file.metadata().unwrap().modified().unwrap();
    file.write_all_at(&[0; 64], 100).unwrap();
    file.set_modified(modified).unwrap();
}

#[test]
fn an_entry_lives_for_its_ttl() {
    let (site, two_hours) = (Site::new(), terms(&[("-ttl", "7200")]));
    assert_eq!(site.compute("key", &two_hours), MISS);
    site.advance(HOUR);
    assert_eq!(site.compute("key", &two_hours), HIT);
    site.advance(HOUR);
    assert_eq!(site.compute("key", &two_hours), MISS);
}

#[test]
fn a_caller_can_ask_for_a_younger_entry() {
    let site = Site::new();
    site.compute("key", &terms(&[]));
    site.advance(HOUR);
    assert_eq!(site.compute("key", &terms(&[("-ttl", "3700")])), HIT);
    assert_eq!(site.compute("key", &terms(&[("-ttl", "3500")])), MISS);
}

#[test]
fn cachetime_is_the_default_life_and_ends_an_unused_entry() {
    let (site, year) = (Site::new(), terms(&[("-ttl", "31536000")]));
    let outcomes = || {
        [("default", &terms(&[])), ("used", &year)].map(|(name, terms)| site.compute(name, terms))
    };
    outcomes();
    site.compute("unused", &year);
    site.advance(23 * HOUR);
    assert_eq!(outcomes(), [HIT, HIT]);
    site.advance(2 * HOUR);
    assert_eq!(outcomes(), [MISS, HIT]);
    assert_eq!(site.compute("unused", &year), MISS);
}

#[test]
fn a_page_lives_no_longer_than_its_parts() {
    let (site, part) = (Site::new(), terms(&[("-ttl", "7200")]));
    site.compute("part", &part);
    site.advance(HOUR);
    assert_eq!(
        [site.page("page", &part), site.page("page", &part)],
        [MISS, HIT]
    );
    site.advance(HOUR);
    assert_eq!(site.page("page", &part), MISS);
}

#[test]
fn depend_on_shortens_a_life_and_never_lengthens_it() {
    let site = Site::new();
    let outcomes = || {
        [("7200", "3600"), ("3600", "7200")].map(|(first, later)| {
            let shorten = || site.cache.depend_on(&terms(&[("-ttl", later)])).unwrap();
            site.compute_with(first, &terms(&[("-ttl", first)]), shorten)
        })
    };
    assert_eq!([outcomes(), outcomes()], [[MISS; 2], [HIT; 2]]);
    site.advance(HOUR);
    assert_eq!(outcomes(), [MISS; 2]);
}

#[test]
fn an_old_value_is_served_during_a_computation_for_as_long_as_allowed() {
    let (site, terms) = (Site::new(), terms(&[("-ttl", "3600"), ("-stale", "3600")]));
    site.compute("key", &terms);
    site.advance(HOUR);
    let get = || {
        finish(site.cache.get(&key("key"), &terms))
            .unwrap()
            .is_some()
    };
    assert_eq!(get(), MISS);
    site.compute_with("key", &terms, || {
        assert_eq!(get(), HIT);
        site.advance(HOUR);
        assert_eq!(get(), MISS);
    });
}

#[test]
fn a_tag_reaches_the_pages_that_used_it_and_no_others() {
    let (site, part) = (Site::new(), terms(&[("-tags", "films")]));
    let outcomes = || {
        [
            site.page("a", &part),
            site.page("b", &part),
            site.compute("c", &terms(&[])),
        ]
    };
    outcomes();
    site.cache.invalidate(b"books").unwrap();
    assert_eq!(outcomes(), [HIT; 3]);
    site.cache.invalidate(b"films").unwrap();
    assert_eq!(outcomes(), [MISS, MISS, HIT]);
}

#[test]
fn a_directory_stands_for_its_tree() {
    let site = Site::new();
    let tree = terms(&[("-files", &site.path("views"))]);
    let link = |target: &str, name: &str| symlink(site.path(target), site.path(name)).unwrap();
    let changes: [&dyn Fn(); 9] = [
        &|| site.write("views/sub/page.tt", "one"),
        &|| site.write("views/sub/page.tt", "two"),
        &|| site.write("views/sub/deep/new.tt", ""),
        &|| fs::rename(site.path("views/sub/deep"), site.path("views/deep")).unwrap(),
        &|| fs::remove_file(site.path("views/deep/new.tt")).unwrap(),
        &|| link("elsewhere", "views/linked"),
        &|| site.write("elsewhere/part.tt", "one"),
        &|| site.write("elsewhere/part.tt", "two"),
        &|| link("views", "views/sub/loop"),
    ];
    site.compute("key", &tree);
    for (number, change) in changes.iter().enumerate() {
        change();
        let outcomes = [site.compute("key", &tree), site.compute("key", &tree)];
        assert_eq!(outcomes, [MISS, HIT], "change {number}");
    }
    site.write("views/.swap", "");
    fs::remove_file(site.path("views/.swap")).unwrap();
    assert_eq!(site.compute("key", &tree), HIT);
}

#[test]
fn a_tree_of_more_than_ten_thousand_files_is_refused() {
    let site = Site::new();
    site.write("views/0", "");
    let add = |number: u32| {
        fs::hard_link(site.path("views/0"), site.path(&format!("views/{number}"))).unwrap()
    };
    let tree = terms(&[("-files", &site.path("views"))]);
    let set = || finish(site.cache.set(&key("key"), Form::Bytes, b"", &tree));
    (1..10_000).for_each(add);
    assert!(set().unwrap());
    add(10_000);
    assert!(
        set()
            .unwrap_err()
            .to_string()
            .contains("views holds more than 10000 files")
    );
}

#[test]
fn chmod_is_no_change_to_a_corpus_but_an_edit_is() {
    let (site, other) = (Site::new(), Site::new());
    let part = site.corpus();
    let in_other_cache =
        || other.compute_with("page", &terms(&[]), || assert!(site.compute("part", &part)));
    assert_eq!(site.page("first", &part), MISS);
    let data = site.path("demo/word.corpus");
    fs::set_permissions(&data, fs::Permissions::from_mode(0o600)).unwrap();
    assert_eq!(site.page("first", &part), HIT);

    // These are built from a part that is older than the chmod.
    assert_eq!([site.page("second", &part), in_other_cache()], [MISS; 2]);
    assert_eq!([site.page("second", &part), in_other_cache()], [HIT; 2]);

    damage(data.as_ref());
    assert_eq!(
        [
            site.page("first", &part),
            site.page("second", &part),
            in_other_cache()
        ],
        [MISS; 3]
    );
}

#[test]
fn damage_to_a_file_is_a_miss_and_is_reported() {
    for size in [1000, 1_000_000] {
        let (site, content) = (Site::new(), vec![b'x'; size]);
        assert_eq!(site.file(&content), MISS);
        // Only a file that has been at rest is remembered as whole.
        let_settle(site.path("cache"));
        assert_eq!([site.file(&content), site.file(&content)], [HIT; 2]);

        let dirs = site.cache.store.dirs().unwrap().unwrap();
        let name = dirs.data.names().unwrap().remove(0);
        damage(&dirs.data.path_of(&name));
        assert!(matches!(
            site.cache.inspect(&dirs, &name),
            Some((Verdict::Damaged(_), _))
        ));
        assert_eq!([site.file(&content), site.file(&content)], [MISS, HIT]);
        assert_eq!(fs::read(dirs.data.path_of(&name)).unwrap(), content);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_large_file_is_read_once_however_often_its_time_is_renewed() {
    let bytes_read = || -> Option<usize> {
        let counters = fs::read_to_string("/proc/thread-self/io").ok()?;
        counters.split_whitespace().nth(1)?.parse().ok()
    };
    let (site, content) = (Site::new(), vec![b'x'; 4_000_000]);
    site.file(&content);
    let_settle(site.path("cache"));
    let Some(before) = bytes_read() else {
        return eprintln!("skipped: the kernel does not count what is read");
    };
    for _ in 0..3 {
        assert_eq!(site.file(&content), HIT);
        site.advance(2 * HOUR);
    }
    assert_eq!((bytes_read().unwrap() - before) / content.len(), 1);
}
