//! The table of options, for the modules that check their arguments against it.

use cwb_cache::settings;
use libperl_rs::{Sv, xs_sub};

use crate::step::at_once;
use crate::value::{Value, text};

#[xs_sub]
pub fn option_names(taker: Sv) -> Sv {
    at_once(|| {
        let taker = text(taker).to_string();
        let names = settings::option_names(&taker);
        Ok(names.map(|name| Value::bytes(format!("-{name}"))).collect())
    })
}
