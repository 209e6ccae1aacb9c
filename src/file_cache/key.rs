//! From a caller's key to the names of its entries.

const HEX_DIGITS: usize = 32;
const LABEL_CHARACTERS: usize = 100;

/// One key has an entry for each way of calling, because code may behave differently in each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variant {
    /// A value or a file.
    Plain,
    List,
    Output,
    OutputAndList,
}

impl Variant {
    pub const ALL: [Self; 4] = [Self::Plain, Self::List, Self::Output, Self::OutputAndList];

    fn suffix(self) -> &'static str {
        ["", "l", "o", "ol"][self as usize]
    }
}

#[derive(Clone, Debug)]
pub struct Key {
    /// A cryptographic hash, because keys come from visitors and are never compared in full.
    hex: String,
    /// The start of the key, for people.
    pub(super) label: String,
}

impl Key {
    pub fn new(bytes: &[u8]) -> Self {
        let start = String::from_utf8_lossy(&bytes[..bytes.len().min(4 * LABEL_CHARACTERS)]);
        Self {
            hex: blake3::hash(bytes).to_hex()[..HEX_DIGITS].to_owned(),
            // Keys that are not strings have bytes for markers which are not UTF-8.
            label: start
                .replace(char::REPLACEMENT_CHARACTER, " ")
                .trim_start()
                .chars()
                .take(LABEL_CHARACTERS)
                .collect(),
        }
    }

    /// For a key whose start tells people nothing.
    pub fn with_label(bytes: &[u8], label: &[u8]) -> Self {
        Self {
            label: Self::new(label).label,
            ..Self::new(bytes)
        }
    }

    pub(crate) fn name(&self, variant: Variant) -> String {
        [&self.hex, variant.suffix()].concat()
    }

    pub(super) fn hex(&self) -> &str {
        &self.hex
    }
}

pub(super) fn is_entry_name(name: &str) -> bool {
    name.split_at_checked(HEX_DIGITS)
        .is_some_and(|(hex, suffix)| {
            hex.bytes().all(|b| b.is_ascii_hexdigit())
                && Variant::ALL.iter().any(|v| v.suffix() == suffix)
        })
}
