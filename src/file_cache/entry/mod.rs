//! An entry's files: reading, finding, publishing and pinning them.

mod data_file;
mod lookup;
mod pins;
mod publish;
mod record;

pub use data_file::checksum;
pub use lookup::{Found, Lookup, Want, discard};
pub use pins::Pins;
pub use publish::{Content, Publication, remove};
pub use record::{Form, Header, Record};
