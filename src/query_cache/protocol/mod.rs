//! The order of the steps. Start reading at `query.rs`.

pub mod look_up;
pub mod publish;
pub mod query;
pub mod retrieve;
