//! The rules that both page caches follow, on a clock that the tests move.

mod conditions;
mod explanations;
mod requests;
mod responses;
mod site;
mod visitors;
