//! A corpus with a cache, and visitors that each have a cache object and a CQP.

use std::fs;
use std::path::PathBuf;

use cwb_cache::Result;
use cwb_cache::cqp::{Conversation, Link, Step, Version};
use cwb_cache::query_cache::{Answer, Arguments, Cqp, Outcome, QueryCache};
use cwb_cache::settings::Options;
use cwb_cache::store::Access;

use crate::cqp::ScriptedCqp;
use crate::settle::let_settle;

pub struct Site(tempfile::TempDir);

impl Site {
    /// `cat` is at 0 and 3.
    pub fn new() -> Self {
        let site = Self(tempfile::tempdir().unwrap());
        for directory in ["registry", "home"] {
            fs::create_dir(site.path(directory)).unwrap();
        }
        let entry = format!(
            "NAME \"\" HOME \"{}\" ATTRIBUTE word",
            site.path("home").display()
        );
        fs::write(site.path("registry/t"), entry).unwrap();
        site.encode("cat dog dog cat");
        site
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn encode(&self, words: &str) {
        fs::write(self.path("home/word.corpus"), words).unwrap();
        // An entry without checksums has to be later than this.
        let_settle(self.path("home"));
    }

    pub fn names_in(&self, directory: &str) -> Vec<String> {
        let listing = fs::read_dir(self.path("cache").join(directory))
            .into_iter()
            .flatten();
        listing
            .map(|file| file.unwrap().file_name().into_string().unwrap())
            .collect()
    }

    /// As after the original has filled the cache.
    pub fn lose_catalogue(&self) {
        for name in self
            .names_in("")
            .iter()
            .filter(|name| name.starts_with("catalogue"))
        {
            fs::remove_file(self.path("cache").join(name)).unwrap();
        }
    }

    pub fn visitor(&self) -> Visitor {
        self.visitor_with(&[], "3.5")
    }

    pub fn visitor_with(&self, settings: &[(&str, &str)], version: &str) -> Visitor {
        let mut options = Options::default();
        settings
            .iter()
            .for_each(|(key, value)| options.set(key, value).unwrap());
        let cqp = Cqp {
            number: fastrand::u64(..),
            id: None,
            version: Version::parse(version),
        };
        Visitor {
            cache: QueryCache::open(&self.path("cache"), options, Access::Script)
                .unwrap()
                .with_cqp(cqp),
            cqp: ScriptedCqp::new(&self.path("registry"), &self.path("home")),
        }
    }
}

pub fn request(query: &str, sort: &str) -> Arguments {
    Arguments {
        corpus: "T".into(),
        query: query.into(),
        sort: sort.into(),
        ..Arguments::default()
    }
}

pub struct Visitor {
    pub cache: QueryCache,
    pub cqp: ScriptedCqp,
}

impl Visitor {
    /// `go_on` is asked before each step, and drops the operation by saying no.
    pub fn query_while(
        &mut self,
        arguments: &Arguments,
        mut go_on: impl FnMut(&Step<Result<Answer>>) -> bool,
    ) -> Option<Result<Answer>> {
        let link = Link::default();
        let mut conversation = Conversation::new(link.clone(), self.cache.query(&link, arguments));
        let mut response = None;
        loop {
            response = match conversation.resume(response) {
                Step::Done(outcome) => return Some(outcome),
                step if !go_on(&step) => return None,
                Step::Run(command, purpose) => Some(self.cqp.answer(&command, &purpose)),
                Step::Waiting => None,
            };
        }
    }

    pub fn query(&mut self, arguments: &Arguments) -> Result<Answer> {
        self.query_while(arguments, |_| true).unwrap()
    }

    pub fn ask(&mut self, query: &str, sort: &str) -> (Outcome, Vec<i32>) {
        let answer = self.query(&request(query, sort)).unwrap();
        (answer.outcome, self.cqp.positions(&answer.id.to_string()))
    }

    pub fn cats(&mut self) -> (Outcome, Vec<i32>) {
        self.ask("\"cat\"", "")
    }

    /// Stores `"cat"`, and returns its id.
    pub fn id_of_cats(&mut self) -> String {
        self.query(&request("\"cat\"", "")).unwrap().id.to_string()
    }
}
