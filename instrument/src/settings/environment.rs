//! The `POOLSCOPE*` variables, read once.

use std::{
    env,
    ffi::OsString,
    path::{self, PathBuf},
    sync::LazyLock,
    time::Duration,
};

use super::{built_in, variables::unknown_variables};
use crate::{model::Site, process::stderr, text};

/// Each threshold's name and its default in seconds, in the order of `Threshold`.
pub const THRESHOLDS: [(&str, u64); 8] = [
    ("hold", 30),
    ("waiting", 5),
    ("slow-acquire", 1),
    ("no-idle", 60),
    ("stuck-slot", 4),
    ("deadlock", 3),
    ("blocked-runtime", 2),
    ("connect-failing", 1),
];

#[derive(Default)]
pub(crate) struct Environment {
    pub(crate) switch: Option<bool>,
    pub(crate) hazards: Option<bool>,
    pub(crate) probe: Option<bool>,
    /// Whether to do without all that only Linux has, so that tests there reach what macOS runs.
    #[cfg_attr(not(target_os = "linux"), allow(dead_code))]
    pub(crate) is_portable: bool,
    pub(crate) thresholds: [Duration; 8],
    pub(crate) report: Option<PathBuf>,
    pub(crate) check_dir: Option<PathBuf>,
    pub(crate) ignore: Vec<Ignored>,
    pub(crate) listen: Option<Listen>,
}

/// A file, or one line of it, whose checkouts are long-lived on purpose.
#[derive(Debug, PartialEq)]
pub(crate) struct Ignored {
    file: String,
    pub(crate) line: Option<u32>,
}

pub(crate) struct Listen {
    pub(crate) address: String,
    pub(crate) token: String,
}

#[inline]
pub(crate) fn get() -> &'static Environment {
    static READ: LazyLock<Environment> = LazyLock::new(|| {
        // Not through `tracing`: a subscriber that used a pool would wait for this very value.
        let unknown = unknown_variables(env::vars_os().map(|(name, _)| name));
        unknown.iter().for_each(|warning| stderr::warn(warning));
        Environment::read(|name| built_in::before(name, env::var_os(name)), stderr::warn)
    });
    &READ
}

/// A variable that names a path. It is made absolute, as the process may change its folder.
pub(crate) fn path(value: Option<OsString>) -> Option<PathBuf> {
    let value = value?.into_string().map_or_else(PathBuf::from, |text| unquoted(&text).into());
    if value.as_os_str().is_empty() {
        return None;
    }
    let value = match (value.strip_prefix("~"), env::home_dir()) {
        (Ok(rest), Some(home)) => home.join(rest),
        _ => value,
    };
    Some(path::absolute(&value).unwrap_or(value))
}

/// Docker's `--env-file` and cmd's `set` keep quotes, and a CRLF `.env` leaves a carriage return.
fn unquoted(value: &str) -> &str {
    value.trim().trim_matches(['"', '\'']).trim()
}

/// A threshold's place in [`THRESHOLDS`] and its value, or what is wrong with either.
pub fn threshold(name: &str, value: &str) -> Result<(usize, Duration), String> {
    let (name, names) = (unquoted(name), THRESHOLDS.map(|(name, _)| name));
    let index = names.iter().position(|known| known.eq_ignore_ascii_case(&name.replace('_', "-")));
    let index = index
        .ok_or_else(|| format!("there is no threshold {name:?}, only {}", names.join(", ")))?;
    Ok((index, limit(unquoted(value)).map_err(|problem| format!("{name}: {problem}"))?))
}

fn limit(value: &str) -> Result<Duration, String> {
    match text::parse_duration(value) {
        Ok(Duration::ZERO) => Err("it must be above zero".to_owned()),
        other => other.map_err(|error| error.to_string()),
    }
}

