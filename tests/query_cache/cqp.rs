//! A scripted CQP. Its corpus `T` is the words in `word.corpus`, and a query is one word, a word
//! list or a macro. Like the real one, it reads the corpus once for each spelling of the registry.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use cwb_cache::cqp::{Command, Purpose, Response, Stopped, Text};

#[derive(Clone, Default)]
struct Matches {
    /// In sort order.
    positions: Vec<i32>,
    is_sorted: bool,
    registry: String,
}

#[derive(Default)]
pub struct ScriptedCqp {
    home: PathBuf,
    /// `None` while it uses its built-in registry.
    pub registry: Option<String>,
    built_in: String,
    directory: PathBuf,
    opened: HashMap<String, Vec<String>>,
    results: HashMap<String, Matches>,
    /// What `$list` and `/macro[]` stand for.
    pub definitions: HashMap<String, String>,
    pub strategy: Option<&'static str>,
    /// So many probes are answered with a message alone.
    pub failing_probes: u32,
    pub queries_run: u32,
}

impl ScriptedCqp {
    pub fn new(registry: &Path, home: &Path) -> Self {
        let registry = registry.to_str().unwrap().to_owned();
        Self {
            home: home.into(),
            built_in: registry.clone(),
            registry: Some(registry),
            ..Self::default()
        }
    }

    pub fn positions(&self, id: &str) -> Vec<i32> {
        self.results[id.trim_start_matches("T:")].positions.clone()
    }

    pub fn has(&self, id: &str) -> bool {
        self.results.contains_key(id.trim_start_matches("T:"))
    }

    /// The word `slow` takes longer than any time limit.
    pub fn answer(&mut self, command: &Command, purpose: &Purpose) -> Response {
        let (text, mut response) = (command.text.to_string(), Response::default());
        if text.starts_with("set Registry;") && self.failing_probes > 0 {
            self.failing_probes -= 1;
            return Err(vec!["PARSE ERROR".into()]).into();
        }
        for part in text.split("; ") {
            match self.run(part.trim_end()) {
                Some(lines) => response.lines.extend(lines.into_iter().map(Text::from)),
                None => response.messages.push(format!("CQP Error: {part}").into()),
            }
        }
        let is_limited = matches!(purpose, Purpose::Evaluation(how) if how.time_left.is_some());
        response.stopped = (is_limited && text.contains("slow")).then_some(Stopped::Interrupted);
        response
    }

    fn run(&mut self, command: &str) -> Option<Vec<String>> {
        let option = |name: &str, value: &str| Some(vec![format!("[x]\t{name} =  {value}")]);
        let words: Vec<_> = command
            .split(' ')
            .map(|word| word.trim_start_matches("T:").trim_matches('\''))
            .collect();
        match words[..] {
            ["T"]
            | ["set", "AutoSave", _]
            | ["show", "var" | "corpora" | "active"]
            | ["define", ..] => {}
            ["set", "Registry"] => {
                return option("Registry", self.registry.as_deref().unwrap_or("<no value>"));
            }
            ["set", "MatchingStrategy"] => {
                return option("MatchingStrategy", self.strategy.unwrap_or("standard"));
            }
            ["set", "Registry", path] => self.registry = Some(path.into()),
            ["set", "DataDirectory", path] => self.directory = path.into(),
            ["set", _] | ["show", "$cwb_cache_spare"] => {}
            ["show", "macro", name] => {
                let name = format!("/{}[]", name.strip_suffix("(0)")?);
                return Some(vec![
                    format!("{name} = "),
                    self.definitions.get(&name)?.clone(),
                ]);
            }
            ["show", list] => return Some(vec![self.definitions.get(list)?.clone()]),
            ["size", name] => return Some(vec![self.find(name)?.positions.len().to_string()]),
            ["undump", name, ..] => self.search(name, ""),
            ["discard", name] => drop(self.results.remove(name)?),
            ["save", name] => self.save(name)?,
            ["sort", name, ref clause @ ..] => {
                let result = self.results.get_mut(name)?;
                result.is_sorted = !clause.is_empty();
                result
                    .positions
                    .sort_by_key(|&at| if clause.contains(&"desc") { -at } else { at });
            }
            // A constraint on a corpus that is not aligned fails without a message.
            [_, "=", _, ":NOPE", ..] => {}
            [name, "=", query, "cut", cut] => {
                self.queries_run += 1;
                let mut word = query.to_owned();
                while word.starts_with(['$', '/']) {
                    word = self.definitions.get(&word)?.clone();
                }
                self.search(name, word.trim_matches('"'));
                self.results
                    .get_mut(name)?
                    .positions
                    .truncate(cut.parse().ok()?);
            }
            [name, "=", source] => {
                let copy = self.find(source)?;
                self.results.insert(name.into(), copy);
            }
            _ => return None,
        }
        Some(Vec::new())
    }

    fn search(&mut self, name: &str, word: &str) {
        let registry = self.registry.clone().unwrap_or(self.built_in.clone());
        let read = || fs::read_to_string(self.home.join("word.corpus")).unwrap();
        let words = self
            .opened
            .entry(registry.clone())
            .or_insert_with(|| read().split(' ').map(String::from).collect());
        let positions = (0..)
            .zip(&*words)
            .filter(|(_, other)| *other == word)
            .map(|(at, _)| at)
            .collect();
        self.results.insert(
            name.into(),
            Matches {
                positions,
                is_sorted: false,
                registry,
            },
        );
    }

    /// A file in the data directory hides a result of its name. An empty one is a reserved id.
    fn find(&mut self, name: &str) -> Option<Matches> {
        if let Some(bytes) = fs::read(self.directory.join(format!("T:{name}")))
            .ok()
            .filter(|bytes| !bytes.is_empty())
        {
            let registry =
                String::from_utf8_lossy(bytes[4..].split(|&b| b == 0).next()?).into_owned();
            let body = bytes[(registry.len() + 7).next_multiple_of(4)..]
                .as_chunks()
                .0;
            let numbers: Vec<_> = body.iter().copied().map(i32::from_ne_bytes).collect();
            let count = numbers[0] as usize;
            let is_sorted = count > 0 && numbers[1 + 2 * count] > 0;
            let row = |line| {
                if is_sorted {
                    numbers[2 + 2 * count + line] as usize
                } else {
                    line
                }
            };
            let positions = (0..count).map(|line| numbers[1 + 2 * row(line)]).collect();
            self.results.insert(
                name.into(),
                Matches {
                    positions,
                    is_sorted,
                    registry,
                },
            );
        }
        self.results.get(name).cloned()
    }

    fn save(&self, name: &str) -> Option<()> {
        let result = self.results.get(name)?;
        let mut rows = result.positions.clone();
        rows.sort();
        let mut numbers = vec![rows.len() as i32];
        numbers.extend(rows.iter().flat_map(|&at| [at, at]));
        if !rows.is_empty() {
            let order = result
                .positions
                .iter()
                .map(|at| rows.binary_search(at).unwrap() as i32);
            let order: Vec<_> = order.filter(|_| result.is_sorted).collect();
            numbers.extend([&[order.len() as i32], &order[..], &[0, 0]].concat());
        }
        let mut bytes = [
            &0x0228_4689_i32.to_ne_bytes(),
            result.registry.as_bytes(),
            b"\0T\0",
        ]
        .concat();
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        bytes.extend(numbers.into_iter().flat_map(i32::to_ne_bytes));
        fs::write(self.directory.join(format!("T:{name}")), bytes).ok()
    }
}
