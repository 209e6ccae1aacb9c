use std::path::PathBuf;

use crate::Time;
use crate::page_cache::cgi::Script;
use crate::page_cache::{Head, PageOptions, Request, Variables};

#[doc(hidden)]
pub use crate::page_cache::cgi::{Action as Begun, Fork as Miss};

#[doc(hidden)]
#[rustfmt::skip]
impl Head<'_> {
    pub fn is_cacheable(&self) -> bool { self.check(Time::now()).is_ok() }
}

#[doc(hidden)]
#[rustfmt::skip]
impl Request {
    pub fn admit(variables: Variables, options: &PageOptions) -> Option<Self> {
        Some(Self::new(variables, options)).filter(|request| request.bypass.is_none())
    }
}

#[doc(hidden)]
#[rustfmt::skip]
impl Script {
    pub fn end(&self, loaded: &[PathBuf]) { self.depend_on_code(loaded); self.ended_well() }
}
