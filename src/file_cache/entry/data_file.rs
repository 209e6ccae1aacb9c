//! Tells whether the file that `file` has stored is still as it was written.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use rustix::time::{ClockId, clock_gettime};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use crate::Time;
use crate::stat::{Stat, TICK};
use crate::store::{Dir, Store};

const MARKS: &str = "marks";
const SLOTS: u64 = 1 << 16;
/// A file up to this size is read on every hit, which costs less than remembering it.
const BLOCK_BYTES: usize = 1 << 16;

/// Also shows each block to `look`.
pub fn checksum(file: &File, mut look: impl FnMut(&[u8])) -> io::Result<u64> {
    let (mut hasher, mut block, mut position) = (Xxh3::new(), vec![0; BLOCK_BYTES], 0);
    loop {
        let length = match file.read_at(&mut block, position) {
            Ok(0) => return Ok(hasher.digest()),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            read => read?,
        };
        hasher.update(&block[..length]);
        look(&block[..length]);
        position += length as u64;
    }
}

/// A large file is read only after a change to it, and after a restart, which may have lost blocks.
pub fn verify(name: &str, (file, stat): &(File, Stat), sum: u64, root: Option<&Dir>) -> bool {
    let known = root.and_then(|root| Some((root, Verified::new(name, stat)?)));
    if known.is_some_and(|(root, state)| state.is_in(root)) {
        return true;
    }
    // Until then, another change could leave the file's times as they are.
    let has_settled = stat.changed + TICK < Time::now();
    let is_whole = checksum(file, |_| ()).is_ok_and(|now| now == sum);
    if let Some((root, state)) = known.filter(|_| is_whole && has_settled) {
        state.add_to(root);
    }
    is_whole
}

/// Gives the file a new time, unless it has changed since it was `verified`.
pub fn renew(store: &Store, name: &str, file: &File, verified: Stat) -> Option<Stat> {
    if Stat::of(file).ok()?.fingerprint() != verified.fingerprint() {
        return None;
    }
    store.renew_data(file, &verified);
    let renewed = Stat::of(file).ok()?;
    if renewed.modified != verified.modified
        && let Some(state) = Verified::new(name, &renewed)
    {
        state.add_to(&store.dirs().ok()??.root);
    }
    Some(renewed)
}

/// The hash of a large file's state, in which it was read in full since the machine started.
/// The file `marks` is a sparse table of these. Losing one costs only another reading.
#[derive(Clone, Copy)]
struct Verified(u64);

impl Verified {
    fn new(name: &str, stat: &Stat) -> Option<Self> {
        let state = || format!("verified {name} {} {}", stat.fingerprint(), boot());
        (stat.size > BLOCK_BYTES as u64).then(|| Self(xxh3_64(state().as_bytes()) | 1 << 63))
    }

    fn is_in(self, root: &Dir) -> bool {
        let mut bytes = [0; 8];
        if let Ok(Some((file, _))) = root.read(MARKS) {
            let _ = file.read_exact_at(&mut bytes, self.0 % SLOTS * 8);
        }
        u64::from_le_bytes(bytes) == self.0
    }

    fn add_to(self, root: &Dir) {
        if let Ok((file, _)) = root.open_or_create(MARKS) {
            let _ = file.write_all_at(&self.0.to_le_bytes(), self.0 % SLOTS * 8);
        }
    }
}

/// Differs after each start of the machine.
fn boot() -> String {
    std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_else(|_| {
        let started = Time::now().0 / 1_000_000_000 - clock_gettime(ClockId::Monotonic).tv_sec;
        (started / 30).to_string()
    })
}
