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
}

impl RegistryEntry {
    /// `None` for a file that CQP rejects.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut input = Input(Vec::from_iter(tokens(text)).into_iter().peekable());
        let mut entry = Self::default();
        let home = entry.header(&mut input)?;
        entry.add_directory(home.clone());
        while input.0.peek().is_some() {
            entry.declaration(&mut input, home.as_deref().unwrap_or_default())?;
        }
        (!entry.stems.is_empty()).then_some(entry)
    }

    pub fn owns_file(&self, name: &[u8]) -> bool {
        let owns = |stem: &Vec<u8>| matches!(name.strip_prefix(&stem[..]), Some([] | [b'.', ..]));
        self.stems.iter().any(owns)
    }

    /// Returns `HOME`, which may be left out.
    fn header(&mut self, input: &mut Input) -> Option<Option<Vec<u8>>> {
        input.expect("NAME")?;
        input.path()?;
        let mut home = None;
        for keyword in ["ID", "HOME", "INFO", "ADMIN"] {
            if input.take(keyword) {
                let value = input.path()?;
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
            let value = input.path()?.to_ascii_lowercase();
            if name == b"charset" {
                self.is_utf8 = matches!(&value[..], b"utf8" | b"utf-8");
            }
        }
        Some(home)
    }

    fn declaration(&mut self, input: &mut Input, home: &[u8]) -> Option<()> {
        let Token::Fixed(keyword) = input.0.next()? else {
            return None;
        };
        let name = input.name()?;
        match keyword {
            b"ATTRIBUTE" if input.take("{") => self.components(input, &name, home)?,
            b"ATTRIBUTE" => self.add_directory(input.path()),
            b"STRUCTURE" | b"ALIGNED" => {
                self.add_directory(input.path());
                match keyword {
                    b"ALIGNED" => self.aligned.push(name.clone()),
                    _ => self.structures.push(name.clone()),
                }
            }
            // These have no files that CQP reads.
            b"MAPTABLE" | b"NGRAM" => return input.name().map(|_| drop(input.path())),
            b"DYNAMIC" => return input.0.find(|t| matches!(t, Token::String(_))).map(drop),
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
                    self.add_directory(Some(path));
                }
                Some(mut path) => {
                    let name = path.iter().rposition(|&b| b == b'/').map_or(0, |at| at + 1);
                    self.stems.push(path.split_off(name));
                    self.add_directory(Some(path));
                }
            }
        }
        Some(())
    }

    fn add_directory(&mut self, path: Option<Vec<u8>>) {
        let new = path.filter(|path| !self.directories.contains(path));
        self.directories.extend(new);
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
struct Input<'a>(Peekable<std::vec::IntoIter<Token<'a>>>);

impl Input<'_> {
    fn take(&mut self, fixed: &str) -> bool {
        self.0
            .next_if(|token| matches!(token, Token::Fixed(text) if *text == fixed.as_bytes()))
            .is_some()
    }

    fn expect(&mut self, fixed: &str) -> Option<()> {
        self.take(fixed).then_some(())
    }

    fn name(&mut self) -> Option<Vec<u8>> {
        matches!(self.0.peek()?, Token::Word(_)).then(|| self.path())?
    }

    fn path(&mut self) -> Option<Vec<u8>> {
        match self.0.next_if(|token| !matches!(token, Token::Fixed(_)))? {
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
