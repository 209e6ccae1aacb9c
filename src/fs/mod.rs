//! Files in directories that others may write to: their owners, times and locks.

mod dir;
pub mod lock;
pub mod ownership;
mod partition;
mod times;

pub use dir::Dir;
pub use partition::Partition;
pub use times::{renew, touch};
