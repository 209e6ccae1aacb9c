#[doc(hidden)]
pub use crate::page_cache::cgi::{Action as Begun, Fork as Miss};

#[doc(hidden)]
#[rustfmt::skip]
impl crate::page_cache::Head<'_> {
    pub fn is_cacheable(&self) -> bool { self.is_storable(crate::Time::now()) }
}
