//! The query cache, on a scripted CQP and a clock that can be moved.

mod answers;
mod cqp;
mod overload;
#[path = "../support/settle.rs"]
mod settle;
mod site;
mod verdicts;
