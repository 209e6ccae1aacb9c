//! The `marks` file: facts that save work, and that may be forgotten at any time.
//!
//! It is a sparse table of hashes. A fact takes the place of another that has the same slot.

use std::os::unix::fs::FileExt;

use xxhash_rust::xxh3::xxh3_64;

use crate::store::Dir;

const FILE: &str = "marks";
const SLOTS: u64 = 1 << 16;

pub struct Mark(u64);

impl Mark {
    /// The last attempt to build this page gave nothing to store.
    pub fn uncacheable(name: &str) -> Self {
        Self::of(&format!("uncacheable {name}"))
    }

    /// A data file in this state was read in full since the machine started, and was whole.
    pub fn verified(name: &str, fingerprint: u64, boot: &str) -> Self {
        Self::of(&format!("verified {name} {fingerprint} {boot}"))
    }

    fn of(fact: &str) -> Self {
        Self(xxh3_64(fact.as_bytes()) | 1 << 63)
    }

    fn offset(&self) -> u64 {
        self.0 % SLOTS * 8
    }

    pub fn is_set(&self, root: &Dir) -> bool {
        let mut bytes = [0; 8];
        matches!(root.read(FILE), Ok(Some((file, _))) if file.read_exact_at(&mut bytes, self.offset()).is_ok())
            && u64::from_le_bytes(bytes) == self.0
    }

    pub fn set(&self, root: &Dir) {
        self.write(root, self.0);
    }

    pub fn clear(&self, root: &Dir) {
        if self.is_set(root) {
            self.write(root, 0);
        }
    }

    /// A failure costs only the work that the mark would have saved.
    fn write(&self, root: &Dir, value: u64) {
        if let Ok((file, _)) = root.open_or_create(FILE) {
            let _ = file.write_all_at(&value.to_le_bytes(), self.offset());
        }
    }
}
