//! The functions of `CWB::Web::Cache::Core`. They convert values and decide nothing.
//!
//! Nothing here calls Perl code or croaks. Each function returns a step, which `Core.pm` acts on,
//! and `Core.pm` passes only plain strings, whose reading can't run Perl code either.

#![allow(
    clippy::not_unsafe_ptr_arg_deref,
    reason = "only Perl calls the boot function"
)]

mod file_cache;
mod handles;
mod query_cache;
mod step;
mod value;

use file_cache::*;
use handles::DESTROY;
use query_cache::*;
use step::resume;
use value::scalar_kind;

libperl_rs::xs_boot! {
    module = "CWB::Web::Cache::Core";
    package = "CWB::Web::Cache::Core";
    subs = [
        resume, scalar_kind,
        open_query_cache, query, store, retrieve, retrieve_matching, metadata, index_files,
        make_dirs, sweep_query_cache,
        open_file_cache, get, set, remove, invalidate, sweep_file_cache, depend_on,
        begin, finish_value, finish_file, open_entry, reuse_entry, read_entry
    ];
    package = "CWB::Web::Cache::Core::Handle";
    subs = [DESTROY];
}
