//! Frequencies for the planner, from the corpus's own files. CQP has no command that tells one
//! without listing every occurrence. A wrong figure costs time, and cannot change a result.
//!
//! | file | holds, in big-endian integers of 32 bits |
//! |---|---|
//! | `.lexicon` | no integers, but each type, ending in NUL |
//! | `.lexicon.idx`, `.corpus.cnt` | for each type its offset there, and its frequency |
//! | `.lexicon.srt` | the types' numbers, sorted by their bytes taken as signed |
//! | `.corpus`, `.huf.syn` | one for each token; if compressed, one for each 128 |
//! | `.rng` | two for each region |

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;
use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::FileExt;

use regex_lite::RegexBuilder;

use crate::corpus::Corpus;
use crate::cqp::syntax::Comparison;
use crate::query_cache::plan::Frequencies;

/// A regular expression is tried on the types of so many tokens.
const SAMPLE: u64 = 2048;
/// These keep the guesses quick, however long and odd the query is.
const MAX_COUNTS: u32 = 200;
const MAX_ESTIMATES: u32 = 16;
const MAX_REGEX_BYTES: usize = 1 << 14;

/// A type, and how many tokens it stands for.
type Sampled = (String, u64);

pub struct Lexicons<'a> {
    corpus: &'a Corpus,
    /// By the text of the comparison.
    known: RefCell<HashMap<Vec<u8>, Option<u64>>>,
    counts_left: Cell<u32>,
    estimates_left: Cell<u32>,
    /// By attribute.
    samples: RefCell<HashMap<String, Option<Vec<Sampled>>>>,
}

impl Frequencies for Lexicons<'_> {
    fn tokens(&self) -> Option<u64> {
        let compressed = || Some(self.integers("word.huf.syn")? * 128);
        self.integers("word.corpus").or_else(compressed)
    }

    fn regions(&self, structure: &str) -> Option<u64> {
        Some(self.integers(&format!("{structure}.rng"))? / 2)
    }

    fn frequency(&self, comparison: &Comparison) -> Option<u64> {
        let mut known = self.known.borrow_mut();
        let entry = known.entry(comparison.text());
        *entry.or_insert_with(|| self.look_up(comparison))
    }
}

impl<'a> Lexicons<'a> {
    pub fn new(corpus: &'a Corpus) -> Self {
        Self {
            corpus,
            known: RefCell::default(),
            counts_left: Cell::new(MAX_COUNTS),
            estimates_left: Cell::new(MAX_ESTIMATES),
            samples: RefCell::default(),
        }
    }

    fn integers(&self, name: &str) -> Option<u64> {
        Some(self.corpus.file(name)?.1 / 4)
    }

    fn open(&self, attribute: &str, ending: &str) -> Option<File> {
        let (path, size) = self.corpus.file(&format!("{attribute}.{ending}"))?;
        // Opening a pipe, whose size is 0, could wait for ever.
        (size > 0).then(|| File::open(path).ok())?
    }

