//! Tells one PSGI application from another, and from an earlier version of itself.

use std::path::PathBuf;

use crate::Time;
use crate::stat::Stat;

/// `files` are the code that the process has loaded since it `started`, and `traits` whatever
/// else sets the application apart.
pub fn fingerprint_of_code(files: &[PathBuf], traits: &[u8], started: Time) -> String {
    let state = |file: &PathBuf| {
        // The process may still be running an older version of such a file.
        let doubt = |stat: Stat| (stat.changed > started).then_some(started);
        let state = Stat::at(file).map(|stat| (stat.fingerprint(), doubt(stat)));
        (file.clone().into_os_string(), state)
    };
    let mut states = Vec::from_iter(files.iter().map(state));
    states.sort();
    let directory = std::env::current_dir().unwrap_or_default().into_os_string();
    let bytes = postcard::to_allocvec(&(states, traits, directory));
    blake3::hash(&bytes.expect("memory takes any value")).to_string()
}
