//! Durations as people read and type them.

use std::{fmt, time::Duration};

/// Such as `250ms`, `1.5s` or `2m 05s`.
pub fn duration(duration: Duration) -> String {
    let tenths = |tenths: u128, unit: &str| match tenths % 10 {
        0 => format!("{}{unit}", tenths / 10),
        digit => format!("{}.{digit}{unit}", tenths / 10),
    };
    let seconds = duration.as_secs();
    match duration.as_micros() {
        0 => "0ms".to_owned(),
        micros @ ..1_000 => format!("{micros}us"),
        micros @ ..10_000 => tenths(micros / 100, "ms"),
        micros @ ..1_000_000 => format!("{}ms", micros / 1_000),
        micros @ ..60_000_000 => tenths(micros / 100_000, "s"),
        _ if seconds < 3_600 => format!("{}m {:02}s", seconds / 60, seconds % 60),
        _ => format!("{}h {:02}m", seconds / 3_600, seconds / 60 % 60),
    }
}

/// Text that is not a duration.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct BadDuration(String);

impl fmt::Display for BadDuration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} is not a duration such as `30`, `1.5s`, `500ms` or `2 min`", self.0)
    }
}

impl std::error::Error for BadDuration {}

/// Takes a number of seconds, or numbers with units, in any letter case.
pub fn parse_duration(text: &str) -> Result<Duration, BadDuration> {
    let lower = text.trim().to_lowercase();
    let parsed = match lower.parse::<f64>() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) if lower.starts_with('.') => humantime::parse_duration(&format!("0{lower}")).ok(),
        Err(_) => {
            let short = lower.replace("milliseconds", "ms").replace("millisecond", "ms");
            humantime::parse_duration(&short).ok()
        }
    };
    parsed.ok_or_else(|| BadDuration(super::kept(text, 64)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_print_in_their_largest_unit() {
        let printed = [0, 40, 1_540, 250_000, 1_500_000, 30_000_000, 125_000_000, 7_260_000_000]
            .map(|micros| duration(Duration::from_micros(micros)));
        assert_eq!(printed, ["0ms", "40us", "1.5ms", "250ms", "1.5s", "30s", "2m 05s", "2h 01m"]);
    }

    #[test]
    fn durations_parse_as_people_type_them() {
        for (text, millis) in [
            ("30", 30_000),
            ("5.0", 5_000),
            ("1.5s", 1_500),
            (".5s", 500),
            ("500MS", 500),
            ("20 milliseconds", 20),
            (" 2 min ", 120_000),
            ("1M 30s", 90_000),
        ] {
            assert_eq!(parse_duration(text), Ok(Duration::from_millis(millis)), "{text}");
        }
        for text in ["", "-1", "nan", "inf", "1e99", "3 parsecs"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }
}
