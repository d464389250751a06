//! A place in the source, named so that edits which move its line do not change the name.

use std::{fmt, fs, path::Path};

use poolscope_instrument::model::Site;
use serde::{Deserialize, Serialize};

use crate::source::without_secrets;

/// What is left out matches all.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Place {
    pub(super) file: String,
    pub(super) function: Option<String>,
    /// The line's text.
    pub(super) code: Option<String>,
}

impl Place {
    /// That of `site`, whose file is at `path` if it was found.
    pub(crate) fn of(site: &Site, path: Option<&Path>) -> Self {
        let source = path.and_then(|path| fs::read_to_string(path).ok()).unwrap_or_default();
        let line = (site.line as usize)
            .checked_sub(1)
            .and_then(|index| places(&site.file, &source).nth(index));
        line.unwrap_or(Self { file: site.file.to_string(), ..Self::default() })
    }

    pub(crate) fn covers(&self, line: &Self) -> bool {
        let name = self.function.as_deref().and_then(|path| path.rsplit("::").next());
        self.path() == line.path()
            && name.is_none_or(|name| line.function.as_deref() == Some(name))
            && is_code(self.code.as_deref(), line.code.as_deref())
    }

    pub(crate) fn into_code(self) -> Option<String> {
        self.code
    }

    pub(crate) fn is_one_line(&self) -> bool {
        self.code.is_some()
    }

    fn path(&self) -> String {
        self.file.replace('\\', "/").trim_start_matches("./").to_owned()
    }

    /// What it covers today, as `POOLSCOPE_IGNORE` spells it.
    pub(super) fn ignore_entries(&self, root: &Path) -> Vec<String> {
        let file = self.path();
        let Ok(source) = fs::read_to_string(root.join(&file)) else { return Vec::new() };
        if self.function.is_none() && self.code.is_none() {
            return vec![file];
        }
        let lines = (1..).zip(places(&file, &source)).filter(|(_, line)| self.covers(line));
        lines.map(|(number, _)| format!("{file}:{number}")).collect()
    }
}

/// Spaces do not count, and no `wanted` code matches any.
pub(super) fn is_code(wanted: Option<&str>, found: Option<&str>) -> bool {
    let bare = |code: &str| code.split_whitespace().collect::<String>();
    wanted.is_none_or(|code| found.map(bare) == Some(bare(code)))
}

/// Each line's. A function reaches to the first closing brace that is indented no further than it is.
fn places(file: &str, source: &str) -> impl Iterator<Item = Place> {
    let mut open: Vec<(usize, String)> = Vec::new();
    source.trim_start_matches('\u{feff}').lines().map(move |line| {
        let (code, indent) = (without_comment(line.trim()), line.len() - line.trim_start().len());
        if let Some(name) = function_name(code) {
            open.retain(|(outer, _)| *outer < indent);
            open.push((indent, name.to_owned()));
        }
        let function = open.last().map(|(_, name)| name.clone());
        if code.starts_with('}') {
            open.retain(|(outer, _)| *outer < indent);
        }
        Place { file: file.to_owned(), function, code: Some(without_secrets(code)) }
    })
}

fn without_comment(line: &str) -> &str {
    let comment =
        line.match_indices("//").find(|(at, _)| line[..*at].matches('"').count().is_multiple_of(2));
    comment.map_or(line, |(at, _)| line[..at].trim_end())
}

fn function_name(code: &str) -> Option<&str> {
    let is_modifier = |word: &&str| {
        word.starts_with("pub") || ["async", "const", "unsafe", "extern", "\"C\""].contains(word)
    };
    let mut words = code.split_whitespace().skip_while(is_modifier);
    words.next().filter(|word| *word == "fn").and(words.next())?.split(['(', '<']).next()
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.code.iter().try_for_each(|code| write!(f, "`{code}` in "))?;
        self.function.iter().try_for_each(|function| write!(f, "`{function}` of "))?;
        f.write_str(&self.file)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SOURCE: &str = "pub(crate) async fn pay<T>() {\r
    fn audit() {\r
        get(); // why\r
    }\r
    get();\r
    open(\"postgres://app:hunter2@db\");\r
}\r
static LATE: u8 = get();";

    #[test]
    fn a_line_is_known_by_its_function_and_its_code() {
        let all: Vec<_> = places("a.rs", SOURCE).map(|place| place.to_string()).collect();
        assert_eq!(
            [&all[2], &all[4], &all[7]],
            [
                "`get();` in `audit` of a.rs",
                "`get();` in `pay` of a.rs",
                "`static LATE: u8 = get();` in a.rs"
            ]
        );
        assert!(!all[5].contains("hunter2"), "{all:?}");
    }

    #[test]
    fn an_entry_covers_todays_lines_however_it_is_typed() {
        let root = tempfile::tempdir().unwrap();
        fs::write(root.path().join("a.rs"), SOURCE).unwrap();
        let lines = |function: Option<&str>, code: Option<&str>| {
            let place = Place {
                file: ".\\a.rs".into(),
                function: function.map(Into::into),
                code: code.map(Into::into),
            };
            place.ignore_entries(root.path()).join(" ")
        };
        assert_eq!(lines(None, None), "a.rs");
        assert_eq!(lines(Some("shop::audit"), None), "a.rs:2 a.rs:3 a.rs:4");
        assert_eq!(lines(Some("pay"), Some(" get( );")), "a.rs:5");
        assert_eq!(lines(Some("gone"), None), "");
    }
}
