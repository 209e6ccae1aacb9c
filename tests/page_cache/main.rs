//! The rules that both page caches follow, on a clock that the tests move.

mod conditions;
mod requests;
mod responses;
mod site;
