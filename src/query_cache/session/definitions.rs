//! Reads back from CQP the macros, word lists and named results that a request refers to.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;

use xxhash_rust::xxh3::Xxh3;

use super::Session;
use crate::cqp::expansion::Expansion;
use crate::cqp::references::{self, Macro, Name};
use crate::cqp::{Text, automaton};
use crate::query_cache::request::{PARTS, Request};
use crate::{Error, Result};

/// CQP copies a list in a time that grows with the square of its length.
const MAX_WORDS: usize = 10_000;
/// The cache's own word list, which is empty between calls.
const SPARE_LIST: &str = "$cwb_cache_spare";

/// The error is why the definitions can't be read.
type Readable<T = ()> = Result<T, String>;

/// A checksum of the definitions, or `None` if the request refers to none.
/// Fails if the macros make a query that would end CQP.
pub async fn checksum(session: &Session<'_>, request: &Request) -> Result<Readable<Option<u128>>> {
    let mut reader = Reader {
        session,
        encoding: &request.encoding,
        macros: BTreeMap::new(),
        hasher: None,
    };
    let mut texts = Vec::new();
    for (argument, clause) in PARTS.into_iter().zip(&request.clauses) {
        if clause.is_self_contained() {
            continue;
        }
        let text = match reader.expand(reader.bytes_of(clause.text())).await {
            Ok(text) => text,
            Err(cause) => return Ok(Err(cause)),
        };
        if argument.ends_with("query") {
            automaton::check(&text).map_err(|cause| Error::Refused { argument, cause })?;
        }
        texts.push(text);
    }
    Ok(reader.read_names_in(&texts).await)
}

/// A word list keeps the lexicon ids that it had in the last corpus of this name, however that has
/// changed since. Taking a word out makes CQP look them up again, even one that is not in it.
pub async fn forget_lexicon_ids(session: &Session<'_>) {
    // Each list ends without a line feed if it is empty, and then `exec` needs another line.
    let shown = session.link.check("show var; set Macros").await;
    let headings = shown.lines.iter().flat_map(|line| {
        line.bytes
            .split(|&b| b == b'\r')
            .map(|part| line.like(&[part]))
    });
    for heading in headings {
        if let Some(name) = heading
            .bytes
            .strip_suffix(b" = ")
            .filter(|name| references::is_word_list(name))
        {
            let command = heading.like(&[b"define ", name, b" -= 'cwb-cache/no-such-word'"]);
            session.link.check(command).await;
        }
    }
}

struct Reader<'a> {
    session: &'a Session<'a>,
    encoding: &'a Text,
    /// By name and number of arguments.
    macros: BTreeMap<String, Macro>,
    hasher: Option<Xxh3>,
}

