//! Tables for people and JSON for scripts. Visitors' text reaches neither with control codes.

pub mod progress;

use std::io::Write;
use std::time::Duration;

use unicode_width::UnicodeWidthStr;

pub struct Report {
    pub text: String,
    pub json: serde_json::Value,
    pub status: u8,
}

impl Report {
    pub fn new(text: String, json: serde_json::Value) -> Self {
        Self {
            text,
            json,
            status: 0,
        }
    }

    pub fn render(&self, as_json: bool) -> String {
        if !as_json {
            return self.text.clone();
        }
        // JSON has to escape only the first 32 characters.
        escape(&format!("{:#}\n", self.json), |c| {
            c > '\x1f' && is_control(c)
        })
    }
}

/// Control characters, and those that break lines or reverse the direction of writing.
fn is_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn escape(text: &str, is_escaped: fn(char) -> bool) -> String {
    let escape = |c: char| match is_escaped(c) {
        true => format!("\\u{:04x}", u32::from(c)),
        false => c.into(),
    };
    text.chars().map(escape).collect()
}

pub fn printable(text: &str) -> String {
    escape(text, is_control)
}

/// If that fails, there is nobody left to tell.
pub fn complain(message: impl ToString) {
    let message = printable(&message.to_string());
    let _ = writeln!(std::io::stderr(), "cwb-cache: {message}");
}

/// A metadata line is UTF-8 or Latin-1.
pub fn decode(bytes: &[u8]) -> String {
    String::from_utf8(bytes.to_vec())
        .unwrap_or_else(|_| bytes.iter().copied().map(char::from).collect())
}

pub fn shortened(text: &str, characters: usize) -> String {
    match text.char_indices().nth(characters) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

/// A heading that starts with `>` has its column aligned to the right.
pub fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let top = headings.map(|heading| heading.trim_start_matches('>').to_owned());
    let rows = rows.into_iter().map(|row| row.map(|cell| printable(&cell)));
    let rows: Vec<_> = [top].into_iter().chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].width()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells: [String; N] = std::array::from_fn(|at| {
            let (cell, padding) = (&row[at], " ".repeat(widths[at] - row[at].width()));
            if headings[at].starts_with('>') {
                padding + cell
            } else {
                format!("{cell}{padding}")
            }
        });
        format!("{}\n", cells.join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}

fn scaled(number: f64, units: &[(f64, &str)]) -> String {
    let (size, unit) = units
        .iter()
        .rfind(|(size, _)| number >= *size)
        .unwrap_or(&units[0]);
    let number = number / size;
    let decimals = usize::from(number < 10.0 && number.fract() != 0.0);
    format!("{number:.decimals$} {unit}")
}

pub fn bytes(count: u64) -> String {
    const K: f64 = 1024.0;
    let units = [(1.0, "B"), (K, "kB"), (K * K, "MB"), (K * K * K, "GB")];
    scaled(count as f64, &units)
}

pub fn span(time: Duration) -> String {
    let units = [
        (1.0, "ms"),
        (1e3, "s"),
        (6e4, "min"),
        (3.6e6, "h"),
        (8.64e7, "d"),
    ];
    scaled(time.as_secs_f64() * 1e3, &units)
}

/// Zero stands for a time that is not known.
pub fn time_taken(time: Duration) -> String {
    match time.is_zero() {
        true => "-".into(),
        false => span(time),
    }
}

pub fn count(number: usize, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}

pub fn entries(number: usize) -> String {
    count(number, "entry", "entries")
}
