//! Finds out which ids of query results a value holds.

/// The start of a gzip stream, in which nothing can be found.
const GZIP: &[u8] = b"\x1f\x8b\x08";

#[derive(Default)]
pub struct IdSearch {
    /// The ids not seen yet.
    missing: Vec<String>,
    /// The end of the last block, in which an id may begin.
    tail: Vec<u8>,
}

impl IdSearch {
    pub fn new<'a>(ids: impl Iterator<Item = &'a str>) -> Self {
        Self {
            missing: ids.map(String::from).collect(),
            tail: Vec::new(),
        }
    }

    pub fn look_at(&mut self, block: &[u8]) {
        let Some(longest) = self.missing.iter().map(String::len).max() else {
            return;
        };
        let text = [&self.tail, block].concat();
        let has = |part: &[u8]| memchr::memmem::find(&text, part).is_some();
        let is_packed = has(GZIP);
        self.missing.retain(|id| !is_packed && !has(core_of(id)));
        self.tail = text[text.len().saturating_sub(longest)..].to_vec();
    }

    pub fn has_found(&self, id: &str) -> bool {
        !self.missing.iter().any(|missing| missing == id)
    }
}

/// The longest run of letters and digits in the name, which no escaping for HTML or a URL changes.
fn core_of(id: &str) -> &[u8] {
    let name = id.split_once(':').map_or(id, |(_, name)| name);
    let runs = name.as_bytes().split(|byte| !byte.is_ascii_alphanumeric());
    runs.rev().max_by_key(|run| run.len()).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found_in(blocks: &[&[u8]]) -> bool {
        let id = "DEMO:PQ_0123abcd-7";
        let mut search = IdSearch::new([id].into_iter());
        blocks.iter().for_each(|block| search.look_at(block));
        search.has_found(id)
    }

    #[test]
    fn finds_an_id_that_is_escaped_split_or_compressed() {
        assert!(found_in(&[b"?id=DEMO%3APQ%5F0123abcd%2D7"]));
        assert!(found_in(&[b"DEMO:PQ_01", b"23", b"abcd-7"]));
        assert!(found_in(&[b"Content-Encoding: gzip\n\n\x1f\x8b\x08..."]));
        assert!(!found_in(&[b"DEMO has 7 matches", b"PQ_0123"]));
    }
}
