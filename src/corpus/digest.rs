//! Reads a corpus, for a number that depends on its content alone.

use std::fs::File;
use std::io;

use super::path_of;
use super::scan::Scan;

const SMALL: u64 = 8 << 20;

pub fn of_small_corpus(scan: &Scan) -> Option<[u8; 32]> {
    let is_small = scan.files().map(|(_, stat)| stat.size).sum::<u64>() <= SMALL;
    let digest = is_small.then(|| read(scan))?.ok();
    digest.filter(|_| scan.is_current())
}

fn read(scan: &Scan) -> io::Result<[u8; 32]> {
    let mut hasher = blake3::Hasher::new();
    hasher.update(&scan.meaning);
    for (directory, files) in scan.files_by_directory() {
        hasher.update(&(files.len() as u64).to_le_bytes());
        for (name, stat) in files {
            hasher.update(name.as_bytes_with_nul());
            if stat.kind().is_file() {
                hasher.update(&stat.size.to_le_bytes());
                hasher.update_reader(File::open(directory.join(path_of(name.as_bytes())))?)?;
            }
        }
    }
    Ok(hasher.finalize().into())
}
