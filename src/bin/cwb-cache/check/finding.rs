//! One line of what `cwb-cache check` reports.

pub const WARNING: u8 = 1;
pub const ALARM: u8 = 2;

#[derive(serde::Serialize)]
pub struct Finding {
    pub cache: &'static str,
    pub problem: &'static str,
    pub name: String,
    pub detail: String,
    pub repaired: bool,
    /// The exit status that it leads to, unless it is repaired.
    #[serde(skip)]
    pub status: u8,
}