impl Reader<'_> {
    async fn read_names_in(mut self, texts: &[Vec<u8>]) -> Readable<Option<u128>> {
        let mut names = BTreeSet::new();
        for text in texts {
            names.extend(references::names(text)?);
        }
        for name in names {
            match name {
                Name::WordList(name) => self.word_list(&name).await?,
                Name::Region(name) => self.region(&String::from_utf8_lossy(&name)).await?,
            }
        }
        Ok(self.hasher.map(|hasher| hasher.digest128()))
    }

    async fn expand(&mut self, text: Vec<u8>) -> Readable<Vec<u8>> {
        let mut expansion = Expansion::new(text);
        while let Some(call) = expansion.next_call()? {
            let name = call.signature();
            if !self.macros.contains_key(&name) {
                let shown = self
                    .read(format!("show macro {name}").as_bytes(), &name)
                    .await?;
                let found =
                    Macro::parse(&shown).ok_or(format!("the macro {name} is not defined"))?;
                if self.structures().any(|tag| found.has_argument(tag)) {
                    return Err(format!(
                        "the macro {name} names an argument after a structure"
                    ));
                }
                self.macros.insert(name.clone(), found);
            }
            expansion.replace(&self.macros[&name].expand(&call.arguments))?;
        }
        Ok(expansion.into_text())
    }

    async fn word_list(&mut self, name: &[u8]) -> Readable {
        let label = String::from_utf8_lossy(name);
        let shown = self
            .read(&[b"show ", name, b"; set Macros"].concat(), &label)
            .await?;

        // CQP pads its columns, which hides a space at the end of a word from a file. Such a word
        // is left over when the words as shown are taken out of a copy.
        let lines: Vec<_> = shown.split(|&b| b == b'\n').collect();
        // Without the heading, and the reply to `set Macros`.
        let columns = lines.get(1..lines.len() - 1).unwrap_or_default();
        let words: Vec<_> = columns
            .iter()
            .flat_map(|line| line.split(u8::is_ascii_whitespace))
            .filter(|word| !word.is_empty())
            .collect();
        if words.len() > MAX_WORDS {
            return Err(format!("{label} has more than {MAX_WORDS} words"));
        }
        let spare = SPARE_LIST.as_bytes();
        let mut commands = [b"define ", spare, b" = ", name].concat();
        let (quoted, plain): (Vec<_>, Vec<_>) =
            words.into_iter().partition(|word| word.contains(&b'"'));
        for (words, quote) in [(plain, b"\""), (quoted, b"'")] {
            for some in words.chunks(100) {
                // CQP exits on a longer string.
                let fits = |text: &Vec<u8>| text.len() < 16_000 && !text.contains(&quote[0]);
                let some = Some(some.join(&b' ')).filter(fits);
                let some = some.ok_or(format!(
                    "{label} has a word that is too long, or has both kinds of quote"
                ))?;
                // The space keeps a backslash away from the quote.
                commands.extend([b"; define ", spare, b" -= ", quote, &some, b" ", quote].concat());
            }
        }
        commands
            .extend(format!("; show {SPARE_LIST}; define {SPARE_LIST} = ''; set Macros").bytes());
        self.read(&commands, &label).await.map(drop)
    }

    /// Through a file, which is ten times as fast as through `CWB::CQP`.
    async fn region(&mut self, name: &str) -> Readable {
        let (session, unreadable) = (self.session, || {
            format!("the result {name} can't be read back")
        });
        let result = session.corpus.result(name.into());
        let ask_size = async || session.link.check(format!("size {result}")).await.output();
        session.remember_results().await;
        let mut size = ask_size().await;
        if size.is_err() && session.list_saved(Some(&result)).await {
            size = ask_size().await;
        }
        let Ok(size) = size else {
            let is_structure = self.structures().any(|tag| tag == name.as_bytes());
            return is_structure.then_some(()).ok_or_else(unreadable);
        };
        let directory = session
            .store
            .work()
            .temporaries()
            .next()
            .ok_or_else(unreadable)?;
        let path = directory.dir().path_of("dump");
        let dump = session
            .with_path(&format!("dump {result} > "), &path)
            .map_err(|error| error.to_string())?;
        session
            .link
            .check(dump)
            .await
            .output()
            .map_err(|_| unreadable())?;

        let mut file = std::fs::File::open(path).map_err(|_| unreadable())?;
        let (hasher, mut rows, mut buffer) =
            (self.hasher.get_or_insert_default(), 0, vec![0; 1 << 16]);
        hasher.update(result.to_string().as_bytes());
        while let length @ 1.. = file.read(&mut buffer).map_err(|_| unreadable())? {
            hasher.update(&buffer[..length]);
            rows += buffer[..length].iter().filter(|&&b| b == b'\n').count() as u64;
        }
        // CQP reports nothing when the disk is full.
        (size.first().map(Text::as_count) == Some(rows))
            .then_some(())
            .ok_or_else(unreadable)
    }

    /// Runs `commands`, adds their output to the checksum, and returns it.
    async fn read(&mut self, commands: &[u8], what: &str) -> Readable<Vec<u8>> {
        let unreadable = || format!("{what} can't be read back");
        let is_characters = self.session.options.encodes;
        let reply = self
            .session
            .link
            .check(Text {
                bytes: commands.into(),
                is_characters,
            })
            .await;
        let lines = reply.output().map_err(|_| unreadable())?;
        // Different bytes that `CWB::CQP` could not decode would all look like this.
        if lines
            .iter()
            .any(|line| line.characters().any(|(code, _)| code == 0xfffd))
        {
            return Err(unreadable());
        }
        let lines = lines.iter().map(|line| self.bytes_of(line));
        let output = lines.collect::<Vec<_>>().join(&b'\n');
        let hasher = self.hasher.get_or_insert_default();
        hasher.update(&output);
        // CQP has these letters as other bytes.
        if is_characters && !output.is_ascii() && !self.encoding.bytes.starts_with(b"utf") {
            hasher.update(&self.encoding.after("encoded as ").bytes);
        }
        hasher.update(&[0]);
        Ok(output)
    }

    /// In UTF-8 if `CWB::CQP` encodes, and otherwise as CQP gets it.
    fn bytes_of(&self, text: &Text) -> Vec<u8> {
        match (self.session.options.encodes, text.is_characters) {
            (false, _) => text.printed(),
            (true, true) => text.bytes.clone(),
            (true, false) => text
                .bytes
                .iter()
                .copied()
                .map(char::from)
                .collect::<String>()
                .into(),
        }
    }

    fn structures(&self) -> impl Iterator<Item = &Vec<u8>> {
        self.session
            .state()
            .into_iter()
            .flat_map(|state| &state.structures)
    }
}
