//! Whole web pages, kept in the file cache.
//!
//! [`Request`] and [`Head`] hold HTTP's rules for what may be cached, and `variables` says whose
//! page it is. The Plack middleware uses them through [`look_up`] and [`Build`], and so does [`cgi`].

mod build;
pub mod cgi;
mod code;
mod draft;
mod head;
mod lookup;
mod options;
mod page;
mod reason;
mod report;
mod request;
mod variables;
mod variance;

pub use build::{Build, MAX_PAGE_BYTES};
pub use code::fingerprint_of_code;
pub use draft::{Draft, reject_pages};
pub use head::Head;
pub use lookup::{Outcome, invalidate, look_up};
pub use options::PageOptions;
pub use page::Answer;
pub use reason::{Cause, Reason};
pub use report::{HITS, STORED, take_explanations};
pub use request::Request;
pub use variables::Variables;
