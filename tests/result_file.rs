//! The reader of CQP's result files.

mod support;

use std::io::{BufReader, ErrorKind};

use cwb_cache::cqp::result_file::{Summary, check, trailer};
use proptest::prelude::*;

/// A file written from the format's description, with its registry and number of matches.
fn result_file() -> impl Strategy<Value = (Vec<u8>, String, u64)> {
    let ranges = prop::collection::vec((0..1000, 0..5), 0..40);
    ("/[a-z]{0,9}", ranges, any::<[bool; 3]>()).prop_map(|(registry, ranges, has_block)| {
        let count = ranges.len() as i32;
        let mut numbers = vec![count];
        numbers.extend(
            ranges
                .iter()
                .flat_map(|&(start, length)| [start, start + length]),
        );
        for (block, is_there) in has_block.into_iter().enumerate().filter(|_| count > 0) {
            numbers.push(if is_there { count } else { 0 });
            numbers.extend(
                (0..count)
                    .filter(|_| is_there)
                    .map(|at| if block == 0 { at } else { at - 1 }),
            );
        }
        let mut bytes = [
            &0x0228_4689_i32.to_ne_bytes(),
            registry.as_bytes(),
            b"\0DEMO\0",
        ]
        .concat();
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        bytes.extend(numbers.into_iter().flat_map(i32::to_ne_bytes));
        (bytes, registry, count as u64)
    })
}

fn read(bytes: &[u8]) -> Result<Option<Summary>, ErrorKind> {
    // A small, odd buffer puts numbers across its edges.
    check(&mut BufReader::with_capacity(13, bytes)).map_err(|error| error.kind())
}

proptest! {
    #![proptest_config(support::seeded(1000))]

    #[test]
    fn a_whole_file_is_read((bytes, registry, matches) in result_file(), spelling: u64) {
        let summary = read(&bytes).unwrap().unwrap();
        prop_assert_eq!((&summary.header.registry[..], summary.matches), (registry.as_bytes(), matches));
        prop_assert!(bytes.starts_with(&summary.header.to_bytes()));
        let with_trailer = read(&[bytes, trailer(spelling)].concat()).unwrap().unwrap();
        prop_assert_eq!((summary.spelling, with_trailer.spelling), (None, Some(spelling)));
    }

    #[test]
    fn a_file_that_is_cut_short_or_too_long_is_damaged((bytes, _, _) in result_file(), end: prop::sample::Index) {
        let end = 4 + end.index(bytes.len() - 4);
        prop_assert_eq!(read(&bytes[..end]), Err(ErrorKind::InvalidData));
        prop_assert_eq!(read(&[&bytes[..], &[0; 4]].concat()), Err(ErrorKind::InvalidData));
    }

    #[test]
    fn no_garbled_file_claims_more_matches_than_it_holds(
        (mut bytes, _, _) in result_file(),
        at: prop::sample::Index,
        byte: u8,
    ) {
        *at.get_mut(&mut bytes) = byte;
        if let Ok(Some(summary)) = read(&bytes) {
            prop_assert!(summary.matches * 8 < bytes.len() as u64);
        }
    }
}

#[test]
fn the_old_format_has_only_pairs_and_others_are_unknown() {
    let pairs = [3, 4, 7, 7].map(i32::to_ne_bytes).concat();
    let old = [&0x0228_4688_i32.to_ne_bytes()[..], b"/r\0DEMO\0", &pairs].concat();
    assert_eq!(read(&old).unwrap().unwrap().matches, 2);
    assert_eq!(read(&old[..old.len() - 4]), Err(ErrorKind::InvalidData));
    assert_eq!(read(b"some other format"), Ok(None));
}
