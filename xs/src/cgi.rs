//! The functions behind `CWB::Web::PageCache`.

use std::cell::{Cell, RefCell};

use cwb_cache::page_cache::Cause;
use cwb_cache::page_cache::cgi::{self, Action, Exit, Fork, Script};
use libperl_rs::{Av, IV, Sv, xs_sub};

use crate::handles;
use crate::page_cache::{page_options, paths};
use crate::step::{at_once, start};
use crate::value::{self, Value, text};

// SAFETY: these are their signatures in `script.c`. They need only the thread's context, which
// Perl sets before it runs any code.
unsafe extern "C" {
    safe fn cwb_cache_watch_script();
    safe fn cwb_cache_watch_last_line();
    safe fn cwb_cache_begin_end_blocks();
    safe fn cwb_cache_check_end_blocks();
    safe fn cwb_cache_has_ended_well() -> bool;
    safe fn cwb_cache_forks() -> IV;
    safe fn cwb_cache_call_last(function: extern "C" fn());
}

/// A CGI process serves one request.
enum Cgi {
    BeforeFork(Box<Fork>),
    Script(Script),
    /// With what is left to do when the script has ended.
    Bypass(Box<dyn FnOnce()>),
}

thread_local! {
    static CGI: RefCell<Option<Cgi>> = const { RefCell::new(None) };
    static FORKS_FOR_CQP: Cell<IV> = const { Cell::new(0) };
}

/// Gives `hit` if the page has been sent, `miss` if the caller has to fork, or `bypass`.
#[xs_sub]
pub fn begin_cgi(cachedir: Sv, options: &Av, loaded: &Av) -> Sv {
    start(|_| {
        let (cachedir, loaded) = (value::path(&text(cachedir)), paths(loaded));
        let options = page_options(options)?;
        Ok(async move {
            let outcome = match cgi::begin(&cachedir, options.clone(), loaded).await {
                Action::Hit => "hit",
                Action::Bypass => {
                    if let Some(invalidation) = cgi::invalidation(&cachedir, options) {
                        CGI.set(Some(Cgi::Bypass(Box::new(invalidation))));
                        cwb_cache_call_last(after_script);
                    }
                    "bypass"
                }
                Action::Miss(fork) => {
                    CGI.set(Some(Cgi::BeforeFork(fork)));
                    "miss"
                }
            };
            Ok(vec![Value::Word(outcome)])
        })
    })
}

#[xs_sub]
pub fn decline_cgi(cachedir: Sv, options: &Av) -> Sv {
    at_once(|| {
        cgi::decline(&value::path(&text(cachedir)), &page_options(options)?);
        Ok(Vec::new())
    })
}

/// Takes what `fork` has returned, with -1 for a failure. In the parent, it gives the arguments
/// for `end_process` once the script has ended.
#[xs_sub]
pub fn after_fork(child: IV) -> Sv {
    start(|_| {
        let Some(Cgi::BeforeFork(fork)) = CGI.take() else {
            return Err(handles::unknown());
        };
        let mut relay = None;
        match child {
            0 => {
                CGI.set(Some(Cgi::Script(fork.into_script())));
                cwb_cache_watch_script();
                cwb_cache_call_last(after_script);
            }
            1.. => relay = fork.into_relay(child as i32),
            _ => fork.abandon(),
        }
        Ok(async move {
            let Some(relay) = relay else {
                return Ok(Vec::new());
            };
            let (status, signal) = match relay.run().await {
                Exit::Status(status) => (status, 0),
                Exit::Signal(signal) => (0, signal),
            };
            Ok([status, signal].map(|n| Value::Integer(n.into())).into())
        })
    })
}

#[xs_sub]
pub fn pass_on_signal(name: Sv) {
    cgi::pass_on(&text(name).to_string());
}

/// Runs no `END` block and no destructor: those belong to the script.
#[xs_sub]
pub fn end_process(status: IV, signal: IV) {
    match signal {
        0 => Exit::Status(status as i32).repeat(),
        _ => Exit::Signal(signal as i32).repeat(),
    }
}

fn with_script(work: impl FnOnce(&Script)) {
    CGI.with_borrow(|cgi| {
        if let Some(Cgi::Script(script)) = cgi {
            work(script);
        }
    });
}

/// `is_asking` is false for options that only add to those of the page.
#[xs_sub]
pub fn cgi_depends_on(options: &Av, is_asking: IV) -> Sv {
    at_once(|| {
        let names_post = value::pairs(options).any(|(name, _)| name == "-post");
        let options = page_options(options)?;
        with_script(|script| {
            script.depend_on(&options, is_asking != 0);
            if names_post && !options.post {
                script.reject_post();
            }
        });
        Ok(Vec::new())
    })
}

/// Takes a variable's name, or nothing if any may have been read.
#[xs_sub]
pub fn cgi_reads(name: Sv) {
    with_script(|script| match text(name).to_string().as_str() {
        "" => script.read_all(Cause::Unwatched),
        name => script.read(name),
    });
}

#[xs_sub]
pub fn count_forks() -> IV {
    cwb_cache_forks()
}

/// CQP reads nothing of a request, so the forks since `count_forks` gave `before` do not count.
#[xs_sub]
pub fn excuse_forks(before: IV) {
    FORKS_FOR_CQP.set(FORKS_FOR_CQP.get() + cwb_cache_forks() - before);
}

#[xs_sub]
pub fn cgi_is_compiled() {
    cwb_cache_watch_last_line();
}

#[xs_sub]
pub fn before_end_blocks() {
    cwb_cache_begin_end_blocks();
}

#[xs_sub]
pub fn after_end_blocks(loaded: &Av) -> Sv {
    cwb_cache_check_end_blocks();
    at_once(|| {
        with_script(|script| script.depend_on_code(&paths(loaded)));
        Ok(Vec::new())
    })
}

extern "C" fn after_script() {
    match CGI.take() {
        Some(Cgi::Script(script)) => {
            if cwb_cache_forks() > FORKS_FOR_CQP.get() {
                script.read_all(Cause::Program);
            }
            if cwb_cache_has_ended_well() {
                script.ended_well();
            }
        }
        Some(Cgi::Bypass(invalidate)) => invalidate(),
        _ => {}
    }
}
