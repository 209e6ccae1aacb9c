//! The file that CQP's `save` writes; see docs/format.md.
//!
//! CQP trusts the counts in such a file and reads past its buffer if they are wrong, so a file
//! is checked here before CQP gets to see it.

use std::io::{self, BufRead, ErrorKind, Read};

const MAGIC: i32 = 0x0228_4689;
/// Has only the pairs, without a count.
const OLD_MAGIC: i32 = 0x0228_4688;
const MAX_NAME_BYTES: u64 = 4096;
/// Starts the 16 bytes after the result that [`trailer`] makes. CQP ignores them.
const TRAILER_MAGIC: &[u8; 8] = b"spelling";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header {
    magic: i32,
    /// The registry directory in which CQP found the corpus.
    pub registry: Vec<u8>,
    pub corpus: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    pub header: Header,
    pub matches: u64,
    pub is_sorted: bool,
    pub has_keywords: bool,
    /// The value given to [`trailer`].
    pub spelling: Option<u64>,
}

fn damaged(cause: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, cause)
}

impl Header {
    /// `None` for a file in another format.
    pub fn read(input: &mut impl BufRead) -> io::Result<Option<Self>> {
        let magic = match integer(input) {
            Ok(magic @ (MAGIC | OLD_MAGIC)) => magic,
            Err(error) if error.kind() != ErrorKind::UnexpectedEof => return Err(error),
            _ => return Ok(None),
        };
        let header = Self {
            magic,
            registry: name(input)?,
            corpus: name(input)?,
        };
        input.read_exact(&mut [0; 3][..header.padding()])?;
        Ok(Some(header))
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let padding = &[0; 3][..self.padding()];
        let magic = self.magic.to_ne_bytes();
        [
            &magic[..],
            &self.registry,
            &[0],
            &self.corpus,
            &[0],
            padding,
        ]
        .concat()
    }

    fn padding(&self) -> usize {
        (self.registry.len() + self.corpus.len() + 2).wrapping_neg() % 4
    }
}

/// The file of a result without matches.
pub(crate) fn empty_result(registry: Vec<u8>, corpus: &super::CorpusName) -> Vec<u8> {
    let header = Header {
        magic: MAGIC,
        registry,
        corpus: corpus.as_str().into(),
    };
    [header.to_bytes(), 0_i32.to_ne_bytes().into()].concat()
}

pub fn trailer(spelling: u64) -> Vec<u8> {
    [*TRAILER_MAGIC, spelling.to_le_bytes()].concat()
}

/// Checks a whole file. `None` for a file in another format.
pub fn check(input: &mut impl BufRead) -> io::Result<Option<Summary>> {
    let summary = Header::read(input).and_then(|header| {
        let body = header.map(|header| match header.magic {
            OLD_MAGIC => check_old_body(header, input),
            _ => check_body(header, input),
        });
        body.transpose()
    });
    summary.map_err(|error| match error.kind() {
        ErrorKind::UnexpectedEof => damaged("it is cut short"),
        _ => error,
    })
}

fn check_body(header: Header, input: &mut impl BufRead) -> io::Result<Summary> {
    let count = integer(input)?;
    let matches = u64::try_from(count).map_err(|_| damaged("its match count is negative"))?;
    let mut blocks = [false; 3];
    if matches > 0 {
        check_records(input, matches, is_range)?;
        // The sort index, then targets and keywords, where -1 is no anchor.
        let ranges = [0..=count - 1, -1..=i32::MAX, -1..=i32::MAX];
        for (is_there, allowed) in blocks.iter_mut().zip(ranges) {
            match integer(input)? {
                0 => {}
                length if length == count => {
                    *is_there = true;
                    check_records(input, matches, |b| {
                        allowed.contains(&i32::from_ne_bytes(*b))
                    })?;
                }
                _ => return Err(damaged("its counts disagree")),
            }
        }
    }
    let mut rest = Vec::new();
    input.take(17).read_to_end(&mut rest)?;
    let spelling = match rest.strip_prefix(TRAILER_MAGIC).map(<[u8; 8]>::try_from) {
        Some(Ok(bytes)) => Some(u64::from_le_bytes(bytes)),
        _ if rest.is_empty() => None,
        _ => return Err(damaged("it is longer than its counts say")),
    };
    Ok(Summary {
        header,
        matches,
        is_sorted: blocks[0],
        has_keywords: blocks[2],
        spelling,
    })
}

fn check_old_body(header: Header, input: &mut impl BufRead) -> io::Result<Summary> {
    let mut matches = 0;
    while !input.fill_buf()?.is_empty() {
        check_records(input, 1, is_range)?;
        matches += 1;
    }
    Ok(Summary {
        header,
        matches,
        is_sorted: false,
        has_keywords: false,
        spelling: None,
    })
}

fn is_range(&[a, b, c, d, e, f, g, h]: &[u8; 8]) -> bool {
    let (start, end) = (
        i32::from_ne_bytes([a, b, c, d]),
        i32::from_ne_bytes([e, f, g, h]),
    );
    (0 <= start) & (start <= end)
}

fn check_records<const N: usize>(
    input: &mut impl BufRead,
    mut count: u64,
    is_valid: impl Fn(&[u8; N]) -> bool,
) -> io::Result<()> {
    while count > 0 {
        let (records, _) = input.fill_buf()?.as_chunks::<N>();
        let records = &records[..count.min(records.len() as u64) as usize];
        // Without an early exit, the compiler checks many records per instruction.
        let mut valid = records
            .iter()
            .fold(true, |all, record| all & is_valid(record));
        let mut checked = records.len();
        input.consume(checked * N);
        if checked == 0 {
            let mut record = [0; N];
            input.read_exact(&mut record)?;
            (valid, checked) = (is_valid(&record), 1);
        }
        if !valid {
            return Err(damaged("it holds an impossible position"));
        }
        count -= checked as u64;
    }
    Ok(())
}

fn integer(input: &mut impl Read) -> io::Result<i32> {
    let mut bytes = [0; 4];
    input.read_exact(&mut bytes)?;
    Ok(i32::from_ne_bytes(bytes))
}

fn name(input: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let mut name = Vec::new();
    input.take(MAX_NAME_BYTES).read_until(0, &mut name)?;
    match name.pop() {
        Some(0) => Ok(name),
        _ => Err(damaged("its header is incomplete")),
    }
}
