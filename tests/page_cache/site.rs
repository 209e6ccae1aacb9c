//! An application behind the page cache. Its body is the number of the run that made the page.

use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, UNIX_EPOCH};

use cwb_cache::file_cache::FileCache;
use cwb_cache::page_cache::{Outcome, PageOptions, Request, Variables, look_up};
use cwb_cache::settings::Options;
use cwb_cache::store::Access;
use cwb_cache::task::finish;

pub type Pairs<'a> = &'a [(&'a str, &'a str)];

pub struct Site<'a> {
    pub cache: Rc<FileCache>,
    options: PageOptions,
    /// The application's header lines.
    pub head: String,
    /// The variables that it reads.
    pub reads: &'a [&'a str],
    runs: Cell<u32>,
    _directory: tempfile::TempDir,
}

fn owned(pairs: Pairs) -> impl Iterator<Item = (String, Vec<u8>)> {
    (pairs.iter()).map(|&(name, value)| (name.to_owned(), value.into()))
}

impl<'a> Site<'a> {
    pub fn new(options: Pairs, head: &str) -> Self {
        let directory = tempfile::tempdir().unwrap();
        Self {
            cache: FileCache::open(directory.path(), Options::default(), Access::Script).unwrap(),
            options: PageOptions::parse(owned(&[("-always", "1")]).chain(owned(options))).unwrap(),
            head: head.lines().map(|line| format!("{line}\n")).collect(),
            reads: &[],
            runs: Cell::new(0),
            _directory: directory,
        }
    }

    pub fn reading(options: Pairs, reads: &'a [&'a str]) -> Self {
        Self {
            reads,
            ..Self::new(options, "")
        }
    }

    pub fn advance(&self, seconds: u64) {
        self.cache.store.clock.advance(Duration::from_secs(seconds));
    }

    /// The HTTP date of so many seconds from now.
    pub fn date(&self, seconds: i64) -> String {
        let since_1970 = self.cache.store.clock.now().0 / 1_000_000_000 + seconds;
        httpdate::fmt_http_date(UNIX_EPOCH + Duration::from_secs(since_1970 as u64))
    }

    /// The response in CGI's form. A `body` among the variables makes the request a POST.
    pub fn ask(&self, variables: Pairs) -> String {
        let mut variables: Variables = owned(variables).collect();
        let body = variables.remove("body").unwrap_or_default();
        let method = if body.is_empty() { "GET" } else { "POST" };
        let length = body.len().to_string();
        for (name, value) in owned(&[("REQUEST_METHOD", method), ("CONTENT_LENGTH", &length)]) {
            variables.entry(name).or_insert(value);
        }
        let run = || {
            self.runs.set(self.runs.get() + 1);
            format!("{}\n{}", self.head, self.runs.get())
        };
        let mut request = Request::new(variables, &self.options);
        request.body = body;
        let answer = match finish(look_up(&self.cache, &self.options, request)) {
            Outcome::Hit(answer) => answer,
            Outcome::Bypass => return run(),
            Outcome::Miss(mut build) => {
                self.reads.iter().for_each(|name| build.read(name));
                let response = run();
                let Some(answer) = finish(build.finish(response.as_bytes())) else {
                    return response;
                };
                answer
            }
        };
        String::from_utf8([answer.head, answer.body].concat()).unwrap()
    }

    /// Which run each request gets its page from.
    pub fn runs(&self, requests: &[Pairs]) -> Vec<u32> {
        let run = |request: &Pairs| self.ask(request).lines().last().unwrap().parse().unwrap();
        requests.iter().map(run).collect()
    }

    pub fn is_hit(&self) -> bool {
        self.ask(&[]).contains("X-Cache: hit")
    }
}

pub fn header<'a>(response: &'a str, name: &str) -> Option<&'a str> {
    (response.lines()).find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
}
