//! The names of the `POOLSCOPE*` variables, to tell a misspelt one.

use std::ffi::OsString;

const PREFIX: &str = "POOLSCOPE";

/// What follows `POOLSCOPE_`, whether the program or the command reads it.
const KNOWN: [&str; 14] = [
    "CACHE_DIR",
    "CHECK_DIR",
    "DIR",
    "HAZARDS",
    "HOLD_THRESHOLD",
    "IGNORE",
    "LISTEN",
    "PORTABLE",
    "PROBE",
    "PROMETHEUS",
    "REPORT",
    "THRESHOLDS",
    "TOKEN",
    "WEAVE",
];

/// Below this, two names have no more in common than chance gives.
const LEAST_LIKENESS: f64 = 0.75;

/// A warning for each of `names` that is meant for poolscope, which does not read it.
pub fn unknown_variables(names: impl IntoIterator<Item = OsString>) -> Vec<String> {
    names.into_iter().filter_map(|name| complaint(name.to_str()?)).collect()
}

fn complaint(name: &str) -> Option<String> {
    let capitals = name.to_ascii_uppercase();
    let rest = capitals.strip_prefix(PREFIX)?.trim_start_matches(['_', '-']);
    let whole = |rest: &str| [PREFIX, rest].join("_").trim_end_matches('_').to_owned();
    let likeness = |known: &&str| strsim::jaro_winkler(rest, known);
    let closest = KNOWN.into_iter().chain([""]).max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    let advice = match closest.filter(|known| likeness(known) >= LEAST_LIKENESS).map(whole) {
        Some(known) if known == name => return None,
        Some(known) => format!("; did you mean {known}?"),
        None => String::new(),
    };
    Some(format!("{name} has no effect, as there is no such setting{advice}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_misspelt_name_is_told_the_right_one() {
        for (name, meant) in [
            ("POOLSCOPE_HOLD_TRESHOLD", "POOLSCOPE_HOLD_THRESHOLD"),
            ("POOLSCOPE_THRESHOLD", "POOLSCOPE_THRESHOLDS"),
            ("POOLSCOPE_HOLD", "POOLSCOPE_HOLD_THRESHOLD"),
            ("POOLSCOPEREPORT", "POOLSCOPE_REPORT"),
            ("poolscope_dir", "POOLSCOPE_DIR"),
            ("poolscope", "POOLSCOPE"),
        ] {
            assert!(complaint(name).unwrap().ends_with(&format!(" {meant}?")), "{name}");
        }
        assert!(complaint("POOLSCOPE_VERBOSITY").unwrap().ends_with("no such setting"));
    }

    #[test]
    fn our_own_names_and_those_of_others_are_left_alone() {
        let ours = KNOWN.map(|rest| format!("{PREFIX}_{rest}").into());
        let others = [PREFIX, "PATH", "MY_POOLSCOPE_DIR"].map(OsString::from);
        assert_eq!(unknown_variables(ours.into_iter().chain(others)), [""; 0]);
    }
}
