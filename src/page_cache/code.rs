//! Tells one PSGI application from another, and from an earlier version of itself.

use std::path::PathBuf;

use crate::Time;
use crate::file_cache::dependencies::Tree;

/// `files` are the code that the process has loaded since it `started`, and `traits` whatever
/// else sets the application apart.
pub fn fingerprint_of_code(files: &[PathBuf], traits: &[u8], started: Time) -> String {
    let state = |file: &PathBuf| {
        // A file that is the same in two releases finds others by its real path.
        let path = file.canonicalize().unwrap_or_else(|_| file.clone());
        let tree = Tree::read(&path).unwrap_or_default();
        // The process may still be running an older version of such a file.
        let doubt = (tree.changed > started).then_some(started);
        (path.into_os_string(), tree.fingerprint, doubt)
    };
    let mut states = Vec::from_iter(files.iter().map(state));
    states.sort();
    let directory = std::env::current_dir().unwrap_or_default().into_os_string();
    let bytes = postcard::to_allocvec(&(states, traits, directory));
    blake3::hash(&bytes.expect("memory takes any value")).to_string()
}