    fn look_up(&self, comparison: &Comparison) -> Option<u64> {
        let (attribute, flags) = (comparison.attribute, comparison.flags);
        let text = decode(&comparison.string[1..comparison.string.len() - 1]);
        let is_plain = |text: &str| !text.contains(|sign| r"[](){}.*+|?\".contains(sign));
        if flags == b"%l" {
            return self.count(attribute, &text);
        }
        if flags.is_empty() && text.split('|').all(is_plain) {
            let words = text.split('|');
            return words.map(|word| self.count(attribute, word)).sum();
        }
        self.estimate(attribute, &text, flags.contains(&b'c'))
    }

    /// The frequency of one type, by binary search.
    fn count(&self, attribute: &str, word: &str) -> Option<u64> {
        spend(&self.counts_left)?;
        let mut wanted: Vec<u8> = match self.corpus.is_utf8 {
            true => word.into(),
            false => word.chars().map(|letter| letter as u8).collect(),
        };
        wanted.push(0);
        let open = |ending| self.open(attribute, ending);
        let (sorted, offsets, types) =
            (open("lexicon.srt")?, open("lexicon.idx")?, open("lexicon")?);
        let (mut low, mut high) = (0, sorted.metadata().ok()?.len() / 4);
        let mut found = vec![0; wanted.len()];
        while low < high {
            let middle = low.midpoint(high);
            let number = integer_at(&sorted, middle)?;
            let length = types
                .read_at(&mut found, integer_at(&offsets, number)?)
                .ok()?;
            let signed = |byte: &u8| byte.cast_signed();
            match (found[..length].iter().map(signed)).cmp(wanted.iter().map(signed)) {
                Ordering::Less => low = middle + 1,
                Ordering::Greater => high = middle,
                Ordering::Equal => return integer_at(&open("corpus.cnt")?, number),
            }
        }
        Some(0)
    }

    /// `%d` is ignored, and a pattern that only CQP's engine understands has no estimate.
    fn estimate(&self, attribute: &str, pattern: &str, ignores_case: bool) -> Option<u64> {
        spend(&self.estimates_left)?;
        let regex = RegexBuilder::new(&format!("^(?:{pattern})$"))
            .case_insensitive(ignores_case)
            .size_limit(MAX_REGEX_BYTES)
            .build()
            .ok()?;
        let mut samples = self.samples.borrow_mut();
        let sample = samples
            .entry(attribute.into())
            .or_insert_with(|| self.sample(attribute));
        let matching = sample
            .as_ref()?
            .iter()
            .filter(|(word, _)| regex.is_match(word));
        // What the sample lacks is rare, but seldom absent.
        let unseen = self.tokens()? / SAMPLE / 8;
        Some(matching.map(|(_, weight)| weight).sum::<u64>() + unseen)
    }

    /// Lines the tokens up by type, and takes them at equal intervals.
    fn sample(&self, attribute: &str) -> Option<Vec<Sampled>> {
        let open = |ending| self.open(attribute, ending).map(BufReader::new);
        let (mut counts, mut offsets) = (open("corpus.cnt")?, open("lexicon.idx")?);
        let mut types = open("lexicon")?;
        let interval = (self.tokens()? / SAMPLE).max(1);
        let (mut sample, mut passed, mut skipped, mut position) = (Vec::new(), 0, 0, 0);
        while let Some(count) = next_integer(&mut counts) {
            passed += count;
            if passed < interval {
                skipped += 4;
                continue;
            }
            passed %= interval;
            offsets.seek_relative(std::mem::take(&mut skipped)).ok()?;
            let offset = next_integer(&mut offsets)?.cast_signed();
            types.seek_relative(offset - position).ok()?;
            let mut word = Vec::new();
            position = offset + (&mut types).take(4096).read_until(0, &mut word).ok()? as i64;
            word.pop();
            sample.push((decode(&word), count.max(interval)));
            // Only files that contradict each other come this far.
            if sample.len() as u64 > 4 * SAMPLE {
                return None;
            }
        }
        Some(sample)
    }
}

fn spend(left: &Cell<u32>) -> Option<()> {
    left.get().checked_sub(1).map(|rest| left.set(rest))
}

/// From UTF-8, or else from Latin-1.
fn decode(bytes: &[u8]) -> String {
    str::from_utf8(bytes).map_or_else(
        |_| bytes.iter().copied().map(char::from).collect(),
        String::from,
    )
}

fn integer_at(file: &File, index: u64) -> Option<u64> {
    let mut bytes = [0; 4];
    file.read_exact_at(&mut bytes, index * 4).ok()?;
    Some(u32::from_be_bytes(bytes).into())
}

fn next_integer(file: &mut impl Read) -> Option<u64> {
    let mut bytes = [0; 4];
    file.read_exact(&mut bytes).ok()?;
    Some(u32::from_be_bytes(bytes).into())
}
