//! Files in directories that others may write to: their owners, times and locks.

mod dir;
pub mod lock;
mod network;
pub mod ownership;
mod partition;
mod times;

pub use dir::Dir;
pub use network::is_on_network;
pub use partition::Partition;
pub use times::{renew, touch};
