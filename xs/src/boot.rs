//! The function that Perl calls when it loads the shared object.
//!
//! `libperl_rs::xs_boot!` takes the number of subs for its place on Perl's stack. It then overwrites
//! a value that is in use there, or memory behind the stack's end.

use std::ffi::{CString, c_char};

// SAFETY: these are their signatures in `interpreter.c`.
unsafe extern "C" {
    fn cwb_cache_define(name: *const c_char, function: *const ());
    fn cwb_cache_return_true();
}

/// Lists functions made by `#[xs_sub]`, by package.
macro_rules! subs {
    ($(package = $package:literal; subs = [$($sub:ident),* $(,)?];)*) => {
        const SUBS: &[(&str, *const ())] =
            &[$($((concat!($package, "::", stringify!($sub)), $sub as *const ())),*),*];
    };
}
pub(crate) use subs;

// SAFETY: nothing else has this name. The arguments that Perl passes are not needed.
#[unsafe(no_mangle)]
extern "C" fn boot_CWB__Web__Cache__Core() {
    for (name, function) in crate::SUBS {
        let name = CString::new(*name).expect("a name has no NUL");
        // SAFETY: Perl copies the name, and `#[xs_sub]` gives a function the signature of an XSUB.
        unsafe { cwb_cache_define(name.as_ptr(), *function) };
    }
    // SAFETY: Perl has called this function as an XSUB, which has not touched the stack yet.
    unsafe { cwb_cache_return_true() };
}