impl Environment {
    fn read(variable: impl Fn(&str) -> Option<OsString>, mut warn: impl FnMut(&str)) -> Self {
        let words = |name: &str| {
            let value = unquoted(&variable(name)?.to_string_lossy()).to_owned();
            (!value.is_empty()).then_some(value)
        };
        let [switch, hazards, probe, portable] =
            ["POOLSCOPE", "POOLSCOPE_HAZARDS", "POOLSCOPE_PROBE", "POOLSCOPE_PORTABLE"].map(
                |name| {
                    let value = words(name)?;
                    match &*value.to_ascii_lowercase() {
                        "on" | "1" | "true" | "yes" => Some(true),
                        "off" | "0" | "false" | "no" => Some(false),
                        _ => {
                            warn(&format!(
                                "{name} is {value:?}, not `on` or `off`; the default applies"
                            ));
                            None
                        }
                    }
                },
            );
        let mut thresholds = THRESHOLDS.map(|(_, seconds)| Duration::from_secs(seconds));
        for entry in words("POOLSCOPE_THRESHOLDS").unwrap_or_default().split([',', ';']) {
            let (name, value) = entry.split_once('=').unwrap_or((entry, ""));
            match threshold(name, value) {
                Ok((index, limit)) => thresholds[index] = limit,
                Err(_) if entry.trim().is_empty() => {}
                Err(problem) => warn(&format!("POOLSCOPE_THRESHOLDS: {problem}; it is left out")),
            }
        }
        match words("POOLSCOPE_HOLD_THRESHOLD").map(|value| limit(&value)) {
            Some(Ok(limit)) => thresholds[0] = limit,
            Some(Err(problem)) => {
                let other = text::duration(thresholds[0]);
                warn(&format!(
                    "POOLSCOPE_HOLD_THRESHOLD: {problem}; the default of {other} applies"
                ));
            }
            None => {}
        }
        let ignore = words("POOLSCOPE_IGNORE").unwrap_or_default();
        let ignore = Ignored::entries(&ignore).filter_map(|entry| {
            let parsed = Ignored::parse(entry);
            if parsed.is_none() {
                warn(&format!("POOLSCOPE_IGNORE: {entry:?} is not a `file.rs` or `file.rs:line`"));
            }
            parsed
        });
        let ignore = ignore.collect();
        let listen = words("POOLSCOPE_LISTEN").and_then(|address| {
            let token = words("POOLSCOPE_TOKEN");
            if token.is_none() {
                warn("POOLSCOPE_LISTEN needs POOLSCOPE_TOKEN too; no port is opened");
            }
            Some(Listen { address, token: token? })
        });
        Self {
            switch,
            hazards,
            probe,
            is_portable: !cfg!(target_os = "linux") || portable == Some(true),
            thresholds,
            report: path(variable("POOLSCOPE_REPORT")),
            check_dir: path(variable("POOLSCOPE_CHECK_DIR")),
            ignore,
            listen,
        }
    }
}

impl Ignored {
    /// Spaces separate only where there are several files between two commas.
    fn entries(list: &str) -> impl Iterator<Item = &str> {
        let entries =
            list.split([',', ';', '\n']).flat_map(|part| match part.matches(".rs").count() {
                0 | 1 => vec![part],
                _ => part.split_whitespace().collect(),
            });
        entries.map(unquoted).filter(|entry| !entry.is_empty())
    }

    /// Also takes `file:line:column`, as compilers print it. A pattern would match nothing.
    fn parse(entry: &str) -> Option<Self> {
        let (stem, rest) = entry.rsplit_once(".rs").filter(|_| !entry.contains('*'))?;
        let line = match rest {
            "" => None,
            _ => Some(rest.strip_prefix(':')?.split(':').next()?.trim().parse().ok()?),
        };
        let file = format!("{}.rs", stem.replace('\\', "/").trim_start_matches("./"));
        Some(Self { file, line })
    }

