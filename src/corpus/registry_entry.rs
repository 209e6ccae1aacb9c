//! Reads from a corpus's registry file where its data is, by CQP's grammar:
//!
//! ```text
//! NAME "..."  [ID name]  [HOME path]  [INFO path]  [ADMIN name]  [HOST, USER, GROUP { names }]
//! ##:: property = value ...
//! ATTRIBUTE name [path | { COMPONENT path ... }]    STRUCTURE name [path]    ALIGNED name [path]
//! ```

use std::iter::Peekable;

use super::registry_tokens::{Token, tokens};

const COMPONENTS: [&str; 7] = [
    "CORPUS", "REVCORP", "REVCIDX", "FREQS", "LEXICON", "LEXIDX", "LEXSRT",
];

#[derive(Debug, Default, PartialEq)]
pub struct RegistryEntry {
    /// `HOME`, and the directories of attributes and components that have their own.
    pub directories: Vec<Vec<u8>>,
    /// The data files are named `stem` or `stem.something`.
    pub stems: Vec<Vec<u8>>,
    pub structures: Vec<Vec<u8>>,
    pub aligned: Vec<Vec<u8>>,
    pub is_utf8: bool,
    /// A component's path with a variable whose value only CQP knows.
    pub unresolved: Option<Vec<u8>>,
    /// The entry without its comments and layout, and with a number in place of each directory.
    /// So it stays the same when the corpus moves.
    pub meaning: Vec<u8>,
}

impl RegistryEntry {
    /// `None` for a file that CQP rejects.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut input = Input {
            tokens: Vec::from_iter(tokens(text)).into_iter().peekable(),
            meaning: Vec::with_capacity(512),
        };
        let mut entry = Self::default();
        let home = entry.header(&mut input)?;
        entry.add_directory(home.clone(), &mut input);
        while input.tokens.peek().is_some() {
            entry.declaration(&mut input, home.as_deref().unwrap_or_default())?;
        }
        entry.meaning = input.meaning;
        (!entry.stems.is_empty()).then_some(entry)
    }

    pub fn owns_file(&self, name: &[u8]) -> bool {
        let owns = |stem: &Vec<u8>| matches!(name.strip_prefix(&stem[..]), Some([] | [b'.', ..]));
        self.stems.iter().any(owns)
    }

    /// Returns `HOME`, which may be left out.
    fn header(&mut self, input: &mut Input) -> Option<Option<Vec<u8>>> {
        input.expect("NAME")?;
        input.value()?;
        let mut home = None;
        for keyword in ["ID", "HOME", "INFO", "ADMIN"] {
            if input.take(keyword) {
                let value = input.path()?;
                if matches!(keyword, "ID" | "ADMIN") {
                    input.note(&value);
                }
                home = home.or((keyword == "HOME").then_some(value));
            }
        }
        for keyword in ["HOST", "USER", "GROUP"] {
            if input.take(keyword) {
                input.expect("{")?;
                while input.name().is_some() {}
                input.expect("}")?;
            }
        }
        while input.take("##::") {
            let name = input.name()?;
            input.expect("=")?;
            let value = input.value()?.to_ascii_lowercase();
            if name == b"charset" {
                self.is_utf8 = matches!(&value[..], b"utf8" | b"utf-8");
            }
        }
        Some(home)
    }

    fn declaration(&mut self, input: &mut Input, home: &[u8]) -> Option<()> {
        let Token::Fixed(keyword) = input.tokens.next()? else {
            return None;
        };
        input.note(keyword);
        let name = input.name()?;
        match keyword {
            b"ATTRIBUTE" if input.take("{") => self.components(input, &name, home)?,
            b"ATTRIBUTE" => self.add_directory(input.path(), input),
            b"STRUCTURE" | b"ALIGNED" => {
                self.add_directory(input.path(), input);
                match keyword {
                    b"ALIGNED" => self.aligned.push(name.clone()),
                    _ => self.structures.push(name.clone()),
                }
            }
            // These have no files that CQP reads.
            b"MAPTABLE" | b"NGRAM" => return input.name().map(|_| drop(input.path())),
            b"DYNAMIC" => loop {
                match input.tokens.next()? {
                    Token::Word(text) | Token::Fixed(text) => input.note(text),
                    Token::String(command) => {
                        input.note(&command);
                        return Some(());
                    }
                }
            },
            _ => return None,
        }
        self.stems.push(name);
        Some(())
    }

    fn components(&mut self, input: &mut Input, attribute: &[u8], home: &[u8]) -> Option<()> {
        let mut directory = home.to_vec();
        while !input.take("}") {
            let is_directory = input.take("DIR");
            if !is_directory {
                COMPONENTS.into_iter().find(|name| input.take(name))?;
            }
            let variables = [("APATH", home), ("ANAME", attribute), ("DIR", &directory)];
            let written = input.path()?;
            match expand(&written, &variables) {
                None => self.unresolved = Some(written),
                Some(path) if is_directory => {
                    directory.clone_from(&path);
                    self.add_directory(Some(path), input);
                }
                Some(mut path) => {
                    let name = path.iter().rposition(|&b| b == b'/').map_or(0, |at| at + 1);
                    input.note(&path[name..]);
                    self.stems.push(path.split_off(name));
                    self.add_directory(Some(path), input);
                }
            }
        }
        Some(())
    }

    fn add_directory(&mut self, path: Option<Vec<u8>>, input: &mut Input) {
        let Some(path) = path else {
            return;
        };
        let known = self.directories.iter().position(|known| *known == path);
        input.note(&(known.unwrap_or(self.directories.len()) as u64).to_le_bytes());
        self.directories.extend(known.is_none().then_some(path));
    }
}

