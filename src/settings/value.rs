//! One parser for each kind of value, as people type it. Input is trimmed and in lower case.

type Parsed<T> = Result<T, String>;

pub fn flag(text: &str) -> Parsed<bool> {
    match text {
        "1" | "yes" | "on" | "true" => Ok(true),
        "" | "0" | "no" | "off" | "false" => Ok(false),
        _ => Err("expected on or off".into()),
    }
}

/// Units are powers of 1024, as in `du`. A bare number is megabytes.
pub fn megabytes(text: &str) -> Parsed<f64> {
    let (number, unit) = split(text)?;
    let power = match unit.strip_suffix('s').unwrap_or(unit) {
        _ if unit.is_empty() => 0,
        "b" | "byte" => -2,
        "k" | "kb" | "kib" | "kbyte" | "kilobyte" => -1,
        "m" | "mb" | "mib" | "mbyte" | "megabyte" => 0,
        "g" | "gb" | "gib" | "gbyte" | "gigabyte" => 1,
        "t" | "tb" | "tib" | "tbyte" | "terabyte" => 2,
        _ => return Err(format!("unknown unit {unit:?} (use kB, MB, GB or TB)")),
    };
    positive(number * 1024_f64.powi(power))
}

/// A part of a partition.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Amount {
    Megabytes(f64),
    /// From 0 to 1.
    Share(f64),
}

impl Amount {
    /// In bytes, on a partition of `size` bytes.
    pub fn of(self, size: u64) -> u64 {
        match self {
            Self::Megabytes(megabytes) => (megabytes * 1024.0 * 1024.0) as u64,
            Self::Share(share) => (share * size as f64) as u64,
        }
    }
}

/// A size, or a percentage.
pub fn amount(text: &str) -> Parsed<Amount> {
    match split(text)? {
        (100.0.., "%" | "percent") => Err("must be less than 100 %".into()),
        (number, "%" | "percent") => positive(number / 100.0).map(Amount::Share),
        _ => megabytes(text).map(Amount::Megabytes),
    }
}

pub fn count(text: &str) -> Parsed<u32> {
    text.parse()
        .map_err(|_| "expected a whole number, such as 4".into())
}

/// Zero stands for no limit. `50.000` is fifty in one country and fifty thousand in the next.
pub fn matches(text: &str) -> Parsed<u64> {
    let off = |_| is_off(text).then_some(0).ok_or(());
    text.parse().or_else(off).map_err(|()| {
        "expected a whole number without separators, such as 50000; off means no limit".into()
    })
}

/// Zero is no limit, as for Perl's `alarm`.
pub fn is_off(text: &str) -> bool {
    matches!(text, "off" | "no" | "none" | "unlimited" | "inf")
        || split(text).is_ok_and(|(number, _)| number == 0.0)
}

pub fn hours(text: &str) -> Parsed<f64> {
    positive(time(text, 3600.0)?)
}

pub fn seconds(text: &str) -> Parsed<f64> {
    positive(time(text, 1.0)?)
}

/// A time in units of `base` seconds, which is also what a bare number means.
pub fn time(text: &str, base: f64) -> Parsed<f64> {
    let (number, unit) = split(text)?;
    let unit_seconds = match unit.trim_end_matches('.') {
        "" => return Ok(number),
        "ms" => 0.001,
        "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
        "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
        "h" | "hr" | "hrs" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => 86_400.0,
        "w" | "week" | "weeks" => 604_800.0,
        _ => return Err(format!("unknown unit {unit:?} (use s, min, h, d or w)")),
    };
    Ok(number * unit_seconds / base)
}

/// `20 %`, `20` and `0.2` all mean a fifth.
pub fn share(text: &str) -> Parsed<f64> {
    let share = match split(text)? {
        (number, "") if number < 1.0 => number,
        (number, "" | "%" | "percent") => number / 100.0,
        (_, unit) => return Err(format!("unknown unit {unit:?} (use %)")),
    };
    if (0.0..=1.0).contains(&share) {
        Ok(share)
    } else {
        Err("must be from 0 to 100 %".into())
    }
}

/// Octal permissions of a file or of a directory, as those of a directory.
pub fn mode(text: &str) -> Parsed<u32> {
    let needed = "let the owner read and write";
    match u32::from_str_radix(text.trim_start_matches("0o"), 8) {
        Ok(mode @ 0o600..=0o777) => Ok(mode | ((mode & 0o444) >> 2)),
        _ => Err(format!(
            "expected octal permissions that {needed}, such as 700 or 770"
        )),
    }
}

fn positive(number: f64) -> Parsed<f64> {
    if number > 0.0 {
        Ok(number)
    } else {
        Err("must be greater than 0".into())
    }
}

fn split(text: &str) -> Parsed<(f64, &str)> {
    if let Some(number) = text.parse().ok().filter(|n: &f64| !n.is_nan()) {
        return Ok((number, ""));
    }
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || "+-.,".contains(c));
    let digits = &text[..text.len() - unit.len()];
    if let Some((whole, fraction)) = digits.split_once(',')
        && fraction.len() == 3
        && (1..=3).contains(&whole.len())
        && whole != "0"
    {
        return Err(format!(
            "the comma is ambiguous; write {whole}{fraction} or {whole}.{fraction}"
        ));
    }
    let unit = unit.trim_start();
    match digits.replacen(',', ".", 1).parse() {
        Ok(number) if !unit.contains(|c: char| c.is_ascii_digit()) => Ok((number, unit)),
        _ if digits.is_empty() => Err("expected one number".into()),
        _ => Err("expected one number, without separators for thousands".into()),
    }
}