    /// Either path may be the longer one: an editor copies absolute paths, a person types short ones.
    pub(crate) fn covers(&self, site: &Site) -> bool {
        let file = site.file.replace('\\', "/");
        let ends_with = |long: &str, short: &str| {
            long.strip_suffix(short).is_some_and(|rest| rest.is_empty() || rest.ends_with('/'))
        };
        self.line.is_none_or(|line| line == site.line)
            && (ends_with(&file, &self.file) || ends_with(&self.file, &file))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(variables: &[(&str, &str)]) -> (Environment, Vec<String>) {
        let mut warnings = Vec::new();
        let variable = |name: &str| variables.iter().find(|v| v.0 == name).map(|v| v.1.into());
        (Environment::read(variable, |warning| warnings.push(warning.to_owned())), warnings)
    }

    #[test]
    fn values_are_taken_as_people_type_them() {
        let (read, warnings) =
            read(&[("POOLSCOPE", " ON\r"), ("POOLSCOPE_HOLD_THRESHOLD", "\"2 Min\"")]);
        assert_eq!((read.switch, read.thresholds[0].as_nanos()), (Some(true), 120_000_000_000));
        assert_eq!(warnings, [""; 0]);
    }

    #[test]
    fn quotes_and_carriage_returns_from_an_env_file_stay_out_of_paths() {
        let (read, warnings) = read(&[
            ("POOLSCOPE_REPORT", "\"my report.jsonl\"\r"),
            ("POOLSCOPE_CHECK_DIR", "\r"),
            ("POOLSCOPE_IGNORE", r#""a.rs", "b.rs:2""#),
        ]);
        assert_eq!((read.report, read.check_dir), (path::absolute("my report.jsonl").ok(), None));
        let files: Vec<_> = read.ignore.iter().map(|ignored| &ignored.file).collect();
        assert_eq!(files, ["a.rs", "b.rs"]);
        assert_eq!(warnings, [""; 0]);
    }

    #[test]
    fn a_bad_value_gets_one_warning_that_names_it_and_the_default() {
        for (name, value) in [
            ("POOLSCOPE", "maybe"),
            ("POOLSCOPE_PROBE", "never"),
            ("POOLSCOPE_HOLD_THRESHOLD", "soon"),
            ("POOLSCOPE_HOLD_THRESHOLD", "0"),
            ("POOLSCOPE_HOLD_THRESHOLD", "-3s"),
            ("POOLSCOPE_IGNORE", "src/jobs.rs:ten"),
            ("POOLSCOPE_IGNORE", "src/jobs/*.rs"),
            ("POOLSCOPE_LISTEN", "7070"),
        ] {
            let (read, warnings) = read(&[(name, value)]);
            assert!(matches!(&warnings[..], [only] if only.starts_with(name)), "{warnings:?}");
            assert_eq!((read.switch, read.thresholds[0].as_nanos()), (None, 30_000_000_000));
            assert!(read.ignore.is_empty() && read.listen.is_none());
        }
    }

    #[test]
    fn ignored_files_match_whole_path_components() {
        let list = "jobs.rs, ./src/feed.rs:12:5;/home/app/src/my db.rs:7,a.rs b.rs:2";
        let (read, _) = read(&[("POOLSCOPE_IGNORE", list)]);
        let ignored = |file, line| read.ignore.iter().any(|i| i.covers(&Site::new(file, line)));
        assert!(ignored("src/jobs.rs", 1) && ignored("src/feed.rs", 12) && ignored("b.rs", 2));
        assert!(ignored("src/my db.rs", 7));
        assert!(!ignored("src/cronjobs.rs", 1) && !ignored("src/feed.rs", 13));
    }

    #[test]
    fn any_threshold_can_be_set_and_a_misspelt_one_is_named() {
        let (environment, warnings) = read(&[("POOLSCOPE_THRESHOLDS", "No_Idle = 3s, wating=1s,")]);
        assert_eq!(environment.thresholds.map(|limit| limit.as_secs())[..4], [30, 5, 1, 3]);
        assert!(
            matches!(&warnings[..], [only] if only.contains("no threshold \"wating\"")),
            "{warnings:?}"
        );
    }
}