/// `None` if `path` has another `$VARIABLE` than these.
fn expand(path: &[u8], variables: &[(&str, &[u8])]) -> Option<Vec<u8>> {
    let mut pieces = path.split(|&b| b == b'$');
    let mut expanded = pieces.next()?.to_vec();
    for piece in pieces {
        let length = piece.iter().take_while(|b| b.is_ascii_uppercase()).count();
        let (name, rest) = piece.split_at(length);
        let (_, value) = variables.iter().find(|known| known.0.as_bytes() == name)?;
        expanded.extend([value, rest].concat());
    }
    Some(expanded)
}

/// Each method takes the next token only if it is of that kind.
struct Input<'a> {
    tokens: Peekable<std::vec::IntoIter<Token<'a>>>,
    /// What has been taken, but for paths.
    meaning: Vec<u8>,
}

impl Input<'_> {
    fn note(&mut self, text: &[u8]) {
        self.meaning.extend((text.len() as u32).to_le_bytes());
        self.meaning.extend(text);
    }

    fn take(&mut self, fixed: &str) -> bool {
        let found = self
            .tokens
            .next_if(|token| matches!(token, Token::Fixed(text) if *text == fixed.as_bytes()));
        found.inspect(|_| self.note(fixed.as_bytes())).is_some()
    }

    fn expect(&mut self, fixed: &str) -> Option<()> {
        self.take(fixed).then_some(())
    }

    fn name(&mut self) -> Option<Vec<u8>> {
        matches!(self.tokens.peek()?, Token::Word(_)).then(|| self.value())?
    }

    fn value(&mut self) -> Option<Vec<u8>> {
        self.path().inspect(|value| self.note(value))
    }

    fn path(&mut self) -> Option<Vec<u8>> {
        match self
            .tokens
            .next_if(|token| !matches!(token, Token::Fixed(_)))?
        {
            Token::Word(word) | Token::Fixed(word) => Some(word.to_vec()),
            Token::String(text) => Some(text),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn directories(text: &str) -> Option<Vec<String>> {
        let found = RegistryEntry::parse(text.as_bytes())?
            .directories
            .into_iter();
        Some(found.map(|path| String::from_utf8(path).unwrap()).collect())
    }

    #[test]
    fn finds_directories_attributes_and_alignments() {
        let entry = RegistryEntry::parse(
            b"NAME \"\" # HOME /no\nHOME \"/my corpora/a\"\n##:: charset  = \"utf8\" # note\n\
              ATTRIBUTE word\nATTRIBUTE pos other\nSTRUCTURE s\t# <s/>\nALIGNED b\n",
        )
        .unwrap();
        assert_eq!(entry.directories, [&b"/my corpora/a"[..], b"other"]);
        assert_eq!(
            (&entry.aligned, &entry.structures),
            (&vec![b"b".to_vec()], &vec![b"s".to_vec()])
        );
        assert!(entry.is_utf8 && entry.owns_file(b"pos.lexicon.idx") && entry.owns_file(b"b.alx"));
        assert!(!entry.owns_file(b"words.txt") && !entry.owns_file(b".info"));
    }

    #[test]
    fn line_ends_matter_only_to_comments_and_strings() {
        for (header, home) in [
            ("HOME\n  /a", "/a"),
            ("ID t HOME /a", "/a"),
            (r#"HOME "/a \"b\" \\c""#, r#"/a "b" \c"#),
            ("HOME \"/not closed\n", "/not closed"),
            ("#\nHOME /swallowed\nHOME /a#b", "/a#b"),
        ] {
            assert_eq!(
                directories(&format!("NAME \"t\" {header} ATTRIBUTE word")).unwrap(),
                [home]
            );
        }
    }

    #[test]
    fn components_can_be_anywhere() {
        let text = "NAME \"\" HOME /h ATTRIBUTE word { DIR $APATH/$ANAME LEXICON /shared/words }";
        assert_eq!(directories(text).unwrap(), ["/h", "/h/word", "/shared/"]);
        assert!(
            RegistryEntry::parse(text.as_bytes())
                .unwrap()
                .owns_file(b"words.idx")
        );
        let entry = RegistryEntry::parse(b"NAME \"\" ATTRIBUTE word { DIR $HOME/x }").unwrap();
        assert_eq!(entry.unresolved.unwrap(), b"$HOME/x");
    }

    #[test]
    fn the_meaning_leaves_out_paths_and_comments() {
        let meaning = |text: &str| RegistryEntry::parse(text.as_bytes()).unwrap().meaning;
        let entry =
            "NAME \"a\" HOME /h INFO /h/i ##:: charset = utf8 ATTRIBUTE word ATTRIBUTE pos /p";
        let moved = entry.replace(" /", "\n# moved\n/srv/");
        assert_eq!(meaning(entry), meaning(&moved));
        for (old, new) in [
            ("\"a\"", "\"b\""),
            ("utf8", "latin1"),
            ("ATTRIBUTE pos", "STRUCTURE pos"),
            ("pos", "tag"),
            ("/p", "/h"),
            ("word ATTRIBUTE pos /p", "word /p ATTRIBUTE pos"),
        ] {
            assert_ne!(meaning(entry), meaning(&entry.replace(old, new)), "{new}");
        }
    }

    #[test]
    fn rejects_what_cqp_rejects() {
        for text in [
            "",
            "HOME /a ATTRIBUTE word",
            "NAME \"\" HOME /a",
            "NAME \"\" ATTRIBUTE word HOME /a",
        ] {
            assert_eq!(directories(text), None, "{text}");
        }
    }
}
