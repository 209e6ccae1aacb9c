//! The functions of `CWB::Web::Cache::Core`. They convert values and decide nothing.
//!
//! Nothing here calls Perl code or croaks. Each function returns a step, which `Core.pm` acts on,
//! and `Core.pm` passes only plain strings, whose reading can't run Perl code either.

#![allow(
    clippy::not_unsafe_ptr_arg_deref,
    reason = "only Perl calls these functions"
)]

mod boot;
mod cgi;
mod file_cache;
mod handles;
mod lifeline;
mod page_cache;
mod query_cache;
mod settings;
mod step;
mod value;

use cgi::*;
use file_cache::*;
use handles::DESTROY;
use lifeline::lifeline;
use page_cache::*;
use query_cache::*;
use settings::option_names;
use step::resume;
use value::scalar_kind;

boot::subs! {
    package = "CWB::Web::Cache::Core";
    subs = [
        resume, scalar_kind, lifeline,
        open_query_cache, query, store, retrieve, retrieve_matching, metadata, index_files,
        make_dirs, sweep_query_cache, option_names,
        open_file_cache, get, set, remove, invalidate, sweep_file_cache, depend_on,
        check_page_options, reject_pages, take_explanations, fingerprint_of_code, body_length,
        begin_page, invalidate_page, pause_page, reject_page, room_for_page, finish_page,
        begin_cgi, decline_cgi, after_fork, pass_on_signal, end_process, cgi_depends_on, cgi_reads,
        count_forks, excuse_forks, cgi_is_compiled, before_end_blocks, after_end_blocks,
        begin, finish_value, finish_file, open_entry, reuse_entry, read_entry
    ];
    package = "CWB::Web::Cache::Core::Handle";
    subs = [DESTROY];
}
