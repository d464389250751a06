//! Numbers and text as they are shown.

mod fit;

use std::time::{Duration, UNIX_EPOCH};

use poolscope_instrument::{
    model::{Finding, Kind},
    text,
};

pub(crate) use self::fit::{keep_end, keep_path_end, keep_start, wrap};

/// The end of the year 9999, past which there is no RFC 3339 form.
const LAST_TIME_MS: u64 = 253_402_300_799_000;

/// Application text, made safe for a terminal.
pub(crate) fn safe(text: impl ToString) -> String {
    text::printable(&text.to_string()).into_owned()
}

/// The same JSON value, with the control characters that JSON allows in strings escaped too.
pub(crate) fn safe_json(json: &str) -> String {
    let mut escaped = String::with_capacity(json.len());
    for character in json.chars() {
        let mut bytes = [0; 4];
        let raw = &*character.encode_utf8(&mut bytes);
        match character {
            ' '..='~' => escaped.push(character),
            // Below a space there is only white space between tokens.
            ..' ' => escaped.push(' '),
            _ if text::printable(raw) == raw => escaped.push(character),
            _ => escaped.extend(raw.encode_utf16().map(|unit| format!("\\u{unit:04x}"))),
        }
    }
    escaped
}

pub(crate) fn millis(ms: u64) -> String {
    text::duration(Duration::from_millis(ms))
}

/// Like [`millis`], for times that may be too short to measure.
pub(crate) fn latency(duration: Duration) -> String {
    if duration.as_micros() == 0 { "<1us".into() } else { text::duration(duration) }
}

/// Such as `12,345`.
pub(crate) fn count(number: u64) -> String {
    let digits = number.to_string();
    let mut grouped = String::new();
    for (index, digit) in digits.chars().enumerate() {
        if index > 0 && (digits.len() - index).is_multiple_of(3) {
            grouped.push(',');
        }
        grouped.push(digit);
    }
    grouped
}

/// With one decimal, up to a hundred.
pub(crate) fn decimal(number: f64) -> String {
    if number < 100.0 { format!("{number:.1}") } else { count(number.round() as u64) }
}

/// The course of some counts in one line of ASCII, and their peak.
pub(crate) fn sparkline(values: &[u64]) -> String {
    const LEVELS: &[u8] = b"_.:-=+*#";
    const COLUMNS: usize = 60;
    let highest = |values: &[u64]| values.iter().copied().max().unwrap_or(0);
    let (peak, top) = (highest(values), LEVELS.len() as u64 - 1);
    let level = |values| char::from(LEVELS[(highest(values) * top).div_ceil(peak.max(1)) as usize]);
    let columns = values.chunks(values.len().div_ceil(COLUMNS).max(1));
    format!("{}  peak {peak}", columns.map(level).collect::<String>())
}

/// Such as `1 pool` or `2 processes`.
pub(crate) fn counted(number: u64, noun: &str) -> String {
    let ending = match number {
        1 => "",
        _ if noun.ends_with('s') => "es",
        _ => "s",
    };
    format!("{} {noun}{ending}", count(number))
}

/// Such as `2025-01-31 14:03:59 UTC`.
pub(crate) fn date_time(time_ms: u64) -> String {
    let time = UNIX_EPOCH + Duration::from_millis(time_ms.min(LAST_TIME_MS));
    humantime::format_rfc3339_seconds(time).to_string().replace('T', " ").replace('Z', " UTC")
}

/// Such as `14:03:59 UTC`.
pub(crate) fn time_of_day(time_ms: u64) -> String {
    date_time(time_ms).split_off("2025-01-31 ".len())
}

/// A place in a recording, such as `4:07` or `1:04:07`.
pub(crate) fn offset(ms: u64) -> String {
    match (ms / 3_600_000, ms / 60_000 % 60, ms / 1_000 % 60) {
        (0, minutes, seconds) => format!("{minutes}:{seconds:02}"),
        (hours, minutes, seconds) => format!("{hours}:{minutes:02}:{seconds:02}"),
    }
}

/// A finding's kind, with the cause of a timeout.
pub(crate) fn kind_and_cause(finding: &Finding) -> String {
    match finding.cause {
        Some(cause) if cause != Kind::Unknown => format!("{} ({cause})", finding.kind),
        _ => finding.kind.to_string(),
    }
}

/// A finding's evidence as labels and texts, without its advice.
///
/// The core words them, so that they read the same everywhere as in a log.
pub(crate) fn notes(finding: &Finding) -> Vec<(String, String)> {
    let diagnostic = finding.to_string();
    let all = diagnostic.lines().filter_map(|line| line.strip_prefix("   = ")?.split_once(": "));
    all.filter(|(label, _)| *label != "help")
        .map(|(label, text)| (label.to_owned(), text.to_owned()))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_and_times_read_naturally() {
        assert_eq!([count(0), count(999), count(1_234_567)], ["0", "999", "1,234,567"]);
        assert_eq!([counted(1, "pool"), counted(2, "process")], ["1 pool", "2 processes"]);
        assert_eq!([offset(247_900), offset(3_847_000)], ["4:07", "1:04:07"]);
        assert_eq!(time_of_day(86_399_999), "23:59:59 UTC");
        assert_eq!(date_time(u64::MAX), "9999-12-31 23:59:59 UTC");
    }

    #[test]
    fn safe_json_keeps_the_value_and_drops_raw_controls() {
        let name = "注\u{9b}2J\u{202e}\x7f\x1b";
        let json = safe_json(&serde_json::to_string(name).unwrap());
        assert_eq!(json, r#""注\u009b2J\u202e\u007f\u001b""#);
        assert_eq!(serde_json::from_str::<String>(&json).unwrap(), name);
    }
}
