//! When two requests are the same, and when one's result is a start for the other's.

use percent_encoding::{AsciiSet, CONTROLS, percent_decode, percent_encode};
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use super::entry::{DataFile, Metadata};
use super::request::{PARTS, Request};
use crate::Result;
use crate::corpus::Corpus;
use crate::cqp::{SessionOptions, Text};

const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%');

/// How much of a request an entry answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    /// It has the matches, but keywords from another `-keyword`.
    OtherKeywords,
    /// It has the matches, and no `-keyword` was applied to them.
    Matches,
    /// Only its order differs.
    Keywords,
    Exact,
}

/// What in CQP decides the answer to a request, apart from the corpus.
pub struct Circumstances<'a> {
    pub options: &'a SessionOptions,
    /// Whether non-ASCII text does not reach CQP in the encoding of the corpus.
    pub is_misencoded: bool,
    /// The locale and the command, if CQP would start a program to sort.
    pub external_sort: Option<String>,
    /// A checksum of those that the request refers to, if any; or why they, or the corpus,
    /// can't be checked.
    pub definitions: Result<Option<u128>, String>,
}

pub struct Identity {
    /// The original's four lines, and a fifth for what they can't tell apart.
    pub metadata: Metadata,
    /// Tells apart strings that differ only in non-ASCII spaces. The original's index file for
    /// those has to be kept to the byte, so this goes after the result in the data file.
    pub exact_strings: Option<u64>,
    /// Why the identity is not complete. Then no entry is looked up or stored.
    pub unreadable: Option<String>,
    may_set_keyword: bool,
    has_old_boundary: bool,
}

impl Identity {
    pub fn new(request: &Request, circumstances: &Circumstances) -> Result<Self> {
        let Circumstances {
            options,
            is_misencoded,
            ..
        } = *circumstances;
        let mut details: Vec<(&str, Vec<u8>)> = Vec::new();
        let mut exact_strings = None;
        for ((part, clause), text) in PARTS.iter().zip(&request.clauses).zip(request.recorded()) {
            let is_folded = |string: &Text| string.fold_spaces() != *string;
            if clause
                .strings()
                .any(|string| is_folded(&Text::from_bytes(string.bytes)))
            {
                details.push((part, text.printed()));
            } else if clause.strings().any(|string| is_folded(&string)) {
                let hasher = exact_strings.get_or_insert_with(Xxh3::new);
                clause
                    .strings()
                    .for_each(|string| hasher.update(&string.bytes));
            }
        }
        // Text that reads as UTF-8 is that to a raw CQP, but other letters once it is encoded.
        let reads_as_utf8 = |text: &&Text| {
            let is_narrow = text.characters().all(|(code, _)| code <= 0xff);
            !text.bytes.is_ascii() && is_narrow && str::from_utf8(&text.printed()).is_ok()
        };
        if is_misencoded && request.recorded().iter().any(|text| !text.bytes.is_ascii()) {
            details.push(("encoded", "otherwise".into()));
        } else if options.encodes && request.recorded().iter().any(reads_as_utf8) {
            details.push(("encoded", "yes".into()));
        }
        if !request.version.is_empty() {
            let characters = request
                .version
                .characters()
                .filter_map(|(code, _)| char::from_u32(code));
            details.push(("version", characters.collect::<String>().into()));
        }
        details.extend(
            options
                .unusual
                .iter()
                .map(|(name, value)| (*name, value.clone().into())),
        );

        if let Some(command) = &circumstances.external_sort {
            details.push(("ExternalSortCommand", command.clone().into()));
        }
        if let Ok(Some(checksum)) = circumstances.definitions {
            details.push(("definitions", format!("{checksum:032x}").into()));
        }

        let pairs = details
            .iter()
            .map(|(key, value)| format!("{key}={}", percent_encode(value, ESCAPED)));
        let fifth = Text::from(pairs.collect::<Vec<_>>().join(" "));
        let lines = request
            .recorded()
            .into_iter()
            .chain((!fifth.is_empty()).then_some(&fifth));
        let any_anchor = !options.unusual.is_empty();
        Ok(Self {
            metadata: Metadata::new(lines)?,
            exact_strings: exact_strings.map(|hasher| hasher.digest()),
            unreadable: circumstances.definitions.clone().err(),
            has_old_boundary: options.has_old_boundary,
            may_set_keyword: request.clauses[..2]
                .iter()
                .any(|c| c.may_set_keyword(any_anchor)),
        })
    }

    pub fn has_strings_of(&self, data: &DataFile) -> bool {
        data.summary
            .as_ref()
            .is_none_or(|result| result.spelling == self.exact_strings)
    }

    pub fn fit(&self, entry: &Metadata) -> Option<Fit> {
        // Release 3.6 took an old CQP's default for unusual, and recorded it.
        let plain = self
            .has_old_boundary
            .then(|| entry.without_detail(b"HardBoundary=100"));
        let (wanted, entry) = (&self.metadata, plain.as_ref().unwrap_or(entry));
        if entry == wanted {
            return Some(Fit::Exact);
        }
        let is_whole =
            entry.lines().count() == wanted.lines().count() && entry.as_bytes().ends_with(b"\n");
        if !is_whole || entry.line(4) != wanted.line(4) {
            return None;
        }
        match wanted.matching_lines(entry) {
            3 => Some(Fit::Keywords),
            2 if entry.line(2).is_empty() => Some(Fit::Matches),
            // The other -keyword has overwritten any anchors that the query set itself.
            2 if !self.may_set_keyword => Some(Fit::OtherKeywords),
            _ => None,
        }
    }

    /// The same for all processes that would compute the same entry.
    pub fn key(&self, request: &Request, corpus: Option<&Corpus>) -> String {
        let numbers = [
            corpus.map(|corpus| corpus.edition.fingerprint),
            self.exact_strings,
        ];
        let numbers = numbers.map(|number| number.unwrap_or(0).to_le_bytes());
        let stem = request.stem.to_string();
        let parts = [
            stem.as_bytes(),
            numbers.as_flattened(),
            self.metadata.as_bytes(),
        ];
        format!("{:032x}", xxh3_128(&parts.join(&0)))
    }
}

/// The keys and values on the fifth line.
pub fn details(metadata: &Metadata) -> impl Iterator<Item = (String, Vec<u8>)> {
    metadata.line(4).split(|&b| b == b' ').filter_map(|pair| {
        let (key, value) = str::from_utf8(pair).ok()?.split_once('=')?;
        Some((key.to_owned(), percent_decode(value.as_bytes()).collect()))
    })
}
